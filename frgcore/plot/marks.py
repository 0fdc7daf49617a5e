"""The marker for each kind of point, and the legend that lists those a figure uses."""

from math import ceil
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from frgcore.plot.style import GREY, INK, LOOKS, Options, literal, look

STABLE = "no instability"
UNCERTAIN = "error above a factor 2"
SIZE = 5.0  # of a marker, in points
NEUTRAL: Options = {
    "linestyle": "none",
    "marker": "o",
    "markersize": SIZE,
    "markerfacecolor": GREY,
    "markeredgecolor": INK,
    "markeredgewidth": 0.35,
}
_OPTICAL = {"*": 1.5, "s": 0.88, "D": 0.8, "p": 1.12, "h": 1.1, "P": 1.12, "X": 1.12}  # equal ink, not width
_OPTICAL_OF_STAR = 1.4  # the markers that are given as (points, 1, angle)
_LEGEND_WIDTH = 0.97  # of the figure's, at most
# Their sizes are factors on that of an order's marker.
_STATES = {
    "competing": {"marker": "o", "markersize": 2.0, "markerfacecolor": "none", "markeredgewidth": 0.6},
    "strong coupling": {"marker": "D", "markersize": 1.8, "markerfacecolor": "none", "markeredgewidth": 0.6},
    "label not converged": {
        "marker": "s",
        "markersize": 2.2,
        "markerfacecolor": "none",
        "markeredgewidth": 0.6,
    },
    UNCERTAIN: {"marker": "|", "markersize": 2.4, "markeredgewidth": 0.9},
    "failed": {"marker": "x", "markersize": 1.1, "markeredgewidth": 1.2, "markeredgecolor": "black"},
    "missing": {"marker": "$?$", "markersize": 1.3, "markeredgewidth": 0.0, "markerfacecolor": INK},
}
_OTHER_ORDERS = ""  # the place in the legend of those that `LOOKS` does not list
_RANK = [*(name for name in LOOKS if name != "none"), _OTHER_ORDERS, STABLE, "unresolved", *_STATES]


def order_mark(label: str, resolved: bool = True, size: float = SIZE) -> Options:
    """Arguments of `plot` for an order's marker: filled if resolved, else open."""
    colour, marker = look(label)
    optical = _OPTICAL.get(marker, 1) if isinstance(marker, str) else _OPTICAL_OF_STAR
    return {
        "linestyle": "none",
        "marker": marker,
        "markersize": size * optical,
        "markerfacecolor": colour if resolved else "white",
        "markeredgecolor": INK if resolved else colour,
        "markeredgewidth": max(0.25, size * (0.07 if resolved else 0.2)),
        "zorder": 3,
    }


def tendency_mark(label: str, size: float = SIZE) -> Options:
    """An order's marker, pale and without an edge, so that it is not taken for the order."""
    pale: Options = {"markeredgewidth": 0.0, "alpha": 0.45}
    return order_mark(label, size=size) | pale


def state_mark(state: str, size: float = SIZE) -> Options:
    """Arguments of `plot` for a frame around an order's marker, or for a point that has no result."""
    mark: Options = {"linestyle": "none", "markeredgecolor": INK, "zorder": 4} | _STATES[state]
    return mark | {
        "markersize": size * mark["markersize"],
        "markeredgewidth": size / SIZE * mark["markeredgewidth"],
    }


def _named(label: str) -> str:
    return STABLE if label == "none" else literal(label)


class Key:
    """The legend, gathered while drawing."""

    def __init__(self) -> None:
        self.entries: dict[str, Artist | tuple[Artist, ...]] = {}
        self.series: dict[str, Artist] = {}

    def order(self, label: str, fill: Any = None) -> None:
        """An order, on a swatch of the colour `fill` in a map."""
        marker = Line2D([], [], **order_mark(label, size=SIZE if fill is None else 4))
        entry = marker if fill is None else (Patch(facecolor=fill, linewidth=0), marker)
        self.entries[_named(label)] = entry

    def tendency(self, name: str, entry: Artist) -> None:
        self.entries[f"tendency to {name}"] = entry

    def lists(self, label: str) -> bool:
        return _named(label) in self.entries

    def state(self, state: str) -> None:
        self.entries[state] = Line2D([], [], **state_mark(state, 4.2))

    def open_marker(self) -> None:
        mark: Options = NEUTRAL | {
            "markerfacecolor": "white",
            "markeredgecolor": GREY,
            "markeredgewidth": 1.0,
        }
        self.entries.setdefault("unresolved", Line2D([], [], **mark))

    def draw(self, figure: Figure) -> None:
        """Add the legend below the panels, in as few rows as fit, and make the figure taller by as much."""
        names, handles = self._listed()
        for rows in range(1, len(names) + 1):
            legend = figure.legend(
                handles, [""] * len(names), loc="outside lower center", ncols=ceil(len(names) / rows)
            )
            for text, name in zip(legend.get_texts(), names):
                text.set_text(name)  # set afterwards, as matplotlib may hide a name that starts with "_"
            box = legend.get_window_extent()
            if box.width < _LEGEND_WIDTH * figure.bbox.width or rows == len(names):
                figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
                return
            legend.remove()

    def draw_beside(self, axes: Axes, is_map: bool) -> None:
        """In a user's own figure: within a panel of curves, and to the right of a map."""
        names, handles = self._listed()
        place: Options = (
            {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0} if is_map else {}
        )
        legend = axes.legend(handles, [""] * len(names), fontsize="small", frameon=False, **place)
        for text, name in zip(legend.get_texts(), names):
            text.set_text(name)

    def _listed(self) -> tuple[list[str], list[Any]]:
        names = sorted(self.entries, key=self._rank)
        handles: list[Any] = [*(self.entries[name] for name in names), *self.series.values()]
        names += self.series
        if isinstance(self.entries.get(STABLE), Line2D):  # on a curve the marker is an upper bound on Λc
            names[names.index(STABLE)] = f"{STABLE} above"
        return names, handles

    def _rank(self, name: str) -> int:
        if name in _RANK:
            return _RANK.index(name)
        on_a_swatch = isinstance(self.entries[name], tuple)  # as only the orders of a map are
        return _RANK.index(_OTHER_ORDERS) if on_a_swatch else len(_RANK)
