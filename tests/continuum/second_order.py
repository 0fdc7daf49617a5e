"""Pairing at second order in Hubbard's U, for any layer, written out with spin and without symmetry.

    V(1,2,3,4) = Γ(1,2,3,4) + Φ(1,2,3,4) − Φ(1,2,4,3)
    Φ(1,2,3,4) = −Γ(1,a,3,b) χ_bb'a'a(k1 − k3) Γ(b',2,a',4)
    χ_bb'a'a(q) = ∫₀^β dτ ⟨g_bb'(l + q, τ) g_a'a(l, β − τ)⟩,        g(τ) = exp(−Hτ) (1 − f(H))

Γ is the antisymmetric bare vertex. The temperature is one that the mesh resolves.
"""

import numpy as np
from contourpy import contour_generator
from scipy.ndimage import map_coordinates
from scipy.special import log_expit

from frgcore.basis.mesh import Mesh


def _hamiltonian(model, k):
    return np.kron(model.hamiltonian(k), np.eye(2 // model.spins))


def _bare(sites):
    same_site, one = np.kron(np.eye(sites), np.ones((2, 2))), np.eye(2 * sites)
    direct = np.einsum("ab,ac,bd->abcd", same_site, one, one)
    return direct - direct.swapaxes(2, 3)


def _bubble(model, side):
    """χ[b, b', a', a, q1, q2]"""
    n, beta = 2 * model.sites, side / 6
    energies, states = np.linalg.eigh(_hamiltonian(model, Mesh((side, side)).momenta))

    def green(tau):
        g = states * np.exp(-energies * tau + log_expit(beta * energies))[:, None] @ states.conj().mT
        return g.T.swapaxes(0, 1).reshape(n * n, side, side)

    x, weights = np.polynomial.legendre.leggauss(10)
    span = np.log1p(5 * beta)
    taus = np.expm1(span * (x + 1) / 2) / 10
    weights = np.tile(weights * span * (taus + 0.1) / 2, 2)
    taus = np.append(taus, beta - taus)
    g = np.array([green(tau) for tau in taus])
    forward, back = np.fft.fft2(g, norm="forward"), np.fft.ifft2(np.roll(g, len(x), axis=0))
    in_cells = forward.transpose(2, 3, 1, 0) * weights @ back.transpose(2, 3, 0, 1)
    return np.fft.ifft2(in_cells.transpose(2, 3, 0, 1), norm="forward").reshape(n, n, n, n, side, side)


def _pairs(model, side):
    """The middles of the pieces of each Fermi line, their weights, and the states at k and −k."""
    axis, found = (np.arange(side + 1) + 0.3) / side, []
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    for band, energies in enumerate(model.energies(grid).T):
        for line in contour_generator(axis, axis, energies.reshape(side + 1, -1)).lines(0):
            for k, length in zip((line[1:] + line[:-1]) / 2, np.linalg.norm(np.diff(line, axis=0), axis=1)):
                changes = model.energies(k + 1e-6 * np.eye(2))[:, band] - model.energies(k[None])[0, band]
                here, opposite = np.linalg.eigh(_hamiltonian(model, np.array([k, -k])))[1].mT
                levels = [band] if model.spinful else [2 * band, 2 * band + 1]
                weight = length * 1e-6 / np.linalg.norm(changes)
                found += [(k, weight, here[a], opposite[b]) for a in levels for b in levels]
    return map(np.array, zip(*found))


def eigenvalues(model, u, side=128, lines=24):
    """All λ, the largest first. With SU(2) symmetry a triplet comes three times."""
    bare, (k, weights, first, second) = _bare(model.sites), _pairs(model, lines)
    phi = -np.einsum("iakb,bcdaxy,cjdl->ijklxy", bare, _bubble(model, side), bare, optimize=True)
    momenta, point = np.unique(k, axis=0, return_inverse=True)
    vertex = u * np.einsum(
        "pi,pj,ijkl,rk,rl->pr", first.conj(), second.conj(), bare, first, second, optimize=True
    )
    for i, j, m, n in zip(*np.nonzero(abs(phi).max(axis=(4, 5)) > 1e-12)):
        for sign, third, fourth in ((1, first, second), (-1, second, first)):
            transfers = side * np.moveaxis(momenta[:, None] - sign * momenta, -1, 0)
            values = map_coordinates(phi[i, j, m, n], transfers, mode="grid-wrap")[point[:, None], point]
            legs = np.outer((first[:, i] * second[:, j]).conj(), third[:, m] * fourth[:, n])
            vertex += sign * u**2 * legs * values
    return np.linalg.eigvalsh(-np.sqrt(np.outer(weights, weights)) * vertex / 2)[::-1]
