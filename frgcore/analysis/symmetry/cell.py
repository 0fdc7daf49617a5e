"""The primitive cell of a model, so that a name does not depend on the cell in which it was written."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frgcore.analysis.symmetry.fields import centred, time_reversal
from frgcore.analysis.symmetry.translations import Translations, find_translations
from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.model.couplings import box
from frgcore.model.model import Interaction, Model
from frgcore.model.shells import start_of_shell
from frgcore.model.symmetry.isometries import short_basis
from frgcore.model.symmetry.point_group import find_symmetry

_INDEPENDENT = 1e-9  # of the longest vector


@dataclass(frozen=True, eq=False)
class PrimitiveCell:
    """The given lattice is `repeat` @ `model.lattice`. Given site i is `site[i]` in the cell `home[i]`.

    That site's c† is `gauge[i]` times the given one's.
    """

    model: Model
    repeat: NDArray  # (d, d) integers
    site: NDArray
    home: NDArray  # (given sites, d) integers
    gauge: NDArray

    @property
    def copies(self) -> int:
        """How many primitive cells the given one holds."""
        return len(self.site) // self.model.sites

    def momenta_over(self, q: NDArray) -> NDArray:
        """The reduced momenta (copies, d) that fold onto the given cell's q, within (−½, ½]."""
        d, unfold = len(q), np.linalg.inv(self.repeat).T
        # The given cell's reciprocal vectors, in steps of 1/copies of this cell's.
        steps = np.rint(self.copies * box([0] * d, [self.copies - 1] * d) @ unfold) % self.copies
        momenta = q @ unfold + np.unique(steps, axis=0) / self.copies
        return centred(momenta.round(12) % 1)

    def bonds_among(self, given: Bonds) -> Bonds:
        """The whole shells of this cell of which the given bonds hold every copy."""
        if not self.model.dimension:
            return given
        bonds = bonds_within(self.model, given.lengths.max())
        found = self._find(bonds, given)
        lacking = np.bincount(found[found >= 0], minlength=len(bonds)) < self.copies
        if not lacking.any():
            return bonds
        kept = bonds.lengths <= start_of_shell(bonds.lengths[lacking].min())
        return Bonds(bonds.start[kept], bonds.end[kept], bonds.cells[kept], bonds.lengths[kept])

    def folding(self, bonds: Bonds, given: Bonds, q: NDArray, pairing: bool) -> sparse.csr_array:
        """The isometry (given, bonds) that writes a field of this cell, with momentum q, in the given one."""
        found = self._find(bonds, given)
        (rows,) = np.nonzero(found >= 0)
        start, end = given.start[rows] // self.model.spins, given.end[rows] // self.model.spins
        phases = self.gauge[start] * (self.gauge[end] if pairing else self.gauge[end].conj())
        values = phases * np.exp(2j * np.pi * (self.home[start] @ q)) / np.sqrt(self.copies)
        return sparse.csr_array((values, (rows, found[rows])), (len(given), len(bonds)))

    def _find(self, bonds: Bonds, given: Bonds) -> NDArray:
        """For each given bond, the one of `bonds` of which it is a copy; −1 if that is not among them."""
        spins = self.model.spins
        (first, start_spin), (second, end_spin) = np.divmod(given.start, spins), np.divmod(given.end, spins)
        cells = given.cells @ self.repeat + self.home[second] - self.home[first]
        return bonds.find(spins * self.site[first] + start_spin, spins * self.site[second] + end_spin, cells)


def primitive_cell(model: Model) -> PrimitiveCell:
    """A translation counts if it keeps the hoppings and the interaction, up to a phase on each site."""
    translations = find_translations(model)
    plain = translations.without_phases()
    if len(plain) < len(translations):
        cells = [_reduced(model, translations, gauge) for gauge in translations.gauges()]
        if cells:
            # These gauges differ by a shift of all momenta, which can hide the crystal's symmetries.
            return max(cells, key=lambda cell: _symmetries(cell.model))
    return _reduced(model, plain, np.ones(model.sites))


def _symmetries(model: Model) -> tuple[bool, int]:
    return time_reversal(model) is not None, len(find_symmetry(model))


