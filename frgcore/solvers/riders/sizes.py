"""The size of a channel, which decides its divergence: its largest element, in the best basis of each atom.

The grown part of a channel is definite, so that element is on the diagonal. Between the bonds (a, b) from one
atom to another, with B that block of the channel, it is

    max |Σ ū_a v̄_b B[a b, a' b'] u_a' v_b'|,        over unit vectors u and v

No turn of the spins or orbitals changes this. For atoms with one orbital and no spin it is the plain element.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import ColumnOrbits, Expansion
from frgcore.jit import inlined, kernel, uint
from frgcore.model.model import Model
from frgcore.model.shells import atoms_at
from frgcore.model.symmetry.sectors import idle_orbitals
from frgcore.parallel import world

_STARTS, _ROUNDS = 3, 40  # of the power iteration, which then misses the maximum by less than 0.5%
_SETTLED = 1e-9  # relative
_FLOPS_OF_ELEMENT = 500  # as much time as its share in the iteration takes
_THIN = 8  # orbitals on top of each other. The time grows as their fourth power


class AtomBlocks:
    """Those blocks, for the pairing channel or the other two, whose independent elements are `columns`."""

    def __init__(self, model: Model, bonds: Bonds, columns: ColumnOrbits) -> None:
        atom = _atoms(model)
        place = np.tril(atom[:, None] == atom, -1).sum(axis=1)
        ends = np.column_stack([atom[bonds.start], atom[bonds.end], bonds.cells])
        block, side = np.unique(ends, axis=0, return_inverse=True)[1].ravel(), int(place.max()) + 1
        left, right = np.nonzero(block[:, None] == block)
        self._shape = (int(block.max()) + 1, *(side,) * 4)
        orbitals = [place[each[bond]] for bond in (left, right) for each in (bonds.start, bonds.end)]
        self._places = np.ravel_multi_index([block[left], *orbitals], self._shape)
        self._relation, self._operations = columns.relation(left, right), len(columns.symmetries)
        random = np.random.default_rng(0).normal(size=(2, _STARTS, 2, side))
        self._starts = random[0] + 1j * random[1]

    @staticmethod
    def are_needed(model: Model) -> bool:
        return bool(_atoms(model).max() + 1 < model.orbitals)

    def sizes(self, elements: NDArray, q: NDArray) -> NDArray:
        """From the independent elements (riders, elements) at the reduced momenta q (riders, d)."""
        blocks = np.zeros((len(q), np.prod(self._shape)), complex)
        rows = np.arange(len(q))[:, None].repeat(self._operations, axis=1)
        Expansion(self._relation, q, rows).write(elements, blocks, self._places)
        sizes = abs(elements).max(axis=1)
        matrices = blocks.reshape(len(q), self._shape[0], *[self._shape[1] ** 2] * 2)
        parts = world().split(len(q), _FLOPS_OF_ELEMENT * blocks.size)
        world().each(lambda part: _raise_to_best_basis(matrices[part], self._starts, sizes[part]), parts)
        return sizes


def _atoms(model: Model) -> NDArray:
    """That of each orbital. Those of a thin slab count as one, as they are in its bonding orbitals.

    The channels vanish on an idle orbital, so it stands alone.
    """
    idle, atoms = idle_orbitals(model), atoms_at(model.reduced_positions())
    if np.bincount(atoms[~idle]).max() > _THIN:
        atoms = atoms_at(model.positions).repeat(model.spins)
    return np.unique(np.where(idle, -1 - np.arange(model.orbitals), atoms), return_inverse=True)[1]


# sizes[rider] = the maximum above over all blocks[rider], where that is larger
@kernel
def _raise_to_best_basis(blocks: NDArray, starts: NDArray, sizes: NDArray) -> None:
    side = starts.shape[-1]
    product, image = np.empty((side, side), np.complex128), np.empty((side, side), np.complex128)
    for rider in range(len(blocks)):
        for block in blocks[rider]:
            if (block.real**2 + block.imag**2).sum() <= sizes[rider] ** 2:  # no element exceeds the norm
                continue
            for start in starts:
                u, v = start[0] / np.linalg.norm(start[0]), start[1] / np.linalg.norm(start[1])
                before = 0.0
                for _ in range(_ROUNDS):
                    _apply(block, u, v, product, image)
                    _improve(image, u, v)
                    _apply(block, u, v, product, image)
                    value = _improve(image.T, v, u)
                    if abs(value - before) <= _SETTLED * value:
                        break
                    before = value
                sizes[rider] = max(sizes[rider], value)


@inlined
def _apply(block: NDArray, u: NDArray, v: NDArray, product: NDArray, image: NDArray) -> None:
    """image[a, b] = Σ block[a b, a' b'] u[a'] v[b']"""
    for a in range(len(u)):
        for b in range(len(v)):
            product[a, b] = u[a] * v[b]
    flat = product.ravel()
    for row in range(len(block)):
        total = 0j
        for column in range(uint(len(flat))):
            total += block[row, column] * flat[column]
        image.flat[row] = total


@inlined
def _improve(image: NDArray, u: NDArray, v: NDArray) -> float:
    """One step of the power iteration for u, in place. Returns the size of the element before it."""
    value, squares = 0j, 0.0
    for a in range(len(u)):
        improved = 0j
        for b in range(len(v)):
            improved += np.conj(v[b]) * image[a, b]
        value += np.conj(u[a]) * improved
        u[a], squares = improved, squares + improved.real**2 + improved.imag**2
    if squares > 0:
        u /= np.sqrt(squares)
    return abs(value)
