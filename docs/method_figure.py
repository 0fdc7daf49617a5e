"""The picture of the default method in development.md: its data flow, and a real search on a chain."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from copy_figures import FIGURES, copy
from matplotlib.axes import Axes

import frgcore
from frgcore.plot import style
from frgcore.solvers.riders import peak_search

CHAIN = {
    "model": {"name": "chain", "U": 1.25, "mu": -0.9},
    "method": {"name": "tufrg", "mesh": "auto", "bond_length": 0, "channels": "C"},
}

# Each box with what it does, and what it hands down.
STAGES = [
    ("Point", "model, method and flow", "interaction, propagator"),
    ("1  Coarse flow", "all channels on a mesh, with smoothed loops", "tape of the crosstalk"),
    ("2  Search", "riders climb each branch, on ever finer grids", "peaks"),
    ("3  Contest", "on long bonds, the first at the threshold wins", r"$\Lambda_\mathrm{c}$, leader"),
    ("4  Comparison", "with the same contest on the tiers before", "they agree"),
    ("5  Error bar, doubts", "from the tiers, and variants of the contest", "result"),
    ("Verdict", "the analysis names the leading eigenvector", ""),
]
BLUE, ORANGE = style.PALETTE[:2]
HALF_WIDTH, HALF_HEIGHT = 0.41, 0.3


def draw_stages(axes: Axes) -> None:
    arrow: dict[str, Any] = {"arrowstyle": "-|>", "color": style.INK, "lw": 0.7, "shrinkA": 0, "shrinkB": 0}
    for row, (title, job, handed) in enumerate(STAGES):
        colour = "#DCEBF5" if title[0].isdigit() else "0.93"
        axes.fill_between([-HALF_WIDTH, HALF_WIDTH], row - HALF_HEIGHT, row + HALF_HEIGHT, color=colour, lw=0)
        axes.text(0, row - 0.12, title, ha="center", va="center", weight="bold")
        axes.text(0, row + 0.15, job, ha="center", va="center", size=8)
        if handed:
            axes.annotate("", (0, row + 1 - HALF_HEIGHT), (0, row + HALF_HEIGHT), arrowprops=arrow)
            axes.text(0.03, row + 0.5, handed, va="center", size=8, color=BLUE)
    left, coarse_flow, comparison = -HALF_WIDTH - 0.06, 1, 4
    axes.plot([-HALF_WIDTH, left, left], [comparison, comparison, coarse_flow], color=style.INK, lw=0.7)
    axes.annotate("", (-HALF_WIDTH, coarse_flow), (left, coarse_flow), arrowprops=arrow)
    words = "they differ: more bonds, a finer mesh"
    axes.text(left - 0.03, 2.5, words, rotation=90, ha="center", va="center", size=8, color=BLUE)
    axes.set(xlim=(-0.55, 0.45), ylim=(len(STAGES) - 0.65, -0.35))
    axes.set_axis_off()


def draw_search(axes: Axes) -> None:
    survey, visited, meshes = peak_search._survey, [], []

    def recorded(track: Any, branch: Any, kinds: Any, q: Any, scale: float, limit: float) -> Any:
        found = survey(track, branch, kinds, q, scale, limit)
        visited.extend((each, found.scale) for each in q[:, 0])
        meshes.append(track.tape.solver.group.mesh.momenta[:, 0])
        return found

    with patch.object(peak_search, "_survey", recorded):
        result = frgcore.run(CHAIN)
    q, scale = abs(frgcore.analyze(result, methods=[]).q[0]), result.critical_scale
    top = np.full(len(meshes[0]), 0.96)
    axes.plot(meshes[0], top, "s", ms=4, color=style.GREY, transform=axes.get_xaxis_transform())
    axes.plot(*np.transpose(visited), "o", ms=2.5, mew=0, color=BLUE)
    axes.plot(q, scale, "*", ms=11, mew=0, color=ORANGE, zorder=1)
    axes.set(xlim=(q - 0.012, q + 0.016), yscale="log", xlabel=r"$q / 2\pi$", ylabel=r"$\Lambda / t$")
    axes.margins(y=0.12)
    labels = ["coarse mesh", "riders of the search", r"leader, at $\Lambda_\mathrm{c}$"]
    axes.legend(labels, loc="lower right", handletextpad=0.1, borderaxespad=0.2)


@style.journal()
def draw(path: Path) -> None:
    figure = style.new_figure(style.DOUBLE, 4.2)
    stages, search = figure.subplots(1, 2)
    draw_stages(stages)
    draw_search(search)
    style.save(figure, [path], CHAIN)


def remake() -> None:
    with TemporaryDirectory() as folder:
        draw(Path(folder, "method.png"))
        copy(Path(folder, "method.png"), FIGURES / "default_method.png")


if __name__ == "__main__":
    remake()
