"""What the other two channels add to one, at any q and any scale of a flow on a mesh.

    X(q) = Φ_X(q) + W_X(q),        W_X(q)[m, m'] = Σ_T exp(i q·T) w_X[T][m, m']

The w are short-range elements of the other channels, which a coarse mesh gives well. A `Tape` records them as
the flow runs, and a `Crosstalk` turns one set of them into the matrices W.
"""

from bisect import bisect_left
from collections.abc import Sequence
from copy import copy
from functools import reduce
from math import log, prod

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import distinct_cells
from frgcore.jit import kernel, uint
from frgcore.solvers.tufrg.bond_choice import Shells
from frgcore.solvers.tufrg.elements import Elements, elements_in_longer_bonds, shared_elements
from frgcore.solvers.tufrg.mesh_projection import RealSpace
from frgcore.solvers.tufrg.packing import Packing
from frgcore.solvers.tufrg.solver import ChannelSolver

Shared = tuple[Elements, Elements]  # the same configurations as elements of W, and of the flow's channels

_RECENT = 2  # the scales in one step of a rider


class Crosstalk:
    """The w are `elements`, in the independent columns of `packing`: a `part` of what `source` reads."""

    def __init__(self, packing: Packing, elements: Elements, source: RealSpace, part: slice) -> None:
        self.packing, self.bonds = packing, packing.bonds
        self._cells, cell_of = distinct_cells(elements.cells)
        self._tables = []
        for channel, blocks in enumerate(packing.blocks):
            chosen = elements.channel == channel
            reads = (each[part][chosen] for each in (source.places, source.factors, source.conjugated))
            targets = blocks.columns.orbit[elements.left[chosen], elements.right[chosen]]
            self._tables.append((*reads, cell_of[chosen], targets))

    def waves(self, q: NDArray) -> NDArray:
        """exp(i q·T) for reduced momenta (batch, d), as `elements` takes it."""
        return np.exp(2j * np.pi * (self._cells @ q.T))

    def elements(self, values: NDArray, waves: NDArray, channel: int) -> NDArray:
        """The independent elements of W, (batch, elements), from the values of a tape."""
        out = np.zeros((len(self.packing.blocks[channel]), waves.shape[1]), complex)
        _scatter(values, *self._tables[channel], waves, out)
        return out.T


