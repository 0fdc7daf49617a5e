"""The leading pairing eigenvalue of each irrep against one axis."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from frgcore.errors import InputError
from frgcore.plot.coordinate import Coordinate, irrep_text
from frgcore.plot.marks import Key
from frgcore.plot.points import DrawnPoints
from frgcore.plot.style import GREY, PALETTE, Options

PAIRING_LABEL = r"pairing eigenvalue $\lambda$"
_MARKERS = "osD^v<>ph*"
_SHORT: Options = {"marker": "x", "markersize": 3.5, "color": GREY, "linestyle": "none"}
_HEIGHT_OF_SHORT = 0.96  # of the axes
_NARROW = 100  # a range within this ratio gets ticks between the powers of ten
_DEPTH = 300  # of the axis, below the largest λ


def draw_ranking(axes: Axes, points: DrawnPoints, x: Coordinate, key: Key) -> None:
    """A line ends where the point group changes, since an irrep's name then means something else."""
    if not any(points.irreps):
        raise InputError(f"plot.style: the dataset of {points.name!r} has no pairing eigenvalues to draw")
    points = points.take(np.flatnonzero(points.state == "computed"))
    points = points.take(np.argsort(x.place(points.coordinates[x.name]), kind="stable"))
    at, has = x.place(points.coordinates[x.name]), ~np.isnan(points.pairings)
    values = np.where(points.pairings > 0, points.pairings, np.nan)
    stretches = [list(same) for _, same in groupby(range(len(points)), key=lambda n: has[n].tobytes())]
    groups = sorted({has[stretch[0]].tobytes() for stretch in stretches}, key=lambda group: sum(group))
    for stretch in stretches:
        rank = groups.index(has[stretch[0]].tobytes())
        for n in np.flatnonzero((values[stretch] > 0).any(axis=0)):
            colour = PALETTE[n % len(PALETTE)]
            look: Options = {"color": colour, "marker": _MARKERS[n % len(_MARKERS)], "markersize": 3.8}
            look |= {
                "markerfacecolor": "white" if rank else colour,
                "linestyle": "-" if x.numeric else "none",
            }
            axes.plot(at[stretch], values[stretch, n], **look)
            name = irrep_text(points.irreps[n]) + (", more symmetric" if rank else "")
            key.series[name] = Line2D([], [], **look)
    _shade_orders(axes, points, at, x, key)
    if points.falls_short.any():
        on_top = {"transform": axes.get_xaxis_transform(), **_SHORT}
        axes.plot(at[points.falls_short], [_HEIGHT_OF_SHORT] * points.falls_short.sum(), **on_top)
        key.series["accuracy not reached"] = Line2D([], [], **_SHORT)
    if (values > 0).any():
        top = np.nanmax(values)
        axes.set(yscale="log", ylim=(max(np.nanmin(values), top / _DEPTH) / 1.5, 1.5 * top))
        if top / np.nanmin(values) < _NARROW:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())


def _shade_orders(axes: Axes, points: DrawnPoints, at: np.ndarray, x: Coordinate, key: Key) -> None:
    """There λ belongs to the scale at which the flow diverged."""
    if not points.ordered.any() or len(points) < 2:
        return
    edges, limits = x.edges(at), axes.get_xlim()
    for n in np.flatnonzero(points.ordered):
        band = axes.axvspan(edges[n], edges[n + 1], color=GREY, alpha=0.15, linewidth=0, zorder=0)
    axes.set_xlim(limits)
    key.series[r"ordered: $\lambda$ at $\Lambda_\mathrm{c}$"] = band
