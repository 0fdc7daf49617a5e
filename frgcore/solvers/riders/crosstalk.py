"""What the other two channels add to one, at any q and any scale of a flow on a mesh.

    X(q) = Φ_X(q) + W_X(q),        W_X(q)[m, m'] = Σ_T exp(i q·T) w_X[T][m, m']

The w are short-range elements of the other channels, which a coarse mesh gives well. A `Tape` records them as
the flow runs, and a `Crosstalk` turns one set of them into the matrices W.
"""

from bisect import bisect_left
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import zip_longest
from math import log, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import distinct_cells
from frgcore.errors import FlowError
from frgcore.jit import kernel, uint
from frgcore.model.model import Model
from frgcore.solvers.riders.sizes import AtomBlocks
from frgcore.solvers.tufrg.blocks import Blocks
from frgcore.solvers.tufrg.bond_choice import Shells
from frgcore.solvers.tufrg.elements import Elements, elements_in_longer_bonds, shared_elements
from frgcore.solvers.tufrg.mesh_projection import RealSpace
from frgcore.solvers.tufrg.packing import Packing
from frgcore.solvers.tufrg.solver import ChannelSolver

Shared = tuple[Elements, Elements]  # the same configurations as elements of W, and of the flow's channels


class _Table(NamedTuple):
    """W(q)[target] += factor · K(values[place]) · exp(i q·cell), with a K that may conjugate."""

    places: NDArray
    cells: NDArray
    targets: NDArray
    factors: NDArray
    conjugated: NDArray


class Crosstalk:
    """The w are `elements`, in the independent columns of `packing`: a `part` of what `source` reads."""

    def __init__(self, packing: Packing, elements: Elements, source: RealSpace, part: slice) -> None:
        self.packing, self.bonds = packing, packing.bonds
        self._cells, cell_of = distinct_cells(elements.cells)
        places, factors, conjugated = (
            each[part] for each in (source.places, source.factors, source.conjugated)
        )
        self._tables, self._atom_blocks = [], dict[Blocks, AtomBlocks]()
        for channel, blocks in enumerate(packing.blocks):
            (chosen,) = np.nonzero(elements.channel == channel)
            targets = blocks.columns.orbit[elements.left[chosen], elements.right[chosen]]
            place, cell, target = (
                each.astype(np.uint32) for each in (places[chosen], cell_of[chosen], targets)
            )
            self._tables.append(_Table(place, cell, target, factors[chosen], conjugated[chosen]))

    def atom_blocks(self, model: Model, channel: int) -> AtomBlocks:
        """Of its bonds. They are made once, for all riders."""
        blocks = self.packing.blocks[channel]
        if blocks not in self._atom_blocks:
            self._atom_blocks[blocks] = AtomBlocks(model, self.bonds, blocks.columns)
        return self._atom_blocks[blocks]

    def within(self, packing: Packing) -> "Crosstalk":
        """The part for some of its shells. They keep their order, and so their independent columns."""
        part, index = copy(self), packing.bonds.among(self.bonds)
        part.packing, part.bonds, part._tables = packing, packing.bonds, []
        for table, ours, theirs in zip(self._tables, self.packing.blocks, packing.blocks):
            targets = np.full(len(ours), -1)
            targets[ours.columns.orbit[index[theirs.columns.left], index[theirs.columns.right]]] = range(
                len(theirs)
            )
            (kept,) = np.nonzero(targets[table.targets] >= 0)
            table = _Table(*(column[kept] for column in table))
            part._tables.append(table._replace(targets=targets[table.targets].astype(np.uint32)))
        return part

    @cached_property
    def places(self) -> NDArray:
        """Those of the tape that it reads, ascending."""
        return np.unique(np.concatenate([table.places for table in self._tables]))

    def waves(self, q: NDArray) -> NDArray:
        """exp(i q·T) for reduced momenta (batch, d), as the next two methods take it."""
        return np.exp(2j * np.pi * (self._cells @ q.T))

    def elements(self, values: NDArray, waves: NDArray, channel: int) -> NDArray:
        """The independent elements of W, (batch, elements), from the tape's values at its `places`."""
        out = np.zeros((len(self.packing.blocks[channel]), waves.shape[1]), complex)
        _scatter(values, *self._among_places[channel], waves, out)
        return out.T

    def of_record(self, record: NDArray, waves: NDArray, channel: int) -> NDArray:
        """Those of W and of its slope at one momentum, (2, elements), from a whole record of the tape."""
        out = np.zeros((2, len(self.packing.blocks[channel])), complex)
        _scatter_record(record, *self._tables[channel], np.ascontiguousarray(waves[:, 0]), out)
        return out

    @cached_property
    def _among_places(self) -> list[_Table]:
        return [table._replace(places=np.searchsorted(self.places, table.places)) for table in self._tables]


