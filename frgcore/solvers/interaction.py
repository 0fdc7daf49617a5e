"""The bare interaction in the bond basis of each channel, and what a discretisation does to it."""

from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds, bonds_within
from frgcore.basis.mesh import Mesh
from frgcore.errors import InputError
from frgcore.model.four_legs import FourLegs
from frgcore.model.frame import Frame
from frgcore.model.model import Model
from frgcore.model.shells import end_of_shell
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.solvers.channels import LEGS, C, D, P


class _Placing(NamedTuple):
    """For each channel and each element of `Model.four_legs`: (3, elements)."""

    longest: NDArray  # the length of the longer of its two bonds
    shares: NDArray  # how much of it starts in this channel


class PhononExchange(NamedTuple):
    """Π(ν, q) = Σ_j parts[j] ω_j² / (ν² + ω_j²), with the ω_j of `Phonons.frequencies`.

    It lies in the channel D, and in an antisymmetric vertex its negative lies in C.
    """

    carriers: NDArray  # (K,): the bonds to which phonons couple
    parts: NDArray  # (j, q, K, K)
    signs: dict[int, int]  # by channel

    @classmethod
    def of(cls, model: Model, bonds: Bonds, q: NDArray) -> "PhononExchange":
        assert model.phonons
        carriers, couplings = phonon_couplings(model, bonds, q)
        shares = model.phonons.shares(q, partial(lattice_rotations, model.lattice))
        signs = {D: 1, C: -1} if model.spin.antisymmetric else {D: 1}
        return cls(carriers, -couplings @ shares @ couplings.conj().mT, signs)

    def add_to(self, phi: NDArray, weights: NDArray) -> None:
        """Φ[q, channel, m, m'] += Σ_j weights[j] parts[j]"""
        for channel, sign in self.signs.items():
            phi[:, channel, self.carriers[:, None], self.carriers] += sign * np.tensordot(
                weights, self.parts, 1
            )


def phonon_couplings(model: Model, bonds: Bonds, q: NDArray) -> tuple[NDArray, NDArray]:
    """The K bonds to which phonons couple, and each oscillator's operator on them: (q, K, oscillators)."""
    assert model.phonons
    phonons = model.phonons.coupled
    carriers, row = np.unique(_phonon_bonds(model, bonds), return_inverse=True)
    couplings = np.zeros((len(q), len(carriers), phonons.count), complex)
    waves = np.exp(-2j * np.pi * (q @ phonons.cells[:, 0].T))
    np.add.at(couplings, (np.arange(len(q))[:, None], row, phonons.oscillator), phonons.values * waves)
    return carriers, couplings


def bare_channels(model: Model, bonds: Bonds, mesh: Mesh, q: NDArray) -> NDArray:
    """Φ(q) of the bare interaction at flat indices of the mesh."""
    return bare_at(model, bonds, mesh.momenta[q])


def bare_at(model: Model, bonds: Bonds, q: NDArray) -> NDArray:
    """Φ(q) of the bare interaction at reduced momenta, (len(q), 3, M, M). The bonds must `hold` it.

    Phonons count with Π(0).
    """
    phi = np.zeros((len(q), 3, len(bonds), len(bonds)), complex)
    _add_two_centre(model, bonds, q, phi)
    if model.four_legs:
        _add_four_legs(model, model.four_legs, bonds, q, phi)
    if model.phonons:
        exchange = PhononExchange.of(model, bonds, q)
        exchange.add_to(phi, np.ones(len(exchange.parts)))
    return phi


def bare_bonds(model: Model) -> Bonds:
    """The fewest whole shells that hold the bare interaction."""
    return bonds_within(model, _needed_length(model))


def hold(model: Model, bonds: Bonds) -> bool:
    """Whether each term joins two of these bonds in the channel in which it starts."""
    if model.phonons and _phonon_bonds(model, bonds).min() < 0:
        return False
    if not model.four_legs:
        return True
    return bool(_are_kept(model.four_legs, bonds)[_placing(model).shares > 0].all())


def require_held(model: Model, bonds: Bonds) -> None:
    if not hold(model, bonds):
        raise InputError(
            "method.bond_length: a four-leg term or a phonon of model.interactions does not join two of the "
            f"kept bonds, so it would be lost. It needs bond_length: {_rounded_up(_needed_length(model))}, "
            "and a mesh with room for those bonds."
        )


def reach_in_cells(model: Model) -> NDArray:
    """The most cells between two legs of a term, along each lattice vector."""
    return abs(_spans(model)[0]).max(axis=0, initial=0)


def truncations(model: Model, mesh: Mesh, bonds: Bonds | None) -> list[str]:
    """What the discretisation does to the interaction, for the user to read."""
    messages = []
    cells, strengths = _spans(model)
    if (wraps := (2 * abs(cells) > mesh.extent).any(axis=1)).any():
        messages.append(
            f"method.mesh: interactions as strong as {strengths[wraps].max():.3g} reach over "
            f"more than half of the {list(mesh.shape)} torus and wrap around it. Enlarge the mesh or "
            "shorten the interaction."
        )
    if bonds is not None and len((beyond := _beyond(model, mesh, bonds))[0]):
        lengths, strengths = beyond
        messages.append(
            f"method.bond_length: interactions as strong as {strengths.max():.3g} act "
            "over bonds that are not kept. They flow in their own channel but do not reach the other two. "
            f"bond_length: {_rounded_up(lengths.max())} keeps them all."
        )
    return messages


def strongest_beyond(model: Model, bonds: Bonds | None) -> float:
    """Of the terms that some channel cannot see with these bonds; without any, of all terms."""
    return float((_beyond(model, None, bonds) if bonds else _spans(model))[1].max(initial=0))


