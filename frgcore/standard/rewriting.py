"""The same Hamiltonian in another cell and gauge, and the way back to the one that was given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import block_diag

from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.basis.mesh import centred
from frgcore.model.couplings import Couplings, box
from frgcore.model.model import Interaction, Model
from frgcore.model.phonons import Phonons
from frgcore.model.shells import start_of_shell

LEFT_OUT = -1  # in place of a site


@dataclass(frozen=True, eq=False)
class Rewriting:
    """The `given` model as another `model`, whose lattice vectors make the given ones by `repeat`.

    Given site i in the given cell R is `site[i]` in the cell X = R·repeat + home[i], or is LEFT_OUT:

        c†(X, site[i], s) = exp(2πi shift·X) gauge[i] Σ_t c†_given(R, i, t) axes[i, t, s]

    So the model's momentum k is (k + shift)·repeatᵀ in the given cell. Its geometry may be another one.
    """

    given: Model
    model: Model
    repeat: NDArray  # (d, d) integers
    site: NDArray  # (given sites,)
    home: NDArray  # (given sites, d) integers
    gauge: NDArray  # (given sites,)
    axes: NDArray  # (given sites, spins, spins), of determinant 1
    shift: NDArray  # (d,), reduced

    @classmethod
    def none(cls, model: Model) -> Self:
        d, sites = model.dimension, np.arange(model.sites)
        home = np.zeros((model.sites, d), dtype=int)
        axes = np.tile(np.eye(model.spins), (model.sites, 1, 1))
        return cls(model, model, np.eye(d, dtype=int), sites, home, np.ones(model.sites), axes, np.zeros(d))

    @classmethod
    def of(cls, given: Model, **changes: NDArray) -> Self:
        """With the model that follows from some of the fields `repeat` to `shift`."""
        rewriting = replace(cls.none(given), **changes)  # type: ignore[arg-type]
        return replace(rewriting, model=_rewritten(rewriting))

    @classmethod
    def only(cls, given: Model, chosen: NDArray) -> Self:
        """With all sites left out but the chosen ones."""
        return cls.of(given, site=np.where(chosen, np.cumsum(chosen) - 1, LEFT_OUT))

    def then(self, second: "Rewriting") -> "Rewriting":
        """This one, which has no shift, followed by one of its model."""
        site = np.where(self.site == LEFT_OUT, LEFT_OUT, second.site[self.site])
        home, gauge = self.home @ second.repeat + second.home[self.site], self.gauge * second.gauge[self.site]
        repeat, axes = self.repeat @ second.repeat, self.axes @ second.axes[self.site]
        return Rewriting(self.given, second.model, repeat, site, home, gauge, axes, second.shift)

    @property
    def copies(self) -> int:
        """How many of the model's cells the given one holds."""
        return int((self.site == 0).sum())

    @property
    def turns_spins(self) -> bool:
        return bool((self.axes != np.eye(self.given.spins)).any())

    @property
    def moves_nothing(self) -> bool:
        """Whether sites, cells and phases are the given ones. Their places in space may differ."""
        same_cell = (self.repeat == np.eye(len(self.repeat))).all() and not self.home.any()
        same_gauge = (self.gauge == 1).all() and not self.shift.any() and not self.turns_spins
        return bool(same_cell and same_gauge and (self.site == np.arange(len(self.site))).all())

    def given_momentum(self, q: NDArray, pairing: bool) -> NDArray:
        """That of the model's pairs, or particles and holes, with momenta (..., d). Within (−½, ½]."""
        if self.moves_nothing:
            return q
        return centred(((q + self._offset(pairing)) @ self.repeat.T).round(12) % 1)

    def momenta_over(self, q: NDArray, pairing: bool) -> NDArray:
        """The model's momenta (copies, d) that fold onto the given cell's q, within (−½, ½]."""
        d, unfold = len(q), np.linalg.inv(self.repeat).T
        # The given cell's reciprocal vectors, in steps of 1/copies of this cell's.
        steps = np.rint(self.copies * box([0] * d, [self.copies - 1] * d) @ unfold) % self.copies
        momenta = q @ unfold + np.unique(steps, axis=0) / self.copies - self._offset(pairing)
        return centred(momenta.round(12) % 1)

    def given_hoppings(self, cells: NDArray, matrices: NDArray) -> tuple[NDArray, NDArray]:
        """Those that the model's are in the given cell and gauge. No site may be left out."""
        spins, total = self.given.spins, Couplings(self.given.dimension, self.given.orbitals)
        orbital = (spins * self.site[:, None] + np.arange(spins)).ravel()
        basis = self.gauge.repeat(spins)[:, None] * block_diag(*self.axes)
        unshifted = matrices * np.exp(-2j * np.pi * (cells @ self.shift))[:, None, None]
        spread = basis @ unshifted[:, orbital[:, None], orbital] @ basis.conj().T
        cell, a, b = np.nonzero(spread)
        own = (cells[cell] + self.home[a // spins] - self.home[b // spins]) @ np.linalg.inv(self.repeat)
        whole = np.isclose(own, np.rint(own)).all(axis=1)
        total.add(np.rint(own[whole]), a[whole], b[whole], spread[cell, a, b][whole])
        return total.dense()

    def given_bonds(self, bonds: Bonds) -> Bonds:
        """All copies of the model's bonds, between orbitals or sites. A site that is left out has its own."""
        if self.model is self.given:
            return bonds
        spins, undo = self._spins(bonds), np.linalg.inv(self.repeat)
        orbital = (spins * self.site[:, None] + np.arange(spins)).ravel()  # negative where it is left out
        start, bond = np.nonzero(orbital[:, None] == bonds.start)
        # Of the copies of a bond's end, one lies a whole number of given cells away.
        row, end = np.nonzero(bonds.end[bond, None] == orbital)
        start = start[row]
        cells = (bonds.cells[bond[row]] + self.home[start // spins] - self.home[end // spins]) @ undo
        whole = np.isclose(cells, np.rint(cells)).all(axis=1)
        (alone,) = np.nonzero(orbital < 0)
        first, second = np.nonzero(alone[:, None] // spins == alone // spins)
        start, end = np.append(start[whole], alone[first]), np.append(end[whole], alone[second])
        cells = np.vstack([np.rint(cells[whole]), np.zeros((len(first), len(undo)))]).astype(np.int64)
        positions = self.given.positions
        vectors = cells @ self.given.lattice + positions[end // spins] - positions[start // spins]
        listed = Bonds(start, end, cells, np.linalg.norm(vectors, axis=1))
        return listed.where(np.lexsort([*cells.T[::-1], end, start]))

    def bonds_among(self, given: Bonds) -> Bonds:
        """The model's whole shells of which the given bonds hold every copy."""
        if not self.model.dimension:
            return given
        bonds = bonds_within(self.model, given.lengths.max())
        found = self._find(bonds, given)
        lacking = np.bincount(found[found >= 0], minlength=len(bonds)) < self.copies
        if not lacking.any():
            return bonds
        return bonds.where(bonds.lengths <= start_of_shell(bonds.lengths[lacking].min()))

    def folding(self, bonds: Bonds, given: Bonds, q: NDArray, pairing: bool) -> sparse.csr_array:
        """The isometry (given, bonds) that writes the model's field with momentum q in the given cell.

        Between bonds without spin it leaves the `axes` out.
        """
        found, spins = self._find(bonds, given), self._spins(bonds)
        (rows,) = np.nonzero(found >= 0)
        start, end = given.start[rows] // spins, given.end[rows] // spins
        at_end = self.gauge[end] * np.exp(2j * np.pi * (bonds.cells[found[rows]] @ self.shift))
        at_start = self.gauge[start] * np.exp(2j * np.pi * (self.home[start] @ (q + self._offset(pairing))))
        values = at_start * (at_end if pairing else at_end.conj()) / np.sqrt(self.copies)
        folding = sparse.csr_array((values, (rows, found[rows])), (len(given), len(bonds)))
        return self._turning(given, pairing) @ folding if spins > 1 and self.turns_spins else folding

    def site_folding(self, q: NDArray, pairing: bool) -> NDArray:
        """The same for densities or pairs on single sites: (given sites, sites)."""
        own = [np.arange(each.sites) for each in (self.model, self.given)]
        bonds, given = (
            Bonds(sites, sites, np.zeros((len(sites), len(q)), int), 0.0 * sites) for sites in own
        )
        return np.asarray(self.folding(bonds, given, q, pairing).toarray())

    def spin_turns(self, start: NDArray, end: NDArray, pairing: bool) -> NDArray:
        """What the `axes` do to a field between these given sites: (bonds, given spins t t', spins s s')."""
        at_end = self.axes[end] if pairing else self.axes[end].conj()
        return np.einsum("nts,nuv->ntusv", self.axes[start], at_end).reshape(len(start), 4, 4)

    def _turning(self, given: Bonds, pairing: bool) -> sparse.csr_array:
        """The same as a matrix between bonds with spin."""
        (start, t), (end, u) = np.divmod(given.start, 2), np.divmod(given.end, 2)
        rows = np.arange(len(given))
        values = self.spin_turns(start, end, pairing)[rows, 2 * t + u]
        columns = [given.find(2 * start + s, 2 * end + v, given.cells) for s, v in np.ndindex(2, 2)]
        places = (rows.repeat(4), np.transpose(columns).ravel())
        return sparse.csr_array((values.ravel(), places), (len(given),) * 2)

    def _offset(self, pairing: bool) -> NDArray:
        """Both partners of a pair are shifted. The shifts of a particle and a hole cancel."""
        return (2 if pairing else 0) * self.shift

    def _spins(self, bonds: Bonds) -> int:
        return bonds.orbitals // self.model.sites

    def _find(self, bonds: Bonds, given: Bonds) -> NDArray:
        """For each given bond, the one of `bonds` of which it is a copy; −1 if that is not among them."""
        spins = self._spins(bonds)
        (first, start_spin), (second, end_spin) = np.divmod(given.start, spins), np.divmod(given.end, spins)
        cells, site = given.cells @ self.repeat + self.home[second] - self.home[first], self.site.clip(min=0)
        found = bonds.find(spins * site[first] + start_spin, spins * site[second] + end_spin, cells)
        return np.where((self.site[first] == LEFT_OUT) | (self.site[second] == LEFT_OUT), -1, found)


def _rewritten(rewriting: Rewriting) -> Model:
    """The gauge must leave the pair hoppings real, and the axes the whole interaction alone."""
    given, kept = rewriting.given, _first_copies(rewriting)
    lattice = np.linalg.solve(rewriting.repeat, given.lattice)
    by_orbital = rewriting.gauge.repeat(given.spins)
    rephased = by_orbital.conj()[:, None] * given.hoppings * by_orbital
    if rewriting.turns_spins:
        axes = block_diag(*rewriting.axes)
        rephased = axes.conj().T @ rephased @ axes
    cells, hoppings = _terms(rewriting, given.cells, rephased)
    terms = given.interaction
    stacked = np.stack([terms.density, terms.exchange, terms.pair], axis=-1)
    interaction_cells, parts = _terms(rewriting, terms.cells, stacked)
    model = replace(
        given,
        lattice=lattice,
        positions=given.positions[kept] - rewriting.home[kept] @ lattice,
        names=(),
        cells=cells,
        hoppings=hoppings * np.exp(2j * np.pi * (cells @ rewriting.shift))[:, None, None],
        interaction=Interaction(interaction_cells, *np.moveaxis(parts, -1, 0)),
        phonons=given.phonons and _phonons(rewriting, given.phonons),
    )
    if not given.four_legs:
        return model

    def move(cells: NDArray, orbitals: NDArray) -> tuple[NDArray, NDArray]:
        site, spin = np.divmod(orbitals, given.spins)
        return cells @ rewriting.repeat + rewriting.home[site], given.spins * rewriting.site[site] + spin

    legs = given.four_legs.rephased(by_orbital.conj()).moved(move)
    removed_less_created = legs.cells[:, 2:].sum(axis=1) - legs.cells[:, :2].sum(axis=1)
    waves = np.exp(2j * np.pi * (removed_less_created @ rewriting.shift))
    return replace(model, four_legs=legs.times(waves / rewriting.copies) or None)


def _phonons(rewriting: Rewriting, given: Phonons) -> Phonons | None:
    """Each new cell gets all the oscillators of the given one, and they share the coupling.

    That makes several lattices of springs that do not touch. Together they mediate the same Π.
    """
    spins = rewriting.given.spins
    own = given.coupled.where((rewriting.site[given.coupled.orbitals // spins] != LEFT_OUT).all(axis=1))
    site, spin = np.divmod(own.orbitals, spins)
    cells = own.cells @ rewriting.repeat + rewriting.home[site]
    phases = rewriting.gauge[site] * np.exp(2j * np.pi * (cells @ rewriting.shift))
    values = own.values * phases[:, 0].conj() * phases[:, 1] / np.sqrt(rewriting.copies)
    links = Couplings(rewriting.given.dimension, own.count)
    links.add_matrices(own.link_cells @ rewriting.repeat, own.links)
    orbitals = spins * rewriting.site[site] + spin
    return Phonons(own.oscillator, cells, orbitals, values, *links.dense()) if len(values) else None


def _first_copies(rewriting: Rewriting) -> NDArray:
    """A given site for each of the model's."""
    sites, first = np.unique(rewriting.site, return_index=True)
    return first[sites != LEFT_OUT]


def _terms(rewriting: Rewriting, cells: NDArray, terms: NDArray) -> tuple[NDArray, NDArray]:
    """Terms (cell, orbital, orbital, …) between given orbitals, or sites: the model's cells and terms."""
    site, home, kept = rewriting.site, rewriting.home, _first_copies(rewriting)
    spins = terms.shape[1] // len(site)
    by_site = terms.reshape(len(cells), len(site), spins, len(site), -1)[:, kept].swapaxes(2, 3)
    cell, start, end = np.nonzero(by_site.any(axis=(3, 4)) & (site != LEFT_OUT))
    ends = cells[cell] @ rewriting.repeat + home[end] - home[kept[start]]
    origin = np.zeros((1, cells.shape[1]), dtype=np.int64)
    new_cells, new_cell = np.unique(np.vstack([ends, origin]), axis=0, return_inverse=True)
    out = np.zeros((len(new_cells), len(kept), spins, len(kept), by_site.shape[-1]), terms.dtype)
    out[new_cell.ravel()[:-1], start, :, site[end]] = by_site[cell, start, end]
    return new_cells, out.reshape(-1, len(kept) * spins, len(kept) * spins, *terms.shape[3:])
