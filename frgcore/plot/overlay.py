"""Several scans in one figure."""

import os
from collections.abc import Iterable

from frgcore.config.plot import Overlay, Plot
from frgcore.plot.diagram import compose
from frgcore.plot.from_model import points_to_draw
from frgcore.plot.panels import side_by_side, together
from frgcore.plot.style import save


def draw(
    dataset_paths: Iterable[str | os.PathLike], outputs: Iterable[str | os.PathLike], settings: Overlay
) -> None:
    """Draw the stored phase diagrams, given in the order of `settings.scans`, to each of `outputs`."""
    scans = {}
    shown: Plot = settings
    for name, path in zip(settings.scans, dataset_paths, strict=True):
        scans[settings.names.get(name, name)], shown = points_to_draw(path, shown)
    arrange = side_by_side if settings.layout == "side_by_side" else together
    provenance = {"scans": [p.provenance for p in scans.values()], "plot": settings.model_dump(mode="json")}
    save(compose(arrange(scans, shown), shown), outputs, provenance, settings.dpi)
