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

    @cached_property
    def count(self) -> int:
        """How many of a tape's values it needs."""
        return int(self.places.max(initial=-1)) + 1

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

    Beside what the flow itself uses, `kept`, it can hold two variants from which errors are estimated:
    `longer` reaches bonds that the flow does not keep, and `aliased` adds the elements half a torus away,
    as a mesh with half the points would. Both take what they add from the shortest bonds alone.
    """

    def __init__(self, solver: ChannelSolver, rows: Rows, longer: bool, aliased: bool = False) -> None:
        self._solver, self._rows, gather = solver, rows, solver.projection.gather
        self.kept = Crosstalk(solver.bonds, solver.projection.written, gather.orbit, gather.phases)
        self.scales: list[float] = []
        self._records: list[NDArray] = []  # (value or slope by ln Λ, places)
        self._places, self._gathers = self.kept.count, list[Gather]()
        self._core = core_bonds(solver.model, solver.bonds)
        wider = longer_bonds(solver.model, solver.bonds) if longer else None
        self.longer = None if wider is None else self._reaching(wider)
        self.aliased = self._with_aliases() if aliased else None

    def _reaching(self, wider: Bonds) -> Crosstalk:
        solver = self._solver
        written, read = shared_elements(wider, self._core, solver.equations.projected, None)
        is_kept = solver.bonds.find(wider.start, wider.end, wider.cells) >= 0
        on_torus = (2 * np.abs(read.cells) <= solver.group.mesh.extent).all(axis=1)
        new = ~(is_kept[written.left] & is_kept[written.right]) & on_torus
        return self._adding(wider, written.where(new), read.where(new))

    def _with_aliases(self) -> Crosstalk:
        solver = self._solver
        written, read = shared_elements(solver.bonds, self._core, solver.equations.projected, None)
        return self._adding(
            solver.bonds, written, read._replace(cells=read.cells + solver.group.mesh.extent // 2)
        )

    def _adding(self, bonds: Bonds, written: Elements, read: Elements) -> Crosstalk:
        """`kept` with further elements, which are recorded from now on."""
        gather = Gather(read, self._core, self._solver.group, self._rows, self._rows.local.dtype)
        added = Crosstalk(bonds, written, gather.orbit + self._places, gather.phases)
        self._gathers.append(gather)
        self._places = max(self._places, added.count)
        return self.kept.with_more(added)

    def record(self, scale: float, phi: NDArray, slope: NDArray) -> None:
        """Collective. A scale that is on the tape already is passed over."""
        if not self.scales or scale < self.scales[-1]:
            self.scales.append(scale)
            self._records.append(np.stack([self._read(phi), scale * self._read(slope)]))

    def at(self, scale: float, count: int, drift: bool = False) -> NDArray:
        """The first `count` values, by Hermite's cubic in ln Λ.

        Below the last record they stand still, or `drift` on linearly in Λ.
        """
        if scale <= self.scales[-1]:
            value, slope = self._records[-1][:, :count]
            return value + slope * (scale / self.scales[-1] - 1) if drift else value
        lower = max(1, bisect_left(self.scales, -scale, key=lambda each: -each))
        step = log(self.scales[lower] / self.scales[lower - 1])
        x = log(scale / self.scales[lower - 1]) / step
        weights = [
            (1 + 2 * x) * (1 - x) ** 2,
            step * x * (1 - x) ** 2,
            x**2 * (3 - 2 * x),
            step * x**2 * (x - 1),
        ]
        return _weighted(
            self._records[lower - 1].view(float),
            self._records[lower].view(float),
            np.array(weights),
            2 * count,
        ).view(complex)

    def arrays(self) -> dict[str, NDArray]:
        """For a checkpoint."""
        return {"scales": np.array(self.scales), "records": np.array(self._records)}

    def restore(self, arrays: dict[str, NDArray]) -> None:
        self.scales, self._records = arrays["scales"].tolist(), list(arrays["records"])

    def _read(self, phi: NDArray) -> NDArray:
        core = self._solver.bonds.find(self._core.start, self._core.end, self._core.cells)
        short = np.ascontiguousarray(phi[:, :, core[:, None], core])
        values = [self._solver.projection.gather(phi), *(gather(short) for gather in self._gathers)]
        return np.concatenate(values).astype(complex, copy=False)


@kernel
def _weighted(upper: NDArray, lower: NDArray, weights: NDArray, size: int) -> NDArray:
    out = np.empty(size)
    for x in range(uint(size)):
        out[x] = weights[0] * upper[0, x] + weights[1] * upper[1, x]
        out[x] += weights[2] * lower[0, x] + weights[3] * lower[1, x]
    return out