def _add_two_centre(model: Model, bonds: Bonds, q: NDArray, phi: NDArray) -> None:
    """Each part of `Interaction` joins two on-site bonds in one channel."""
    interaction = model.interaction
    waves = np.exp(2j * np.pi * (q @ interaction.cells.T))
    density, exchange, pair = (
        np.tensordot(waves, term, 1) for term in (interaction.density, interaction.exchange, interaction.pair)
    )
    first = model.spins * np.arange(model.sites)

    def add(channel: int, left: tuple[int, int], right: tuple[int, int], values: NDArray) -> None:
        rows, columns = (bonds.at_home[first + spins[0], first + spins[1]] for spins in (left, right))
        phi[:, channel, rows[:, None], columns] += values

    for s, t in product(range(model.spins), repeat=2):
        add(P, (s, t), (s, t), pair)
        add(C, (s, t), (s, t), exchange)
        add(D, (s, s), (t, t), density)
        if model.spin.antisymmetric:  # minus the crossed vertex
            add(P, (s, t), (t, s), -pair)
            add(D, (s, t), (s, t), -exchange)
            add(C, (s, s), (t, t), -density)


def _add_four_legs(model: Model, terms: FourLegs, bonds: Bonds, q: NDArray, phi: NDArray) -> None:
    """Φ(q)[m, m'] += exp(i q·T) V, where m starts at leg 1 in cell 0, and m' starts in cell T."""
    for channel, shares in enumerate(_placing(model).shares):
        here = shares > 0
        rows, columns = (found[here] for found in _bonds_of(terms, bonds, channel))
        waves = np.exp(2j * np.pi * (q @ terms.cells[here, LEGS[channel][2]].T))
        momenta = np.arange(len(q))[:, None]
        np.add.at(phi[:, channel], (momenta, rows, columns), waves * (shares * terms.values)[here])


@lru_cache(maxsize=4)
def _placing(model: Model) -> _Placing:
    """An element starts in the channel that needs the shortest bonds for it, and ties share it equally.

    That rule knows only the geometry, so each channel has all the symmetries of the whole.
    """
    assert model.four_legs
    longest = _longest(model, model.four_legs)
    tied = longest <= end_of_shell(longest.min(axis=0))
    return _Placing(longest, tied / tied.sum(axis=0))


def _longest(model: Model, terms: FourLegs) -> NDArray:
    """The length of the longer of each element's two bonds, in each channel: (3, elements)."""
    frame = Frame(model.lattice, model.positions, model.distances)
    cells, sites = terms.cells, terms.orbitals // model.spins

    def length(start: int, end: int) -> NDArray:
        return frame.lengths(cells[:, end] - cells[:, start], sites[:, start], sites[:, end])

    return np.array([np.maximum(length(*legs[:2]), length(*legs[2:])) for legs in LEGS])


def _needed_length(model: Model) -> float:
    of_phonons = float(_longest(model, model.phonons.outline())[D].max()) if model.phonons else 0.0
    if not model.four_legs:
        return of_phonons
    longest, shares = _placing(model)
    return max(float(longest[shares > 0].max()), of_phonons)


def _phonon_bonds(model: Model, bonds: Bonds) -> NDArray:
    """The index of the bond of each coupled entry, −1 where it is not kept."""
    assert model.phonons
    cells, orbitals = model.phonons.coupled.cells, model.phonons.coupled.orbitals
    return bonds.find(orbitals[:, 0], orbitals[:, 1], cells[:, 1] - cells[:, 0])


def _bonds_of(terms: FourLegs, bonds: Bonds, channel: int) -> list[NDArray]:
    """The indices of m and of m' for each element, −1 where the bond is not kept."""
    return [
        bonds.find(
            terms.orbitals[:, start], terms.orbitals[:, end], terms.cells[:, end] - terms.cells[:, start]
        )
        for start, end in (LEGS[channel][:2], LEGS[channel][2:])
    ]


def _are_kept(terms: FourLegs, bonds: Bonds) -> NDArray:
    """Whether both bonds of an element are, in each channel: (3, elements)."""
    return np.array([np.minimum(*_bonds_of(terms, bonds, channel)) >= 0 for channel in (P, C, D)])


def _spans(model: Model) -> tuple[NDArray, NDArray]:
    """The extent in cells (terms, d) and the strength of every term."""
    strength = model.interaction.strength
    cells, strengths = model.interaction.cells[np.nonzero(strength)[0]], strength[strength > 0]
    if model.outline:
        cells = np.concatenate([cells, np.ptp(model.outline.cells, axis=1)])
        strengths = np.concatenate([strengths, abs(model.outline.values)])
    return cells, strengths


def _beyond(model: Model, mesh: Mesh | None, bonds: Bonds) -> tuple[NDArray, NDArray]:
    """The terms that some channel cannot see: the bond length that each needs, and its strength."""
    strength = model.interaction.strength
    cell, i, j = np.nonzero(strength)
    cells = model.interaction.cells[cell]
    lost = bonds.find(model.spins * i, model.spins * j, cells, mesh) < 0
    frame = Frame(model.lattice, model.positions, model.distances)
    lengths, strengths = frame.lengths(cells, i, j)[lost], strength[cell, i, j][lost]
    if terms := model.outline:
        unseen = ~_are_kept(terms, bonds).all(axis=0)
        lengths = np.concatenate([lengths, _longest(model, terms).max(axis=0)[unseen]])
        strengths = np.concatenate([strengths, abs(terms.values[unseen])])
    return lengths, strengths


def _rounded_up(length: float) -> str:
    return f"{np.ceil(length * 100) / 100:g}"