# out[target, q] += factor · K(values[place]) · waves[cell, q]
@kernel
def _scatter(
    values: NDArray,
    places: NDArray,
    cells: NDArray,
    targets: NDArray,
    factors: NDArray,
    conjugated: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    for i in range(len(places)):
        value, cell, target = values[uint(places[i])], uint(cells[i]), uint(targets[i])
        value = factors[i] * complex(value.real, (1.0 - 2.0 * conjugated[i]) * value.imag)
        for q in range(waves.shape[1]):
            out[target, q] += value * waves[cell, q]


# The same for a value and its slope, out[0 or 1, target], at one q
@kernel
def _scatter_record(
    record: NDArray,
    places: NDArray,
    cells: NDArray,
    targets: NDArray,
    factors: NDArray,
    conjugated: NDArray,
    waves: NDArray,
    out: NDArray,
) -> None:
    for i in range(len(places)):
        weight, sign = factors[i] * waves[cells[i]], 1.0 - 2.0 * conjugated[i]
        for row in range(2):
            value = record[row, places[i]]
            out[row, targets[i]] += weight * complex(value.real, sign * value.imag)


class Tape:
    """The crosstalk of a solver's flow at each of its steps, the same on all ranks.

    Beside what the flow itself uses, `kept`, it holds all that the flow has to give to each set of
    `long_bonds`, as `reaching`. The longest come first. Half the torus must be longer than they are.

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
        self.records: list[NDArray] = []  # (value or slope by ln Λ, places)
        self._excerpts: dict[tuple[Crosstalk, int], NDArray] = {}
        self._is_closed = self._drifts = False
        own = self._of_the_flow(solver.packing)
        variants: dict[str, tuple[Packing, Shared]] = {"kept": (solver.packing, own)}
        if long_bonds:
            variants["long"] = self._reaching(long_bonds[0])
        if shells and (wider := shells.longer(solver.bonds)) is not None:
            packing = self._packing(wider)
            beyond = self._beyond(packing, shells.core(solver.bonds))
            variants["longer"] = packing, _joined(self._of_the_flow(packing), beyond)
        if shells and aliased:
            variants["aliased"] = solver.packing, _joined(own, self._aliases(shells.core(solver.bonds)))

        read = Elements.joined([shared[1].compact() for _, shared in variants.values()])
        self._read = RealSpace(read, solver.packing, solver.projection.orbits, solver.equations.mirrored)
        first, made = 0, {}
        for name, (packing, (written, _)) in variants.items():
            made[name] = Crosstalk(packing, written, self._read, slice(first, first + len(written.channel)))
            first += len(written.channel)
        self.kept, self.longer, self.aliased = made["kept"], made.get("longer"), made.get("aliased")
        shorter = [made["long"].within(self._packing(bonds)) for bonds in long_bonds[1:]]
        self.reaching = [made["long"], *shorter] if long_bonds else []
        parts = solver.retardation.parts() if solver.retardation else ()
        self._of_phonons = _in_pairs([self._read(part) for part in parts])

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
            self.records.append(np.stack([self._read(phi), scale * self._read(slope)]))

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

    def entry(self, index: int) -> NDArray:
        """One of the `records`. Negative indices give the parts of the retardation, in pairs."""
        return self._of_phonons[index] if index < 0 else self.records[index]

    def weights_at(self, scale: float, retarded: bool = True) -> dict[int, NDArray]:
        """Of the two rows of some entries, by their index. Phonons are exact, also below the flow's end."""
        retardation = self.solver.retardation if retarded else None
        of_phonons = _in_pairs(list(retardation.weights(scale))) if retardation else []
        return self._weights_of_records(scale) | dict(zip(range(-len(of_phonons), 0), of_phonons))

    def _weights_of_records(self, scale: float) -> dict[int, NDArray]:
        """Of the value and the slope.

        They are Hermite's polynomial in ln Λ through the records on both sides and the one before. A cubic
        would miss the screening of a strong interaction.
        """
        if not self.holds(scale):
            raise LookupError(f"the tape has not been recorded down to Λ = {scale:.6g}")
        if scale <= self.scales[-1]:
            return {len(self.scales) - 1: np.array([1.0, self._drifts * (scale / self.scales[-1] - 1)])}
        lower = max(1, bisect_left(self.scales, -scale, key=lambda each: -each))
        used = range(max(lower - 2, 0), lower + 1)
        return dict(zip(used, _hermite_weights([log(self.scales[index] / scale) for index in used])))

    def at(self, scale: float, crosstalk: Crosstalk, retarded: bool = True) -> NDArray:
        """The values at the places that one of its crosstalks reads."""
        total = np.zeros(2 * len(crosstalk.places))
        for index, pair in self.weights_at(scale, retarded).items():
            if (crosstalk, index) not in self._excerpts:
                self._excerpts[crosstalk, index] = self.entry(index).take(crosstalk.places, axis=1)
            total += pair @ self._excerpts[crosstalk, index].view(float)
        return total.view(complex)

    def arrays(self) -> dict[str, NDArray]:
        """For a checkpoint."""
        return {"scales": np.array(self.scales), "orbits": np.array(self.records)}

    def restore(self, arrays: dict[str, NDArray]) -> None:
        if len(arrays["scales"]) and arrays["orbits"].shape[-1] != self._read.count:
            raise FlowError("the checkpoint was written with other bonds, by another build; delete it.")
        self.scales, self.records = arrays["scales"].tolist(), list(arrays["orbits"])


def _hermite_weights(nodes: list[float]) -> NDArray:
    """Of the value and the slope at each node, (nodes, 2), in the interpolating polynomial at x = 0."""
    weights = []
    for node in nodes:
        others = [each for each in nodes if each != node]
        lagrange = prod(each / (each - node) for each in others)
        steepness = sum(1 / (node - each) for each in others)  # of the Lagrange polynomial, at its node
        weights.append([lagrange**2 * (1 + 2 * node * steepness), -node * lagrange**2])
    return np.array(weights)


def _in_pairs(rows: list[NDArray]) -> list[NDArray]:
    """An odd one out is paired with zeros."""
    return (
        [np.stack(pair) for pair in zip_longest(rows[::2], rows[1::2], fillvalue=0 * rows[0])] if rows else []
    )


def _joined(first: Shared, second: Shared) -> Shared:
    return Elements.joined([first[0], second[0]]), Elements.joined([first[1], second[1]])