# out[target, q] += factor · K(values[place]) · waves[cell, q]
@kernel
def _scatter(
    values: NDArray,
    places: NDArray,
    factors: NDArray,
    conjugated: NDArray,
    cells: NDArray,
    targets: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    for i in range(len(places)):
        value, cell, target = values[uint(places[i])], uint(cells[i]), uint(targets[i])
        value = factors[i] * complex(value.real, (1.0 - 2.0 * conjugated[i]) * value.imag)
        for q in range(waves.shape[1]):
            out[target, q] += value * waves[cell, q]


class Tape:
    """The crosstalk of a solver's flow at each of its steps, the same on all ranks.

    Beside what the flow itself uses, `kept`, it holds for each set of `long_bonds` all that the flow has to
    give to them, as `reaching`. Half the torus must be longer than they are.

    A flow without those can estimate its errors from two variants, which take what they add from the shortest
    of its `shells` alone. `longer` reaches a few further shells, and `aliased` adds the elements half a torus
    away, as a mesh with half the points would.
    """

    def __init__(
        self,
        solver: ChannelSolver,
        long_bonds: Sequence[Bonds] = (),
        shells: Shells | None = None,
        aliased: bool = False,
    ) -> None:
        self.solver = solver
        self.scales: list[float] = []
        self._records: list[NDArray] = []  # (value or slope by ln Λ, places)
        self._recent: dict[float, NDArray] = {}  # riders that go down together ask for the same scales
        self._is_closed = self._drifts = False
        own = self._of_the_flow(solver.packing)
        variants: dict[str | int, tuple[Packing, Shared]] = {"kept": (solver.packing, own)}
        variants |= {index: self._reaching(bonds) for index, bonds in enumerate(long_bonds)}
        if shells and (wider := shells.longer(solver.bonds)) is not None:
            packing = self._packing(wider)
            beyond = self._beyond(packing, shells.core(solver.bonds))
            variants["longer"] = packing, _joined(self._of_the_flow(packing), beyond)
        if shells and aliased:
            variants["aliased"] = solver.packing, _joined(own, self._aliases(shells.core(solver.bonds)))

        read = Elements.joined([shared[1] for _, shared in variants.values()])
        self._read = RealSpace(read, solver.packing, solver.projection.orbits, solver.equations.mirrored)
        first, made = 0, {}
        for name, (packing, (written, _)) in variants.items():
            made[name] = Crosstalk(packing, written, self._read, slice(first, first + len(written.channel)))
            first += len(written.channel)
        self.kept, self.longer, self.aliased = made["kept"], made.get("longer"), made.get("aliased")
        self.reaching = [made[index] for index in range(len(long_bonds))]

    def _packing(self, bonds: Bonds) -> Packing:
        return Packing(self.solver.model, bonds, self.solver.group.keeping(bonds))

    def _reaching(self, bonds: Bonds) -> tuple[Packing, Shared]:
        packing = self._packing(bonds)
        columns = {each: packing.blocks[each].columns for each in self.solver.equations.projected}
        wanted = {channel: (kept.left, kept.right) for channel, kept in columns.items()}
        return packing, elements_in_longer_bonds(bonds, self.solver.bonds, wanted)

    def _of_the_flow(self, packing: Packing) -> Shared:
        """What the flow's own bonds share, written in those of `packing`, which include them."""
        bonds, index = self.solver.bonds, self.solver.bonds.among(packing.bonds)
        wanted = {channel: kept[index][:, index] for channel, kept in self._wanted(packing).items()}
        written, read = shared_elements(bonds, bonds, wanted, self.solver.group.mesh)
        return written.renumbered(index), read

    def _beyond(self, packing: Packing, core: Bonds) -> Shared:
        """What reaches the further bonds of `packing`."""
        solver, wanted = self.solver, self._wanted(packing)
        index = solver.bonds.among(packing.bonds)
        for columns in wanted.values():
            columns[index[:, None], index] = False
        written, read = shared_elements(packing.bonds, core, wanted, None)
        on_torus = (2 * np.abs(read.cells) <= solver.group.mesh.extent).all(axis=1)
        return written.where(on_torus), read.where(on_torus).renumbered(core.among(solver.bonds))

    def _aliases(self, core: Bonds) -> Shared:
        solver = self.solver
        written, read = shared_elements(solver.bonds, core, self._wanted(solver.packing), None)
        read = read._replace(cells=read.cells + solver.group.mesh.extent // 2)
        return written, read.renumbered(core.among(solver.bonds))

    def _wanted(self, packing: Packing) -> dict[int, NDArray]:
        return {each: packing.blocks[each].columns.is_kept() for each in self.solver.equations.projected}

    def record(self, scale: float, phi: NDArray, slope: NDArray) -> None:
        """Collective. A scale that is on the tape already is passed over."""
        if not self.scales or scale < self.scales[-1]:
            self.scales.append(scale)
            self._records.append(np.stack([self._read(phi), scale * self._read(slope)]))

    def close(self, drifts: bool) -> None:
        """The flow has ended. Below its last record the values stand still, or drift on linearly in Λ."""
        self._is_closed, self._drifts = True, drifts

    def without_drift(self) -> "Tape":
        """A closed tape with the same records."""
        still = copy(self)
        still.close(drifts=False)
        return still

    def holds(self, scale: float) -> bool:
        return self._is_closed or (bool(self.scales) and self.scales[-1] <= scale)

    def drifts_at(self, scale: float) -> bool:
        return self._drifts and scale < self.scales[-1]

    def at(self, scale: float) -> NDArray:
        """The values, by Hermite's polynomial in ln Λ through the records on both sides and the one before.

        A cubic would miss the screening of a strong interaction.
        """
        if not self.holds(scale):
            raise LookupError(f"the tape has not been recorded down to Λ = {scale:.6g}")
        if scale <= self.scales[-1]:
            value, slope = self._records[-1]
            return value + slope * (scale / self.scales[-1] - 1) if self._drifts else value
        if scale not in self._recent:
            self._recent = dict([*self._recent.items()][1 - _RECENT :]) | {scale: self._interpolated(scale)}
        return self._recent[scale]

    def _interpolated(self, scale: float) -> NDArray:
        lower = max(1, bisect_left(self.scales, -scale, key=lambda each: -each))
        used = slice(max(lower - 2, 0), lower + 1)
        weights = _hermite_weights([log(each / scale) for each in self.scales[used]])
        parts = [pair @ record.view(float) for pair, record in zip(weights, self._records[used])]
        return reduce(np.add, parts).view(complex)

    def arrays(self) -> dict[str, NDArray]:
        """For a checkpoint."""
        return {"scales": np.array(self.scales), "orbits": np.array(self._records)}

    def restore(self, arrays: dict[str, NDArray]) -> None:
        self.scales, self._records = arrays["scales"].tolist(), list(arrays["orbits"])


def _hermite_weights(nodes: list[float]) -> NDArray:
    """Of the value and the slope at each node, (nodes, 2), in the interpolating polynomial at x = 0."""
    weights = []
    for node in nodes:
        others = [each for each in nodes if each != node]
        lagrange = prod(each / (each - node) for each in others)
        steepness = sum(1 / (node - each) for each in others)  # of the Lagrange polynomial, at its node
        weights.append([lagrange**2 * (1 + 2 * node * steepness), -node * lagrange**2])
    return np.array(weights)


def _joined(first: Shared, second: Shared) -> Shared:
    return Elements.joined([first[0], second[0]]), Elements.joined([first[1], second[1]])
