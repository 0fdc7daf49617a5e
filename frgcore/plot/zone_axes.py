"""Axes that show a plane of the first zone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Polygon
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from frgcore.model.bands.zone import ZonePlane
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.plot import style
from frgcore.plot.coordinate import value_text

# In units of the zone: what the grid covers, what the frame holds, and that with the points' names.
_MARGIN, _FRAME, _ROOM_FOR_NAMES = 1.02, 1.05, 1.32
_EDGE_ROOM = 1.001  # so that a point on the zone's edge is inside
_NAMES_APART = 0.2  # of the zone's half width
_IN_PLANE = 1e-6
_LABEL_OFFSET = 6  # points, away from Γ
_POINTS_ACROSS, _CLEARANCE = 95, 5.5  # a panel's side, about; and the room that a name needs


class ZoneAxes:
    """`grid` (pixels, pixels, 2) covers the section through Γ. `zone` outlines that at `height`."""

    def __init__(self, axes: Axes, model: Model, letter: str, pixels: int, height: float = 0.0) -> None:
        self.axes, self.plane, self.height = axes, ZonePlane(model.lattice), height
        outline = self.plane.outline(height)
        self.zone = axes.add_patch(Polygon(outline, fill=False, edgecolor=style.INK, linewidth=0.6, zorder=3))
        x, y = self.corner = _MARGIN * abs(np.vstack([outline, self.plane.outline()])).max(axis=0)
        self.grid = np.stack(np.meshgrid(np.linspace(-x, x, pixels), np.linspace(-y, y, pixels)), axis=-1)
        first, second, normal = ("x", "y", "z") if self.plane.upright else ("a", "b", "c")
        axes.set(
            xlabel=rf"${letter}_{first} a / \pi$", ylabel=rf"${letter}_{second} a / \pi$", aspect="equal"
        )
        axes.set(xlim=(-_FRAME * x, _FRAME * x), ylim=(-_FRAME * y, _FRAME * y))
        unit = np.pi / lattice_constant(model.lattice)
        _set_ticks(axes.xaxis, x / unit, unit)
        _set_ticks(axes.yaxis, y / unit, unit)
        self.where = rf"${letter}_{normal} a / \pi$ = {value_text(round(height / unit, 3) + 0)}"

    def holds(self, points: NDArray) -> NDArray:
        """Which points (n, 2) lie in this section of the zone, or on its edge."""
        return Path(_EDGE_ROOM * self.plane.outline(self.height)).contains_points(points)

    def images(self, momenta: NDArray) -> tuple[NDArray, NDArray]:
        """Every image (n, 2) of reduced momenta that lies in this section of the zone, and whose it is."""
        d, plane = momenta.shape[1], self.plane
        images = (momenta[:, None] - np.rint(momenta[:, None]) + box([-2] * d, [2] * d)) @ plane.reciprocal
        source, image = np.nonzero(abs(images @ plane.normal - self.height) < _IN_PLANE)
        points = images[source, image] @ plane.axes.T
        inside = self.holds(points)
        return points[inside], source[inside]

    def name_points(self, dots: bool = True, avoiding: NDArray | None = None) -> None:
        """Those of the band path, in the section through Γ. A point too near an earlier one is left out.

        A name keeps clear of the points (n, 2) that it is `avoiding`, and gets a tie if it moves far.
        Without `dots`, as over a map whose peaks they would hide, Γ has no name either.
        """
        reach = _ROOM_FOR_NAMES * self.corner.max()
        self.axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        placed: list = []
        for name, point in self.plane.named_points().items():
            if any(np.linalg.norm(point - other) < _NAMES_APART * self.corner.min() for other in placed):
                continue
            placed.append(point)
            if not (dots or point.any()):
                continue
            outwards = point / np.linalg.norm(point) if point.any() else np.array([-0.7, -0.7])
            offset = _LABEL_OFFSET * outwards
            if avoiding is not None:
                offset = _clear_of(avoiding, point, outwards, _POINTS_ACROSS / (2 * reach))
            tie = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 1}
            if dots:
                self.axes.plot(*point, ".", color=style.INK, markersize=2.5, zorder=4)
            label = self.axes.annotate(
                point_name(name),
                tuple(point),
                tuple(offset),
                arrowprops=tie if np.linalg.norm(offset) > 1.5 * _LABEL_OFFSET else None,
                textcoords="offset points",
                ha="center",
                va="center",
            )
            label.set(fontsize=8, zorder=4, path_effects=[withStroke(linewidth=1.5, foreground="white")])


def _clear_of(obstacles: NDArray, point: NDArray, outwards: NDArray, scale: float) -> NDArray:
    """The least offset from a point, in points, that leaves room for a name. `scale` is those in one unit."""
    turns = np.exp(1j * np.pi / 6 * np.array(sorted(range(-5, 7), key=abs))) * complex(*outwards)
    offsets = np.outer(_LABEL_OFFSET * np.array([1, 1.4, 2, 2.6, 3.3, 4]), turns).ravel()
    relative = scale * (obstacles - point) @ [1, 1j]
    clearances = abs(offsets[:, None] - relative).min(axis=1)
    best = offsets[np.minimum(clearances, _CLEARANCE).argmax()]
    return np.array([best.real, best.imag])


def _set_ticks(axis: Axis, reach: float, unit: float) -> None:
    """A few round multiples of `unit`, up to `reach` of them to either side."""
    ticks = np.array(MaxNLocator(3, steps=[1, 2, 5, 10], symmetric=True).tick_values(-reach, reach))
    ticks = ticks[abs(ticks) <= _FRAME * reach]
    axis.set_ticks(
        unit * ticks, [value_text(tick + 0) for tick in ticks.round(9)]
    )  # adding 0 turns −0 into 0


def lattice_constant(lattice: NDArray) -> float:
    """a, the length of the shortest lattice vector; 1 for a cluster."""
    return float(np.linalg.norm(short_basis(lattice) @ lattice, axis=1).min()) if len(lattice) else 1.0


def point_name(name: str) -> str:
    """X1 with its digit as a subscript."""
    return f"{name[0]}$_{name[1]}$" if len(name) == 2 and name[1].isdigit() else name
