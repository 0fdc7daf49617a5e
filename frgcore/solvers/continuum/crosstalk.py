"""What the other two channels add to one, at any q and any scale of a flow on a mesh.

    X(q) = Φ_X(q) + W_X(q),        W_X(q)[m, m'] = Σ_T exp(i q·T) w_X[T][m, m']

The w are short-range elements of the other channels, which a coarse mesh gives well. A `Tape` records them as
the flow runs, and a `Crosstalk` turns one set of them into the matrices W.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.jit import kernel, uint
from frgcore.parallel import Rows
from frgcore.solvers.tufrg.bond_choice import core_bonds, longer_bonds
from frgcore.solvers.tufrg.elements import Elements, shared_elements
from frgcore.solvers.tufrg.projection import Gather
from frgcore.solvers.tufrg.solver import ChannelSolver


@dataclass(frozen=True, eq=False)
class Crosstalk:
    """Element i of w is `phases[i] · values[places[i]]`, where `values` come from a tape."""

    bonds: Bonds
    elements: Elements
    places: NDArray
    phases: NDArray

    def waves(self, q: NDArray) -> NDArray:
        """exp(i q·T) for reduced momenta (batch, d), as `matrices` takes it."""
        return np.exp(2j * np.pi * (self._cells[0] @ q.T))

    def matrices(self, values: NDArray, waves: NDArray, channels: Sequence[int]) -> NDArray:
        """W, (batch, channels, M, M)."""
        size = len(self.bonds)
        out = np.zeros((len(channels), size * size, waves.shape[1]), complex)
        for channel, matrix in zip(channels, out):
            _scatter(values, *self._by_channel[channel], waves, matrix)
        return out.reshape(len(channels), size, size, -1).transpose(3, 0, 1, 2)

    def with_more(self, more: "Crosstalk") -> "Crosstalk":
        """The sum of the two, in the bonds of `more`, which include ours."""
        index = more.bonds.find(self.bonds.start, self.bonds.end, self.bonds.cells)
        ours = self.elements._replace(left=index[self.elements.left], right=index[self.elements.right])
        return Crosstalk(
            more.bonds,
            Elements.joined([ours, more.elements]),
            np.concatenate([self.places, more.places]),
            np.concatenate([self.phases, more.phases]),
        )

    @cached_property
    def _cells(self) -> tuple[NDArray, NDArray]:
        """The distinct T, and which one each element has."""
        cells = self.elements.cells
        reach = np.abs(cells).max(axis=0, initial=0)
        strides = np.cumprod(2 * reach + 1) // (2 * reach + 1)
        _, first, which = np.unique((cells + reach) @ strides, return_index=True, return_inverse=True)
        return cells[first], which

    @cached_property
    def _by_channel(self) -> list[tuple[NDArray, ...]]:
        target = self.elements.left * len(self.bonds) + self.elements.right
        columns = (self.places, self.phases.astype(complex), self._cells[1], target)
        return [tuple(column[self.elements.channel == channel] for column in columns) for channel in range(3)]


# out[target, q] += phase · values[place] · waves[cell, q]
@kernel
def _scatter(
    values: NDArray,
    places: NDArray,
    phases: NDArray,
    cells: NDArray,
    targets: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    for i in range(len(places)):
        value, cell, target = phases[i] * values[uint(places[i])], uint(cells[i]), uint(targets[i])
        for q in range(waves.shape[1]):
            out[target, q] += value * waves[cell, q]


class Tape:
    """The crosstalk of a solver's flow at each of its steps, the same on all ranks.

    Beside what the flow itself uses, `kept`, there are two variants from which errors are estimated:
    `longer` reaches bonds that the flow does not keep, and `aliased` adds the elements half a torus away,
    as a mesh with half the points would. Both take what they add from the shortest bonds alone.
    """

    def __init__(self, solver: ChannelSolver, rows: Rows) -> None:
        bonds, mesh, gather = solver.bonds, solver.group.mesh, solver.projection.gather
        self._gather, self.kept = (
            gather,
            Crosstalk(bonds, solver.projection.written, gather.orbit, gather.phases),
        )
        self.scales: list[float] = []
        self._records: list[NDArray] = []  # (value or slope by ln Λ, places)

        core, longer = core_bonds(solver.model, bonds), longer_bonds(solver.model, bonds)
        wider = bonds if longer is None else longer
        self._core = bonds.find(core.start, core.end, core.cells)
        written, read = shared_elements(wider, core, solver.equations.projected, None)
        in_kept = bonds.find(wider.start, wider.end, wider.cells)
        inside = (in_kept[written.left] >= 0) & (in_kept[written.right] >= 0)
        beyond = ~inside & (2 * np.abs(read.cells) <= mesh.extent).all(axis=1)
        far = read._replace(cells=read.cells + mesh.extent // 2)
        wanted = Elements.joined([read.where(beyond), far.where(inside)])
        self._extra = Gather(wanted, core, solver.group, rows, rows.local.dtype)

        places = np.split(self._extra.orbit + gather.orbit.max() + 1, [beyond.sum()])
        phases = np.split(self._extra.phases, [beyond.sum()])
        added = Crosstalk(wider, written.where(beyond), places[0], phases[0])
        self.longer = None if longer is None else self.kept.with_more(added)
        near = written._replace(left=in_kept[written.left], right=in_kept[written.right]).where(inside)
        self.aliased = self.kept.with_more(Crosstalk(bonds, near, places[1], phases[1]))

    def record(self, scale: float, phi: NDArray, slope: NDArray) -> None:
        """Collective. A scale that is on the tape already is passed over."""
        if not self.scales or scale < self.scales[-1]:
            self.scales.append(scale)
            self._records.append(np.stack([self._read(phi), scale * self._read(slope)]))

    def at(self, scale: float, drift: bool = False) -> NDArray:
        """The values, by Hermite's cubic in ln Λ. Below the last record they stand still, or `drift` on linearly."""
        if scale <= self.scales[-1]:
            value, slope = self._records[-1]
            return value + slope * (scale / self.scales[-1] - 1) if drift else value
        lower = max(1, bisect_left(self.scales, -scale, key=lambda each: -each))
        step = log(self.scales[lower] / self.scales[lower - 1])
        x = log(scale / self.scales[lower - 1]) / step
        upper_weights = [(1 + 2 * x) * (1 - x) ** 2, step * x * (1 - x) ** 2]
        lower_weights = [x**2 * (3 - 2 * x), step * x**2 * (x - 1)]
        return np.dot(upper_weights, self._records[lower - 1]) + np.dot(lower_weights, self._records[lower])

    def arrays(self) -> dict[str, NDArray]:
        """For a checkpoint."""
        return {"scales": np.array(self.scales), "records": np.array(self._records)}

    def restore(self, arrays: dict[str, NDArray]) -> None:
        self.scales, self._records = arrays["scales"].tolist(), list(arrays["records"])

    def _read(self, phi: NDArray) -> NDArray:
        core = np.ascontiguousarray(phi[:, :, self._core[:, None], self._core])
        return np.concatenate([self._gather(phi), self._extra(core)]).astype(complex, copy=False)
