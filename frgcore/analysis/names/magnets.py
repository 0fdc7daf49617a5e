"""Magnets, by the angles between neighbouring moments and by the spin splitting of their bands."""

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.instability import Instability
from frgcore.analysis.moments import atom_totals, carries_moment, connecting_bonds, reach_of
from frgcore.analysis.states import OrderPattern, star_arms
from frgcore.analysis.symmetry.fields import matrices_at
from frgcore.basis.bonds import Bonds
from frgcore.model.couplings import box
from frgcore.model.hoppings import spin_averaged
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.model.symmetry.phases import generic_momenta

_COSINE_SLACK = 0.1  # by which the cosine between two moments may miss that of a named angle
_COMPENSATED = 0.1  # |Σ m| / Σ |m|
_OPPOSITE = 0.1  # of the largest moment, from which one that points against it makes a ferrimagnet
_COLLINEAR = 0.25  # the moments across their main axis, as a share of those along it
_ROUND = 0.7  # the ratio of the axes of a spiral's ellipse
_ON_ATOMS = 0.1  # the weight that the moments must keep when each atom's orbitals are summed
_PROBE = 0.05  # the exchange field that tests for spin splitting, in bandwidths
_PROBED_MOMENTA = 6
_SPLIT = 1e-3  # of that field: the least splitting that counts
_JOINED = 0.05  # of the splitting: how well a rotation must map one spin's bands on the other's


def likely_magnet(instability: Instability, label: str, patterns: list[OrderPattern]) -> list[OrderPattern]:
    """Those that may be the lowest. 120° order is preferred, as its moments are all equal."""
    names = [magnet_name(instability, label, pattern) for pattern in patterns]
    if "120°" in names:
        return [patterns[names.index("120°")]]
    # On hexagonal lattices, triple-q states often beat the stripe.
    return [] if "stripe" in names and len(star_arms(instability)) > 2 else patterns


def magnet_name(instability: Instability, label: str, pattern: OrderPattern) -> str | None:
    if label == "spin bond order":
        return None
    if len(pattern.momenta) > 1:
        return f"{pattern.form.partition(',')[0]} SDW"
    basis, q = instability.basis, instability.q
    # Either way (site bonds, xyz).
    if basis.model.spinful:
        field = basis.components("SDW", pattern.fields[0, 0])[:, 1:]
    else:
        field = pattern.fields[0].T
    if not q.any() and _splits_like_an_altermagnet(instability, field):
        return "altermagnet"
    amplitudes = atom_totals(basis, field)
    if np.linalg.norm(amplitudes) ** 2 < _ON_ATOMS:
        return None
    if not q.any() and _net_share(amplitudes) > _COMPENSATED:
        return _magnetised(label, amplitudes.real)
    return _compensated(instability, label, amplitudes)


def _magnetised(label: str, moments: NDArray) -> str | None:
    """The name of a magnet at q = 0 whose moments (sites, xyz) do not cancel."""
    if label == "SDW" or not _is_collinear(moments):
        return None
    along = moments @ moments[np.linalg.norm(moments, axis=1).argmax()]
    if along.min() < -_OPPOSITE * along.max():
        return "ferrimagnet"
    return "ferromagnet" if label == "FM" else None


def _compensated(instability: Instability, label: str, amplitudes: NDArray) -> str | None:
    """The moment of an atom in cell X is Re amplitudes[atom] exp(i q·X)."""
    model, q = instability.basis.model, instability.q
    (atoms,) = np.nonzero(carries_moment(amplitudes))
    amplitudes, bonds = amplitudes[atoms], connecting_bonds(model, atoms)
    if not instability.standing and not _turn_on_circles(amplitudes):
        return None
    cosines = _cosines(amplitudes, bonds, q)

    def near(value: float) -> NDArray:
        return (abs(cosines - value) < _COSINE_SLACK).all(axis=0)

    if len(bonds) and near(-0.5).all() and label != "incommensurate SDW":
        return "120°"
    if not instability.standing:
        return "spiral"
    if len(bonds) and near(-1).all():
        return "Néel"
    if model.dimension > 1 and q.any() and (near(1) | near(-1)).all() and near(-1).any():
        return "stripe" if reach_of(model, atoms, bonds, near(1)) == 1 else None
    return None


def _turn_on_circles(amplitudes: NDArray) -> bool:
    """Whether each Re A exp(iφ) runs on a nearly round ellipse. Its squared axes are (|A|² ± |A·A|) / 2."""
    squares, sizes = abs((amplitudes**2).sum(axis=1)), (abs(amplitudes) ** 2).sum(axis=1)
    too_flat = sizes - squares < _ROUND**2 * (sizes + squares)
    return not too_flat.any()


def _cosines(amplitudes: NDArray, bonds: Bonds, q: NDArray) -> NDArray:
    """Between the moments at the two ends of each bond, in a few cells: (cells, bonds)."""
    waves = np.exp(2j * np.pi * (box([0] * len(q), [2] * len(q)) @ q))[:, None, None]
    here = (waves * amplitudes[bonds.start]).real
    there = (waves * amplitudes[bonds.end] * np.exp(2j * np.pi * (bonds.cells @ q))[:, None]).real
    return (here * there).sum(axis=-1) / np.linalg.norm(here, axis=-1) / np.linalg.norm(there, axis=-1)


def _splits_like_an_altermagnet(instability: Instability, field: NDArray) -> bool:
    """Whether the bands of the two spins differ, and a rotation maps them onto each other.

    A translation or an inversion that joins opposite moments would make them equal at k, or at k and −k.
    As is usual for this name, spin-orbit coupling is left out.
    """
    basis, model = instability.basis, instability.basis.model
    if model.dimension < 2 or not _is_collinear(field):
        return False
    model = spin_averaged(model)
    axis = np.linalg.eigh((field.conj().T @ field).real)[1][:, -1]
    probe = _PROBE * np.ptp(model.band_edges())

    def bands(k: NDArray, spin: int) -> NDArray:
        return np.linalg.eigvalsh(
            model.hamiltonian(k) + spin * probe * matrices_at(basis.site_bonds, field @ axis, k)
        )

    k = generic_momenta(model, _PROBED_MOMENTA)
    up = bands(k, 1)
    splitting = min(abs(up - bands(sign * k, -1)).max() for sign in (1, -1))
    mismatch = min(abs(up - bands(k @ rotation, -1)).max() for rotation in lattice_rotations(model.lattice))
    return bool(splitting > _SPLIT * probe and mismatch < _JOINED * splitting)


def _net_share(moments: NDArray) -> float:
    return float(np.linalg.norm(moments.sum(axis=0)) / np.linalg.norm(moments, axis=1).sum())


def _is_collinear(vectors: NDArray) -> bool:
    _, across, along = np.linalg.eigvalsh((vectors.conj().T @ vectors).real)
    return bool(across < _COLLINEAR**2 * along)
