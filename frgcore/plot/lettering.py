"""Text within a map, placed so that no two pieces overlap."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from frgcore.plot.style import INK, POINTS_PER_INCH

_CHARACTER, _LINE = 0.5, 1.15  # the width of a character and the height of a line, in font sizes


class Lettering:
    """For axes whose limits are set, and whose side is about so many `inches`."""

    def __init__(self, axes: Axes, inches: float) -> None:
        self._axes, self._points = axes, POINTS_PER_INCH * inches
        self._taken: list[tuple[NDArray, NDArray]] = []  # centres and half sizes, as shares of the axes

    def share(self, places: NDArray) -> NDArray:
        """Places (..., 2) as shares of the axes."""
        return np.asarray((self._axes.transScale + self._axes.transLimits).transform(places))

    def half_size(self, text: str, size: float) -> NDArray:
        lines = re.sub(r"\\times|\\mathrm|[$^_{}\\]", "", text).split("\n")
        return size * np.array([_CHARACTER * max(map(len, lines)), _LINE * len(lines)]) / self._points / 2

    def keep_clear(self, places: NDArray, size: float) -> None:
        """Of marks at places (n, 2), which are so many points wide."""
        self._taken += [(centre, np.full(2, size / self._points / 2)) for centre in self.share(places)]

    def write(self, text: str, candidates: NDArray, size: float, rise: float = 0.0, **options: Any) -> bool:
        """`rise` points above the first of some places (n, 2) that has room. Returns whether any has."""
        half = self.half_size(text, size)
        centres = self.share(candidates) + [0, rise / self._points]
        free = (abs(centres - 0.5) + half <= 0.5).all(axis=1)
        for centre, other in self._taken:
            free &= (abs(centres - centre) > half + other).any(axis=1)
        if not free.any():
            return False
        self._taken.append((centres[free.argmax()], half))
        look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size, "color": INK, "zorder": 5}
        look["path_effects"] = [withStroke(linewidth=1.6, foreground="white", alpha=0.85)]
        label = self._axes.annotate(
            text, tuple(candidates[free.argmax()]), (0, rise), textcoords="offset points", **look | options
        )
        label.set_in_layout(False)
        return True
