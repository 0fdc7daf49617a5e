"""Pairing on the square lattice at second order in U, on the Fermi surface.

    λ Δ(k) = −U² ∮ dk' χ(k + k') Δ(k') / (4π² |v(k')|)

As in Raghu, Kivelson and Scalapino, arXiv:1002.0591. The first order repels a constant gap: it is left out.
"""

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq
from scipy.special import log_expit

# The characters of the turn by 90° and of the mirror y → −y.
IRREPS = {"A1": (1, 1), "A2": (1, -1), "B1": (-1, 1), "B2": (-1, -1)}


def lindhard(band, side, reach):
    """χ(q) = ∫₀^β dτ G(r, τ) G(r, β − τ), at a temperature that the mesh resolves, for |r| ≤ reach."""
    k, beta = 2 * np.pi * np.arange(side) / side, side / 6
    energies = band(k[:, None], k)

    def green(tau):
        return np.fft.ifft2(np.exp(-energies * tau + log_expit(beta * energies))).real

    x, weights = np.polynomial.legendre.leggauss(24)
    span = np.log1p(5 * beta)
    taus = np.expm1(span * (x + 1) / 2) / 10
    total = sum(w * span * (tau + 0.1) * green(tau) * green(beta - tau) for tau, w in zip(taus, weights))
    r = np.fft.fftfreq(side, 1 / side)
    return np.fft.fft2(total * (np.hypot(r[:, None], r) <= reach)).real


def eigenvalues(t_prime, mu, side=256, points=192, reach=np.inf):
    """The largest λ / U² of each irrep. The Fermi surface must be one loop around Γ or M."""

    def band(x, y):
        return -2 * (np.cos(x) + np.cos(y)) - 4 * t_prime * np.cos(x) * np.cos(y) - mu

    centre, angles = np.pi * (mu > 4 * t_prime), 2 * np.pi * (np.arange(points) + 0.5) / points
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    radii = np.array([brentq(lambda r, n=n: band(*(centre + r * n)), 0, np.pi / abs(n).max()) for n in rays])
    k = centre + radii[:, None] * rays
    slopes = abs(band(*(k + 1e-6 * rays).T) - band(*(k - 1e-6 * rays).T)) / 2e-6
    roots = np.sqrt(radii / slopes / (2 * np.pi * points))
    transfers = np.moveaxis(k[:, None] + k, -1, 0) * side / (2 * np.pi)
    kernel = (
        -roots[:, None] * map_coordinates(lindhard(band, side, reach), transfers, mode="grid-wrap") * roots
    )
    turn, mirror = np.roll(np.eye(points), points // 4, axis=0), np.eye(points)[::-1]
    projectors = {"E": (np.eye(points) - turn @ turn) / 2}
    for name, (turned, mirrored) in IRREPS.items():
        rotations = sum(np.linalg.matrix_power(turned * turn, n) for n in range(4))
        projectors[name] = rotations @ (np.eye(points) + mirrored * mirror) / 8
    projectors["A1"] -= np.outer(roots, roots) / (roots @ roots)
    return {name: np.linalg.eigvalsh(each @ kernel @ each)[-1] for name, each in projectors.items()}
