"""Symmetries that hold up to a phase on each site."""

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model

_NOISE = 1e-8  # of the largest hopping


def time_reversal(model: Model) -> NDArray | None:
    """T with H(−k) = T H(k)* T†, if a spin flip with a phase φ on each site will do."""
    flip = model.spin.flip
    flips, k = np.kron(np.eye(model.sites), flip), generic_momenta(model)
    phases = site_phases(model, model.hamiltonian(-k), flips @ model.hamiltonian(k).conj() @ flips.conj().T)
    if phases is None:
        return None
    reversal = np.kron(np.diag(phases), flip)
    return reversal if model.interaction_keeps(reversal) else None


def generic_momenta(model: Model, count: int = 2) -> NDArray:
    """Some that no symmetry singles out."""
    return np.random.default_rng(0).random((count, model.dimension))


def site_phases(model: Model, wanted: NDArray, given: NDArray) -> NDArray | None:
    """A phase φ for each site with wanted = φ given φ†, if there is one. Both are (k, orbitals, orbitals)."""
    noise = _NOISE * abs(model.hoppings).max()
    if abs(wanted - given).max() <= noise:
        return np.ones(model.sites)
    # wanted_ij φ_j = φ_i given_ij: the phases minimise a quadratic form.
    by_site = (len(given), *(model.sites, model.spins) * 2)
    links = (given.conj() * wanted).reshape(by_site).sum(axis=(0, 2, 4))
    weights = (abs(given) ** 2).reshape(by_site).sum(axis=(0, 2, 3, 4))
    values, vectors = np.linalg.eigh(np.diag(2 * weights) - links - links.conj().T)
    null = vectors[:, values <= max(values[0], _NOISE * values[-1])]
    # Parts between which nothing hops each add a null vector, and a generic sum of them covers all sites.
    generic = 1 + np.random.default_rng(0).random(model.sites)
    phases = np.exp(1j * np.angle(null @ (null.conj().T @ generic)))
    by_orbital = phases.repeat(model.spins)
    return phases if abs(wanted - by_orbital[:, None] * given * by_orbital.conj()).max() <= noise else None
