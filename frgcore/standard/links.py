"""A model as a periodic graph of atoms, whose links know neither a basis nor a gauge."""

from bisect import bisect_left
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from frgcore.model.model import Model

_NOISE = 1e-9  # of the strongest link, and of a squared length in cells


@dataclass(frozen=True, eq=False)
class Links:
    """Link n leads from atom `start[n]` in cell 0 to atom `end[n]` in `cells[n]`. Both ways are listed."""

    start: NDArray
    end: NDArray
    cells: NDArray  # (links, d)
    sizes: NDArray  # energies

    @classmethod
    def of_hoppings(cls, model: Model, atom: NDArray) -> Self:
        """The size is the largest amplitude between any states of the two atoms.

        From an atom to its own copies the parts with and without spin count apart, since no choice of spin
        axes mixes them there. So spin-orbit coupling leaves the size at t.
        """
        links, blocks = cls._blocks(model.cells, model.hoppings, atom.repeat(model.spins))
        plain = np.zeros_like(blocks)
        if model.spinful:
            own = links.start == links.end
            plain[own] = np.kron((blocks[own, ::2, ::2] + blocks[own, 1::2, 1::2]) / 2, np.eye(2))
        sizes = np.linalg.norm([plain, blocks - plain], ord=2, axis=(2, 3)).max(axis=0)
        return cls(links.start, links.end, links.cells, sizes).where(sizes > _NOISE * sizes.max(initial=0))

    @classmethod
    def of_interaction(cls, model: Model, atom: NDArray) -> Self:
        """From the two-centre terms, and from the first leg of each four-leg one to its others."""
        links, blocks = cls._blocks(model.interaction.cells, model.interaction.strength, atom)
        found = cls(links.start, links.end, links.cells, blocks.max(axis=(1, 2), initial=0))
        if not (terms := model.outline):
            return found
        ends = atom[terms.orbitals // model.spins]
        sizes, cells = abs(terms.values).repeat(ends.shape[1]), np.concatenate(terms.cells)
        starts = ends[:, 0].repeat(ends.shape[1])
        legs = cls(starts, ends.ravel(), cells, sizes) + cls(ends.ravel(), starts, -cells, sizes)
        # Each pair of atoms once, however many elements the basis gives it, and with the size of the largest.
        legs = legs.where(np.argsort(-legs.sizes))
        places = np.column_stack([legs.start, legs.end, legs.cells])
        return found + legs.where(np.unique(places, axis=0, return_index=True)[1])

    @classmethod
    def _blocks(cls, cells: NDArray, terms: NDArray, atom: NDArray) -> tuple[Self, NDArray]:
        """Terms (cell, a, b) as matrices between two atoms, padded with zeros. Within an atom is no link."""
        place = np.tril(atom[:, None] == atom, -1).sum(axis=1)
        cell, a, b = np.nonzero(terms)
        is_link = (atom[a] != atom[b]) | cells[cell].any(axis=1)
        cell, a, b = cell[is_link], a[is_link], b[is_link]
        keys, link = np.unique(np.column_stack([cell, atom[a], atom[b]]), axis=0, return_inverse=True)
        blocks = np.zeros((len(keys), place.max() + 1, place.max() + 1), terms.dtype)
        blocks[link.ravel(), place[a], place[b]] = terms[cell, a, b]
        return cls(keys[:, 1], keys[:, 2], cells[keys[:, 0]], np.ones(len(keys))), blocks

    def __len__(self) -> int:
        return len(self.start)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values())))

    def where(self, chosen: NDArray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def parts(self, atoms: int) -> NDArray:
        """For each atom, the number of the connected part to which it belongs."""
        graph = sparse.coo_array((np.ones(len(self)), (self.start, self.end)), (atoms, atoms))
        return connected_components(graph, directed=False)[1]

    def vectors(self, places: NDArray) -> NDArray:
        """From start to end, in cells, for atoms at the reduced `places` (atoms, d)."""
        return self.cells + places[self.end] - places[self.start]

    def relaxed(self, places: NDArray) -> NDArray:
        """Where the atoms come to rest if each link is a spring of its size. Each part keeps its centre."""
        stiffness = np.zeros((len(places),) * 2)
        np.add.at(stiffness, (self.start, self.start), self.sizes)
        np.add.at(stiffness, (self.start, self.end), -self.sizes)
        forces = np.zeros_like(places)
        np.add.at(forces, self.start, self.sizes[:, None] * self.vectors(places))
        return places + np.linalg.lstsq(stiffness, forces, rcond=_NOISE)[0]

    def extended_by(self, others: Self, atoms: int) -> NDArray:
        """Whether each of the others joins two parts, or leads one on in a direction that it lacks."""
        places, part = self._at_rest(atoms), self.parts(atoms)
        # At rest, the links of a part span just the directions in which it has no end.
        own, spans = self.vectors(places), np.zeros((atoms, *[self.cells.shape[1]] * 2))
        np.add.at(spans, part[self.start], own[:, :, None] * own[:, None])
        values, directions = np.linalg.eigh(spans)
        lacking = (directions * (values < _NOISE)[:, None])[part[others.start]]
        across = (np.einsum("nd,nde->ne", others.vectors(places), lacking) ** 2).sum(axis=1)
        return np.asarray((part[others.start] != part[others.end]) | (across > _NOISE))

    def bottleneck(self, atoms: int) -> float:
        """The weakest link on the best path without end; 0 if there is no such path."""

        def suffices(least: float) -> bool:
            strong = self.where(self.sizes >= least)
            # A part with an end collapses to a point.
            return bool((strong.vectors(strong._at_rest(atoms)) ** 2).sum() > _NOISE)

        sizes = np.unique(self.sizes)[::-1].tolist()
        first = bisect_left(sizes, True, key=suffices)
        return sizes[first] if first < len(sizes) else 0.0

    def _at_rest(self, atoms: int) -> NDArray:
        return replace(self, sizes=np.ones(len(self))).relaxed(np.zeros((atoms, self.cells.shape[1])))
