"""Axes that show a plane of the first zone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from frgcore.model.model import Model
from frgcore.model.zone import ZonePlane
from frgcore.plot import style

_MARGIN, _ROOM_FOR_NAMES = 1.02, 1.35
_LABEL_OFFSET = 6  # points, away from Γ


class ZoneAxes:
    """`grid` (pixels, pixels, 2) covers the section through Γ. `zone` outlines that at `height`."""

    def __init__(self, axes: Axes, model: Model, letter: str, pixels: int, height: float = 0.0) -> None:
        self.axes, self.plane, self.height = axes, ZonePlane(model.lattice), height
        outline = self.plane.outline(height)
        self.zone = axes.add_patch(Polygon(outline, fill=False, edgecolor=style.INK, linewidth=0.6, zorder=3))
        x, y = self.corner = _MARGIN * abs(np.vstack([outline, self.plane.outline()])).max(axis=0)
        self.grid = np.stack(np.meshgrid(np.linspace(-x, x, pixels), np.linspace(-y, y, pixels)), axis=-1)
        names = ("x", "y") if self.plane.upright else ("a", "b")
        axes.set(xlabel=f"${letter}_{names[0]}$", ylabel=f"${letter}_{names[1]}$", aspect="equal")
        axes.set(xlim=(-1.05 * x, 1.05 * x), ylim=(-1.05 * y, 1.05 * y))
        self.where = f"${letter}_{'z' if self.plane.upright else 'c'}$ = {round(height, 9) + 0:.3g}"

    def name_points(self) -> None:
        """Those of the band path, in the section through Γ. A point too near an earlier one is left out."""
        x, y = _ROOM_FOR_NAMES * self.corner
        self.axes.set(xlim=(-x, x), ylim=(-y, y))
        placed: list = []
        for name, point in self.plane.named_points().items():
            if any(np.linalg.norm(point - other) < 0.2 * self.corner.min() for other in placed):
                continue
            placed.append(point)
            outwards = point / np.linalg.norm(point) if point.any() else np.array([-0.7, -0.7])
            self.axes.plot(*point, ".", color=style.INK, markersize=2.5, zorder=4)
            label = self.axes.annotate(
                point_name(name),
                tuple(point),
                _LABEL_OFFSET * outwards,
                textcoords="offset points",
                ha="center",
                va="center",
            )
            label.set(fontsize=8, zorder=4, path_effects=[withStroke(linewidth=1.5, foreground="white")])


def point_name(name: str) -> str:
    """X1 with its digit as a subscript."""
    return f"{name[0]}$_{name[1]}$" if len(name) == 2 and name[1].isdigit() else name
