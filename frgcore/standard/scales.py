"""The energies that characterise a model, from the states that take part and from the interaction."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.model.model import Model
from frgcore.model.shells import atoms_at
from frgcore.standard.links import Links

_LEAST_WEIGHT = 0.03  # in the active bands, of the largest: a state of an atom with less takes no part
_UNITS_IN_BAND = 16  # the most: twice as many as on the square lattice
_UNITS_IN_INTERACTION = 25  # the most, so that the default threshold is at least twice the bare vertex
_TOUCHING = 0.01  # of the bands' span, which a small mesh may miss
_ROUNDING = 1e-9  # of the largest energy


def natural_unit(model: Model) -> float:
    """The weakest hopping on an electron's best path through the crystal, which is t on the usual lattices.

    Only states in the bands near μ count. Wider bands or a stronger interaction than usual raise it.
    """
    energies, states = np.linalg.eigh(model.hamiltonian(model.sample_momenta()))
    widths = np.ptp(energies, axis=0)
    nearest = _joined_bands(energies, 0.0)
    active = _joined_bands(energies, max(widths[nearest].max(), model.bare_strength()))
    atom = atoms_at(model.positions)
    hoppings = _within(model, atom.repeat(model.spins), states[:, :, active])
    bottleneck = Links.of_hoppings(replace(model, hoppings=hoppings), atom).bottleneck(atom.max() + 1)
    unit = max(
        bottleneck, widths[nearest].max() / _UNITS_IN_BAND, model.bare_strength() / _UNITS_IN_INTERACTION
    )
    return float(f"{unit:.10g}") or 1.0  # rounded, so that every machine gets the same


def active_bandwidth(model: Model) -> float:
    """The span of the bands at μ, or next to it, and of all that overlap them. A cluster's is that of all."""
    energies = model.energies(model.sample_momenta())
    if not model.dimension:
        return float(np.ptp(energies))
    widest = np.ptp(energies[:, _joined_bands(energies, 0.0)])
    return float(np.ptp(energies[:, _joined_bands(energies, _TOUCHING * widest)]))


def _joined_bands(energies: NDArray, gap: float) -> NDArray:
    """Whether each band is one that comes nearest to μ, or follows on those with no wider gap than this."""
    low, high = energies.min(axis=0), energies.max(axis=0)
    noise, distances = _ROUNDING * abs(energies).max(), np.maximum(low, -high).clip(min=0)
    group = np.cumsum([0, *(low[1:] - high[:-1] > gap + noise)])
    return np.isin(group, group[distances <= distances.min() + noise])


def _within(model: Model, atom: NDArray, states: NDArray) -> NDArray:
    """The hoppings among each atom's states that have weight in these `states` (k, orbital, band)."""
    density = np.einsum("kan,kbn->ab", states, states.conj()) * (atom[:, None] == atom)
    weights, local = np.linalg.eigh(density)
    idle = local[:, weights < _LEAST_WEIGHT * weights.max()]
    projector = np.eye(model.orbitals) - idle @ idle.conj().T
    return np.asarray(projector @ model.hoppings @ projector)
