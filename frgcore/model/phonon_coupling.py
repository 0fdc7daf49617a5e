"""The dimensionless coupling λ of the phonons: the mean of −N(0) Π(0) over the Fermi surface.

With A(k) = δ(H(k) − μ), and N(0) = ⟨tr A⟩,

    λ N(0) = −Σ Π(0)(1,2,3,4) A_32 A_41

in real space. For Holstein's mode that is λ = 2 g² N(0) / ω, with the N(0) of one spin.
"""

from functools import partial
from itertools import product

import numpy as np

from frgcore.model.bands.spectrum import zone_shape
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import lattice_rotations

_MESH_SHARE = 0.25  # of the usual number of momenta
# Of the Gaussian that stands for δ, in bandwidths over the mesh's side. A chain has the fewest levels.
_WIDTHS = {1: 3.0, 2: 1.0, 3: 0.5}
_NO_STATES = 1e-6  # N(0) × bandwidth
_AT_ONCE = 2**16  # momenta × oscillators²


def coupling_constant(model: Model) -> float:
    """Of a model on a lattice that has phonons; NaN without states at μ."""
    assert model.phonons and model.dimension
    shape, phonons = zone_shape(model, _MESH_SHARE), model.phonons.coupled
    k = np.indices(shape).reshape(len(shape), -1).T / shape
    energies, states = np.linalg.eigh(model.hamiltonian(k))
    span = np.ptp(energies) or 1.0
    width = _WIDTHS[model.dimension] * span / min(shape)
    weights = np.exp(-((energies / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
    if (density := weights.sum() / len(k)) * span < _NO_STATES:
        return np.nan
    rotations = partial(lattice_rotations, model.lattice)
    blocks = np.array_split(k, 1 + len(k) * phonons.count**2 // _AT_ONCE)
    static = np.concatenate([model.phonons.shares(each, rotations).sum(axis=0) for each in blocks])
    axes = tuple(range(len(shape)))
    spectral, projector = (
        np.fft.fftn(each.reshape(*shape, *each.shape[1:]), axes=axes, norm="forward")
        for each in ((states * weights[:, None]) @ states.conj().mT, static)
    )
    total = 0.0
    entries = list(zip(phonons.oscillator, phonons.cells, phonons.orbitals, phonons.values))
    # The first entry has the legs 1 and 3, and the second has 2 and 4, in every cell R.
    for (s, (at_1, at_3), (a1, a3), first), (t, (at_2, at_4), (a2, a4), second) in product(entries, repeat=2):
        if (link := projector[..., s, t]).any():
            forth = np.roll(spectral[..., a3, a2], at_3 - at_2, axes)
            back = np.roll(spectral[..., a1, a4], at_1 - at_4, axes).conj()
            total += (first * second * (link * forth * back).sum()).real
    return float(total / density)
