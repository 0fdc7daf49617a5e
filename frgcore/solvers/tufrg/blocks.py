"""A channel's matrix at one q: as its independent elements, and as the blocks in which it is multiplied.

Up to two symmetries keep every q. A unitary one, u, splits the matrix into two blocks: singlets and triplets,
or bond densities and currents. An antiunitary one, a, such as time reversal with a half turn, makes them
real. With both, a product takes a sixteenth of the flops, and an eighth of the elements are independent.
Conserved parities split each block further, into sectors.

    block[i, j] = Σ_mm' v̄_i[m] d̄_m Φ(q)[m, m'] d_m' v_j[m'],        d_m = exp(i q·centre of bond m)

The gauge d frees the symmetries of q, and so the vectors v too.
"""

from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bond_symmetry import BondSymmetries
from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import ColumnOrbits, Expansion, Relation, labels_within
from frgcore.jit import kernel, uint
from frgcore.model.symmetry.sectors import IDLE


class _Vectors(NamedTuple):
    """The basis of one block. Bond m has the amplitude `weights[m, s]` in the vector `slots[m, s]`."""

    slots: NDArray
    weights: NDArray
    size: int


class Blocks:
    """For the pairing channel or for the other two. The elements are those at `columns.left` and `.right`.

    Blocks have the shape (q, block, B, B). The smaller ones are padded with zeros. Every symmetry that keeps
    q must keep each bond in its one of the `sectors`.
    """

    def __init__(self, bonds: Bonds, symmetries: BondSymmetries, sectors: NDArray) -> None:
        local = symmetries.keeping_momenta()
        self.columns, self._centres = ColumnOrbits(local, labels_within(sectors)), _centres(bonds, local)
        bases, real = _bases(local), bool(local.antiunitary.any())
        rows, count, side = _rows_in_sectors(bases, sectors)
        self.shape, self.dtype = (count, side, side), np.dtype(float if real else complex)

        self._places, self._coefficients = _shares_in_blocks(self.columns, bases, rows, side, real)
        left, right = sectors[self.columns.left], sectors[self.columns.right]
        self.is_zero = (left != right) | (left == IDLE)  # the one element that stands for all those
        self._coefficients[self.is_zero] = 0
        self._repeats = np.bincount(self.columns.orbit.ravel()).astype(float)  # elements that each stands for

    def __len__(self) -> int:
        return len(self.columns)

    def gauge(self, q: NDArray) -> NDArray:
        """d̄_m d_m' of each element at reduced momenta, as the other methods take it: (q, elements)."""
        waves = np.exp(2j * np.pi * (q @ self._centres.T))
        return np.ascontiguousarray(waves[:, self.columns.left].conj() * waves[:, self.columns.right])

    def from_elements(self, elements: NDArray, gauge: NDArray) -> NDArray:
        """(q, block, B, B), from the independent elements (q, elements)."""
        blocks = np.zeros((len(elements), *self.shape), self.dtype)
        tables = self._repeats, self._places, self._coefficients
        _add_elements(np.ascontiguousarray(elements), gauge, *tables, self._flat(blocks))
        _keep_hermitian_part(blocks.reshape(-1, *self.shape[1:]))
        return blocks

    def elements(self, blocks: NDArray, gauge: NDArray) -> NDArray:
        """Undoes `from_elements`."""
        out = np.empty(gauge.shape, complex)
        _read_elements(self._flat(np.ascontiguousarray(blocks)), gauge, self._places, self._coefficients, out)
        return out

    def matrices(self, elements: NDArray, q: NDArray) -> NDArray:
        """The whole Φ(q)[m, m'], from its independent elements."""
        rows = np.arange(len(q))[:, None].repeat(len(self.columns.symmetries), axis=1)
        return Expansion(self._to_all, q, rows)(elements).reshape(len(q), *self.columns.orbit.shape)

    @cached_property
    def _to_all(self) -> Relation:
        return self.columns.relation(*np.indices(self.columns.orbit.shape).reshape(2, -1))

    def _flat(self, blocks: NDArray) -> NDArray:
        return blocks.reshape(len(blocks), prod(self.shape)).view(float)


def _rows_in_sectors(bases: list[_Vectors], sectors: NDArray) -> tuple[list[NDArray], int, int]:
    """For each basis the row of each vector, block · B + place; the number of blocks; and B."""
    blocks, places, count = [], [], 0
    for slots, weights, size in bases:
        bonds, which = weights.nonzero()
        sector = np.zeros(size, np.int64)
        sector[slots[bonds, which]] = sectors[bonds]
        is_in = sector[:, None] == np.unique(sector[sector != IDLE])  # an idle vector goes to row 0, unused
        places.append(((is_in.cumsum(axis=0) - 1) * is_in).sum(axis=1))
        blocks.append(is_in @ (count + np.arange(is_in.shape[1])))
        count += is_in.shape[1]
    side = max(int(place.max()) for place in places) + 1
    return [block * side + place for block, place in zip(blocks, places)], count, side