def _reduced(model: Model, translations: Translations, gauge: NDArray) -> PrimitiveCell:
    """The cell that is left by translations which carry no phases in this gauge."""
    d, images = model.dimension, translations.images
    if len(images) == 1 or model.sites % len(images):
        sites, home = np.arange(model.sites), np.zeros((model.sites, d), dtype=int)
        return PrimitiveCell(model, np.eye(d, dtype=int), sites, home, np.ones(model.sites))
    repeat = _repeat(model, model.positions[images[:, 0]] - model.positions[0])
    lattice = np.linalg.solve(repeat, model.lattice)
    kept, site = np.unique(images.min(axis=0), return_inverse=True)
    home = np.rint((model.positions - model.positions[kept[site]]) @ np.linalg.pinv(lattice)).astype(int)
    primitive = _Relabelling(repeat, kept, site, home, copies=len(images)).model(model, lattice, gauge)
    return PrimitiveCell(primitive, repeat, site, home, gauge)


@dataclass(frozen=True, eq=False)
class _Relabelling:
    """From a model's cells and sites to those of its `PrimitiveCell`, whose sites are the `kept` ones."""

    repeat: NDArray
    kept: NDArray
    site: NDArray
    home: NDArray
    copies: int

    def model(self, given: Model, lattice: NDArray, gauge: NDArray) -> Model:
        by_orbital = gauge.repeat(given.spins)
        rephased = by_orbital.conj()[:, None] * given.hoppings * by_orbital
        cells, hoppings = self._terms(given.cells, rephased, given.spins)
        primitive = replace(given, lattice=lattice, positions=given.positions[self.kept], names=())
        interaction = self._interaction(given.interaction)
        primitive = replace(primitive, cells=cells, hoppings=hoppings, interaction=interaction)
        if not given.four_legs:
            return primitive

        def move(cells: NDArray, orbitals: NDArray) -> tuple[NDArray, NDArray]:
            site, spin = np.divmod(orbitals, given.spins)
            return cells @ self.repeat + self.home[site], given.spins * self.site[site] + spin

        all_copies = given.four_legs.rephased(by_orbital.conj()).moved(move)
        return replace(primitive, four_legs=all_copies.times(1 / self.copies))

    def _interaction(self, given: Interaction) -> Interaction:
        stacked = np.stack([given.density, given.exchange, given.pair], axis=-1)
        cells, terms = self._terms(given.cells, stacked, spins=1)
        return Interaction(cells, *np.moveaxis(terms, -1, 0))

    def _terms(self, cells: NDArray, terms: NDArray, spins: int) -> tuple[NDArray, NDArray]:
        """The new cells, and on them the terms (cell, orbital, orbital, …) that start on the kept sites."""
        sites, kept, d = len(self.site), len(self.kept), len(self.repeat)
        # A term that ends on the given site j in the given cell R ends in the new cell R·repeat + home[j].
        ends = (cells @ self.repeat)[:, None] + self.home
        new_cells, new_cell = np.unique(ends.reshape(-1, d), axis=0, return_inverse=True)
        by_site = terms.reshape(len(cells), sites, spins, sites, -1)[:, self.kept]
        out = np.zeros((len(new_cells), kept, spins, kept, by_site.shape[-1]), terms.dtype)
        out[new_cell.reshape(len(cells), sites), :, :, self.site] = by_site.transpose(0, 3, 1, 2, 4)
        is_origin = ~new_cells.any(axis=1)
        used = out.any(axis=(1, 2, 3, 4)) | is_origin
        return new_cells[used], out[used].reshape(-1, kept * spins, kept * spins, *terms.shape[3:])


def _repeat(model: Model, translations: NDArray) -> NDArray:
    """The given lattice vectors in units of the shortest independent translations."""
    d, copies = model.dimension, len(translations)
    short = short_basis(model.lattice) @ model.lattice
    steps = np.rint(copies * translations @ np.linalg.pinv(short)) % copies / copies
    vectors = (steps[:, None] + box([-1] * d, [1] * d)).reshape(-1, d) @ short
    return np.rint(model.lattice @ np.linalg.pinv(shortest_basis(vectors))).astype(int)


def shortest_basis(vectors: NDArray) -> NDArray:
    """The shortest independent ones among the vectors of a lattice. Up to three dimensions they span it."""
    lengths, chosen = np.linalg.norm(vectors, axis=1), vectors[:0]
    # By length, and equal ones by their components, so that rounding does not decide.
    order = np.lexsort([*(-vectors.T[::-1]).round(6), lengths.round(6)])
    for vector in vectors[order]:
        if np.linalg.matrix_rank(np.vstack([chosen, vector]), _INDEPENDENT * lengths.max()) > len(chosen):
            chosen = np.vstack([chosen, vector])
    return chosen
