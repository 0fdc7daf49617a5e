"""A gap on the Fermi surface: its value in each band, sheet by sheet and by the angle around each."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from frgcore.analysis.bond_basis import BondBasis
from frgcore.analysis.gap import in_momentum_space, singlet_and_triplet
from frgcore.analysis.symmetry.mode import in_phase
from frgcore.basis.fermi_surface import FermiSurface
from frgcore.basis.pinned import pinned_momenta
from frgcore.model.bands.zone import ZonePlane
from frgcore.model.couplings import box
from frgcore.model.model import Model
from frgcore.model.symmetry.invariance import fourier
from frgcore.model.symmetry.isometries import PAULI
from frgcore.model.symmetry.phases import time_reversal
from frgcore.standard.rewriting import LEFT_OUT, Rewriting

if TYPE_CHECKING:
    import xarray

Gap = Callable[[NDArray], NDArray]  # from reduced momenta to (k, μ, site, site)

PREFIX = "fermi_"  # of these variables in an analysis' dataset
_MESH_SHARES, _STEPS = {1: 1.0, 2: 0.25, 3: 0.1}, 8  # about 100² or 24³ momenta; towards the exact crossings
_SAME_LEVEL = 1e-9  # of the largest energy
_OWN_PARTNER = 0.1  # of the largest gap: a gap has a sign if no more than this pairs with another level
_REAL = 1e-6  # the imaginary part of a gap that is rounding
_CLEARANCE = 0.1  # weighs against a centre that lies on its sheet, as a van Hove point does
_HANDICAP_OF_MEAN = 1.1


def on_fermi_surface(basis: BondBasis, field: NDArray, written: Rewriting) -> dict[str, Any]:
    """For pairs at rest (bonds,). `written` leads from the model as it was written to that of the basis."""
    model, bonds = basis.model, basis.site_bonds
    surface = FermiSurface.of(model, _MESH_SHARES[model.dimension], _STEPS)
    if not len(surface):
        return {}
    energies, states = np.linalg.eigh(model.hamiltonian(surface.k))
    partners = partners_of(energies, surface.band)
    sheet = surface.sheet if model.dimension > 1 else np.arange(len(surface))
    # Of two bands that coincide throughout, as Kramers' pairs do, the first stands for both.
    repeats = np.bincount(sheet, partners.argmax(axis=1) == surface.band)[sheet] == 0
    lattice = np.linalg.solve(written.repeat, written.given.lattice)
    k, angle = _around_centres(surface.k, sheet, lattice)
    order = np.array([point for point in np.lexsort((angle, sheet)) if not repeats[point]])
    k, band, states = k[order], surface.band[order], states[order]
    shares = partners[order] / partners[order].sum(axis=1, keepdims=True)

    gap = partial(in_momentum_space, bonds.start, bonds.end, bonds.cells, singlet_and_triplet(basis, field))
    gaps, has_sign = in_bands(model, gap, k, band)
    slopes = [fourier(model.cells, 1j * along[:, None, None] * model.hoppings, k) for along in model.cells.T]
    velocity = np.einsum("kan,dkab,kbn,kn->kd", states.conj(), slopes, states, shares, optimize=True).real
    weights = np.einsum("kan,kn->ka", abs(states) ** 2, shares).reshape(len(k), model.sites, -1).sum(axis=2)
    by_site = np.where(written.site == LEFT_OUT, 0, weights[:, written.site]) / written.copies
    density = surface.weight[order] * partners[order].sum(axis=1)
    along = {
        "k": (("component",), (k + written.shift) @ written.repeat.T),
        "gap": (("part",), np.column_stack([gaps.real, gaps.imag])),
        "sheet": ((), np.unique(sheet[order], return_inverse=True)[1]),
        "angle": ((), angle[order]),
        "velocity": (("xyz",), velocity @ lattice),
        "density_of_states": ((), density / density.sum()),
        "orbital_weight": (("site",), by_site),
    }
    variables = {PREFIX + name: ((PREFIX + "point", *dims), values) for name, (dims, values) in along.items()}
    return variables | {PREFIX + "has_sign": has_sign}


def as_dataset(data: "xarray.Dataset") -> "xarray.Dataset":
    """Those variables of an analysis, under their short names, and with the gap as one number."""
    own = data[[name for name in map(str, data.data_vars) if name.startswith(PREFIX)]]
    own = own.rename({name: str(name).removeprefix(PREFIX) for name in (*own.data_vars, PREFIX + "point")})
    real, imaginary = own.gap.values.T
    gap = real if abs(imaginary).max() < _REAL else real + 1j * imaginary
    return own.assign(gap=("point", gap)).drop_vars("part")


def _around_centres(k: NDArray, sheet: NDArray, lattice: NDArray) -> tuple[NDArray, NDArray]:
    """The images of the momenta next to their sheet's centre, and their angles around it, from 0 to 2π.

    The centre is the sheet's mean, or a pinned momentum, whichever its points lie closest to.
    """
    d, reciprocal = k.shape[1], np.linalg.pinv(lattice).T
    k, angle = k - np.rint(k), np.zeros(len(k))
    for own in (sheet == each for each in np.unique(sheet) if d > 1):
        mean = np.angle(np.exp(2j * np.pi * k[own]).sum(axis=0)) / (2 * np.pi)
        centres = np.vstack([pinned_momenta(lattice), mean])
        steps = k[own] - centres[:, None]
        steps = (steps - np.rint(steps))[:, :, None] + box([-1] * d, [1] * d)  # [centre, point, image]
        distances = np.linalg.norm(steps @ reciprocal, axis=-1)
        # A pinned one is preferred, since the mean of a few points is not exactly its place.
        radii = distances.min(axis=2)
        spreads = radii.max(axis=1) - _CLEARANCE * radii.min(axis=1)
        spreads[-1] *= _HANDICAP_OF_MEAN
        best = int(spreads.round(6).argmin())
        nearest = steps[best, np.arange(own.sum()), distances[best].argmin(axis=1)]
        x, y = ZonePlane(lattice).axes @ (nearest @ reciprocal).T
        k[own], angle[own] = centres[best] + nearest, np.arctan2(y, x) % (2 * np.pi)
    return k, angle


def in_bands(model: Model, gap: Gap, k: NDArray, band: NDArray) -> tuple[NDArray, bool]:
    """⟨u|Δ T†|u⟩, which pairs u(k) with its time-reversed partner, relative to the largest.

    And whether it has a sign: without time reversal, or for a triplet within a Kramers doublet, it is |Δ|.
    """
    parts = gap(k)
    points = np.arange(len(k))
    if model.spinful:  # Δ = (ψ + d·σ) iσ_y
        by_spin = np.einsum("kmij,mst->kisjt", parts, PAULI @ (1j * PAULI[2]))
        delta = by_spin.reshape(len(k), model.orbitals, model.orbitals)
    else:
        delta = parts.sum(axis=1)
    energies, states = np.linalg.eigh(model.hamiltonian(k))
    row = states[points, :, band].conj()[:, None] @ delta
    reversal = time_reversal(model)
    if reversal is None:
        gaps, has_sign = np.linalg.norm(row[:, 0], axis=1), False
    else:
        elements = (row @ reversal.conj().T @ states)[:, 0] * partners_of(energies, band)
        sizes, own = np.linalg.norm(elements, axis=1), elements[points, band]
        has_sign = np.allclose(sizes, abs(own), atol=_OWN_PARTNER * sizes.max())
        gaps = own if has_sign else sizes
    if gaps.any():
        gaps = in_phase(gaps)
        gaps = gaps / abs(gaps).max()
    return gaps, has_sign


def partners_of(energies: NDArray, band: NDArray) -> NDArray:
    """Which levels (k, n) are degenerate with each momentum's own band."""
    own = energies[np.arange(len(band)), band, None]
    return abs(energies - own) <= _SAME_LEVEL * (abs(energies).max() or 1)
