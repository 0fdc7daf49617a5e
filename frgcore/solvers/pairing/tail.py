"""The part of the pairing vertex that a matrix between bonds lacks, between pairs on the Fermi surface.

The kink of χ(q) at 2k_F gives the particle-hole channels a tail that falls like a power of the distance. The
bonds cut it off, and so does the mesh's torus. With δχ the true bubble minus that of the flow, it is

    δΦ(q) = (the elements of Φ on the torus that lie beyond the bonds) + X δχ (1 − X δχ)⁻¹ X

for the whole vertex X of each ladder, spin and charge. δχ builds up at low scales, where X has come to rest.
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.jit import kernel
from frgcore.parallel import world
from frgcore.solvers.coarse.loops import NearGreen, needed_reach
from frgcore.solvers.pairing.far_loops import SINGLE
from frgcore.solvers.pairing.patches import FermiPairs
from frgcore.solvers.pairing.shell import FermiShell
from frgcore.solvers.pairing.torus import TorusChannels
from frgcore.solvers.tufrg.vertex import BondVertex

# Of the way to the pole of a ladder. A flow ends before it gets there, so more is an error of the tail.
NEAREST_TO_POLE = 0.8
_BLOCK = 2**19  # elements of δΦ that are worked on at once


def tail_on_pairs(shell: FermiShell, vertex: BondVertex, bonds: Bonds, smoothed: bool) -> NDArray:
    """√w ⟨p|δV|g p'⟩ √w' as [p, g, p'], in the sign and weight of the pairing vertex. Collective."""
    pairs, transfers, spin = shell.pairs, shell.transfers, shell.model.spin
    assert pairs
    torus = TorusChannels(shell.propagator, vertex, shell.loops)
    carriers, (in_c, in_d) = torus.carriers, _missing_channels(shell, vertex, torus, bonds, smoothed)
    channels = [(in_d, transfers.direct, False), (in_c, transfers.crossed, True)]
    direct, crossed = world().each(lambda channel: _scattering(pairs, carriers, *channel), channels)
    roots = np.sqrt(pairs.weight)
    return -spin.pair_factor * roots[:, None, None] * (direct + crossed) * roots


def _missing_channels(
    shell: FermiShell, vertex: BondVertex, torus: TorusChannels, bonds: Bonds, smoothed: bool
) -> NDArray:
    """δΦ_C and δΦ_D at the transfers, (2, q, m, m')."""
    loops, is_beyond = shell.loops, torus.is_beyond(bonds)
    whole, beyond, bubble = torus.whole(), torus.own() * is_beyond, torus.bubble(loops.weights, smoothed)
    if smoothed:  # the coarse flow ends early, and only what the bonds hold is continued from there
        reach = needed_reach(shell.propagator, vertex.mesh, vertex.bonds)
        end = NearGreen(shell.propagator, reach, symmetry=False).lowest
        bubble -= is_beyond * torus.bubble(loops.weights_below(end), smoothed)

    q, kept, size, exact = shell.transfers.q, torus.kept, len(torus.kept), shell.bubble
    missing = np.empty((2, len(q), size, size), SINGLE)
    step = max(1, _BLOCK // max(size**2, len(torus.cells)))

    def fill(first: int) -> None:
        block = slice(first, first + step)
        waves = np.exp(2j * np.pi * (q[block] @ torus.cells.T)).astype(SINGLE)
        half = np.tensordot(waves, bubble, 1)
        change = exact[block][:, kept[:, None], kept] - half - half.conj().mT
        of_spin = _ladder_change(np.tensordot(waves, whole[0], 1), change)
        missing[0, block] = np.tensordot(waves, beyond[0], 1) + of_spin
        if shell.model.spin.antisymmetric:
            missing[1, block] = -missing[0, block]
        else:  # the charge vertex is C − 2D
            of_charge = _ladder_change(np.tensordot(waves, whole[0] - 2 * whole[1], 1), change)
            missing[1, block] = np.tensordot(waves, beyond[1], 1) + (of_spin - of_charge) / 2

    world().each(fill, range(0, len(q), step))
    return missing


def _ladder_change(whole: NDArray, bubble: NDArray) -> NDArray:
    """X δχ (1 − X δχ)⁻¹ X for matrices (q, m, m'), with δχ scaled down where it comes too near to a pole."""
    step = whole @ bubble
    (near,) = np.nonzero(np.linalg.norm(step @ step, axis=(1, 2)) > NEAREST_TO_POLE**2)
    largest = np.linalg.eigvals(step[near]).real.max(axis=1)
    step[near] *= (NEAREST_TO_POLE / largest.clip(NEAREST_TO_POLE))[:, None, None]
    return np.linalg.solve(np.eye(step.shape[1], dtype=SINGLE) - step, step @ whole)


def _scattering(pairs: FermiPairs, bonds: Bonds, phi: NDArray, transfer: NDArray, crossed: bool) -> NDArray:
    """One channel's V(1, 2, 3, 4), with legs 1 and 2 in the wedge and 3 and 4 anywhere: [p, g, p'].

    In D the bond m runs from leg 1 to 3, and m' from 4 to 2. In C, which is `crossed`, 3 and 4 change places.
    """
    waves = np.exp(2j * np.pi * (pairs.k @ bonds.cells.T))[:, pairs.patch]
    at_k = pairs.first[..., bonds.start], pairs.first[..., bonds.end] * waves  # at the starts and the ends
    opposite = pairs.second[..., bonds.start], pairs.second[..., bonds.end] * waves.conj()
    on_m, on_other = (opposite, at_k) if crossed else (at_k, opposite)
    legs = at_k[0][0].conj(), on_m[1], on_other[0], opposite[1][0].conj()
    index = transfer[pairs.patch][:, :, pairs.patch]
    out = np.empty((len(pairs), index[0].size), complex)
    flat = (np.ascontiguousarray(leg.reshape(-1, len(bonds)), dtype=SINGLE) for leg in legs)
    _contract(phi, np.ascontiguousarray(index.reshape(out.shape)), *flat, out)
    return out.reshape(index.shape)


# out[p, r] = Σ_mm' start[p, m] end[r, m] Φ[transfer[p, r]][m, m'] other_start[r, m'] other_end[p, m']
@kernel
def _contract(
    phi: NDArray,
    transfer: NDArray,
    start: NDArray,
    end: NDArray,
    other_start: NDArray,
    other_end: NDArray,
    out: NDArray,
) -> None:
    row = np.empty_like(start[0])
    for p in range(len(start)):
        for r in range(len(end)):
            matrix, total = phi[transfer[p, r]], 0j
            row[:] = 0
            for m in range(len(row)):
                factor = start[p, m] * end[r, m]
                for n in range(len(row)):
                    row[n] += factor * matrix[m, n]
            for n in range(len(row)):
                total += row[n] * other_start[r, n] * other_end[p, n]
            out[p, r] = total
