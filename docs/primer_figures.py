"""Remake the flows of primer.md, and the picture of the default method."""

from pathlib import Path
from tempfile import TemporaryDirectory

import method_figure
from copy_figures import FIGURES, copy

import frgcore
from frgcore.plot import style
from frgcore.plot.sheet_curves import draw_flow

FLOWS = {
    "$t$′ = −0.1, van Hove filling": {"t_prime": -0.1, "mu": "van_hove"},
    "$t$′ = −0.25, van Hove filling": {"t_prime": -0.25, "mu": "van_hove"},
    "$t$′ = 0, filling 0.3": {"filling": 0.3},
}


@style.journal()
def draw(path: Path) -> None:
    figure = style.new_figure(style.DOUBLE, 2.4)
    panels = figure.subplots(1, len(FLOWS))
    for index, (title, parameters) in enumerate(FLOWS.items()):
        result = frgcore.run({"model": {"name": "hubbard", "U": 3.0} | parameters})
        draw_flow(panels[index], result, frgcore.analyze(result, methods=[]).dataset)
        panels[index].set_ylim(0.02, 3000)
        style.letter(panels[index], index, title)
    for axes in panels[1:]:
        axes.set_ylabel("")
    style.save(figure, [path], {"flows": list(FLOWS.values())})


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        draw(Path(folder, "flows.png"))
        copy(Path(folder, "flows.png"), FIGURES / "primer_flows.png")
    method_figure.remake()
