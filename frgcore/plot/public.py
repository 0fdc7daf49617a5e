"""`frgcore.sheet` and `frgcore.diagram`, the ways to draw from Python."""

import json
import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from frgcore.analysis import analyze
from frgcore.analysis.order import Order
from frgcore.config.plot import Plot
from frgcore.config.validate import validate
from frgcore.errors import InputError
from frgcore.flow.result import Result
from frgcore.plot import style
from frgcore.plot.diagram import Painter, compose
from frgcore.plot.fonts import add_fallbacks, without_glyph_warnings
from frgcore.plot.from_model import points_to_draw
from frgcore.plot.panels import together
from frgcore.plot.points import Source
from frgcore.plot.sheet import draw


def sheet(result: Result, path: str | os.PathLike, order: Order | None = None) -> None:
    """Draw one flow on one page: the competing orders, the Fermi surface, the state and the gap.

    Args:
        result: From `run` or `load`.
        path: The file to write. Its name ends in `.png`, `.pdf` or `.svg`.
        order: From `analyze(result, …)`. If it is left out, the default analysis runs.

    Raises:
        InputError: `path` has another ending, or `order` belongs to another flow.
    """
    data = (order or analyze(result)).dataset
    if json.loads(data.attrs["point"]) != json.loads(json.dumps(result.point)):
        raise InputError("sheet: the order belongs to another flow; pass frgcore.analyze(result)")
    draw(result, data, [path])


def diagram(dataset: Source, ax: Axes | None = None, **plot: Any) -> Any:
    """Draw a scan as the workflow does, and return the axes; an array of them if it takes several panels.

    Args:
        dataset: A scan's dataset, or a selection from it, or the path of its `phase_diagram.nc`.
        ax: Matplotlib axes of your own, whose fonts are kept. By default there is a new figure of pyplot's.
        **plot: The keys of a scan's `plot` section, such as `style`, `x`, `colour_by` and `lines`.

    Raises:
        InputError: A key is wrong, or the scan needs several panels and `ax` is one.
    """
    points, settings = points_to_draw(dataset, validate(Plot, plot, "diagram"))
    try:
        settings.check_axes(list(points.coordinates))
    except ValueError as error:
        raise InputError(f"diagram: {error}") from None
    panels = together({points.name: points}, settings)
    if ax is None:
        from matplotlib import pyplot

        with style.journal():
            figure = compose(panels, settings, pyplot.figure(layout="constrained"))
            add_fallbacks(figure)
        return figure.axes[0] if len(figure.axes) == 1 else np.array(figure.axes)
    if len(panels) > 1:
        fix = f"select one value of {', '.join(panels[0].fixed)} with .sel"
        if panels[0].quantity != panels[1].quantity:
            fix = f"choose one, as in quantities=[{panels[0].quantity!r}]"
        raise InputError(f"diagram: the scan needs {len(panels)} panels; {fix}")
    painter = Painter(panels, settings)
    with without_glyph_warnings():
        title = painter.paint(ax, panels[0], inches=ax.get_window_extent().width / ax.figure.dpi)
    ax.set_title(style.literal(settings.title) if settings.title else title, loc="left")
    painter.key.draw_beside(ax, is_map=panels[0].y is not None)
    add_fallbacks(ax)
    return ax