def _shares_in_blocks(
    columns: ColumnOrbits, bases: list[_Vectors], rows: list[NDArray], side: int, real: bool
) -> tuple[NDArray, NDArray]:
    """Each element takes part in a few real numbers of the flat blocks, as Re(coefficient · element).

    Returns their places and the coefficients, both (elements, few).
    """
    left, right, places, coefficients = columns.left, columns.right, [], []
    for (slots, weights, _), row in zip(bases, rows):
        place = (row[slots[left, :, None]] * side + row[slots[right, None]] % side).reshape(len(left), -1)
        coefficient = (weights[left, :, None].conj() * weights[right, None]).reshape(len(left), -1)
        if real:
            places.append(place)
            coefficients.append(coefficient)
        else:  # Im z = Re(−i z)
            places += [2 * place, 2 * place + 1]
            coefficients += [coefficient, -1j * coefficient]
    return np.hstack(places).astype(np.uint32), np.hstack(coefficients)


def _centres(bonds: Bonds, local: BondSymmetries) -> NDArray:
    """In cells. A half turn moves each site by its shift, so it counts as lying at minus half of that."""
    sites = np.zeros((bonds.orbitals, bonds.cells.shape[1]))
    if local.antiunitary.any():
        (on_site,) = np.nonzero((bonds.start == bonds.end) & ~bonds.cells.any(axis=1))
        sites[bonds.start[on_site]] = -local.shifts[local.antiunitary.argmax(), on_site] / 2
    return (sites[bonds.start] + sites[bonds.end] + bonds.cells) / 2


def _bases(local: BondSymmetries) -> list[_Vectors]:
    """The vectors that are even and odd under u, made real by a if there is one."""
    unitaries = np.flatnonzero(~local.antiunitary & ~local.transposes)
    u = unitaries[-1]  # the identity, if there is no other
    bases = [_eigenvectors(local.images[u], sign * local.phases[u]) for sign in (1, -1)]
    bases = [basis for basis in bases if basis.size]
    if not local.antiunitary.any():
        return bases
    a = local.antiunitary.argmax()
    return [_made_real(basis, local.images[a], local.phases[a]) for basis in bases]


def _eigenvectors(images: NDArray, phases: NDArray) -> _Vectors:
    """The vectors e_m + u e_m that an involution u e_m = phases[m] e_images[m] keeps."""
    bond = np.arange(len(images))
    alone = images == bond
    leads = (bond < images) | (alone & (phases.real > 0))
    weights = np.where(alone, leads, np.where(leads, 1, phases[images]) / np.sqrt(2))
    slots = (np.cumsum(leads) - 1)[np.minimum(bond, images)].clip(min=0)
    return _Vectors(slots[:, None], weights[:, None].astype(complex), int(leads.sum()))


def _made_real(basis: _Vectors, images: NDArray, phases: NDArray) -> _Vectors:
    """An antiunitary involution takes b_i to γ_i b_j. It keeps v_i = √γ_i ((1 − i) b_i + (1 + i) b_j) / 2."""
    slots, weights = basis.slots[:, 0], basis.weights[:, 0]
    (used,) = weights.nonzero()
    gamma = np.ones(basis.size, complex)
    gamma[slots[used]] = phases[used] * weights[used].conj() / weights[images[used]]
    roots = np.sqrt(gamma)[np.minimum(slots, slots[images])]  # one branch for both partners
    if (slots[images] == slots).all():
        return _Vectors(basis.slots, (weights * roots)[:, None], basis.size)
    mixed = (weights * roots)[:, None] * np.array([1 - 1j, 1 + 1j]) / 2
    return _Vectors(np.stack([slots, slots[images]], axis=1), mixed, basis.size)


# blocks[q, places[k, t]] += repeats[k] Re(coefficients[k, t] gauge[q, k] elements[q, k])
@kernel
def _add_elements(
    elements: NDArray,
    gauge: NDArray,
    repeats: NDArray,
    places: NDArray,
    coefficients: NDArray,
    blocks: NDArray,
) -> None:
    for q in range(len(elements)):
        for k in range(len(places)):
            value = gauge[q, k] * elements[q, k]
            re, im = repeats[k] * value.real, repeats[k] * value.imag
            for t in range(places.shape[1]):
                blocks[q, places[k, t]] += coefficients[k, t].real * re - coefficients[k, t].imag * im


# out[q, k] = Σ_t conj(coefficients[k, t] gauge[q, k]) blocks[q, places[k, t]]
@kernel
def _read_elements(
    blocks: NDArray, gauge: NDArray, places: NDArray, coefficients: NDArray, out: NDArray
) -> None:
    for q in range(len(out)):
        for k in range(len(places)):
            re = im = 0.0
            for t in range(places.shape[1]):
                re += coefficients[k, t].real * blocks[q, places[k, t]]
                im += coefficients[k, t].imag * blocks[q, places[k, t]]
            out[q, k] = (gauge[q, k] * complex(re, im)).conjugate()


# X → (X + X†) / 2
@kernel
def _keep_hermitian_part(matrices: NDArray) -> None:
    for index in range(len(matrices)):
        for i in range(uint(matrices.shape[1])):
            for j in range(i + uint(1)):
                mean = 0.5 * (matrices[index, i, j] + np.conj(matrices[index, j, i]))
                matrices[index, i, j], matrices[index, j, i] = mean, np.conj(mean)
