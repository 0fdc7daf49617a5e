"""Kernels that no literal flow reaches in full, each against its equation."""

import numpy as np
import pytest

from frgcore.basis.bonds import bonds_within
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.model.spin import SPINLESS, SU2
from frgcore.solvers.dressed.frequencies import FrequencyGrid
from frgcore.solvers.dressed.self_energy import close_legs
from frgcore.solvers.npatch.loops import _multiply
from frgcore.solvers.npatch.solver import _dot
from frgcore.solvers.propagators import resolution


def random(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_the_histogram_keeps_the_average_of_any_parabola():
    positions, weights = 1200 + 40 * random(0, 3, 50).real, np.array([0.2, 0.3, 0.5])
    counts = resolution._binned(positions, weights)
    for power in range(3):
        expected = weights @ ((positions - 1200) ** power).sum(axis=1)
        assert counts @ (np.arange(len(counts)) - 1200) ** power == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("spin", "direct", "crossed"), [(SU2, 2, -1), (SPINLESS, 1, 0)])
def test_closing_two_legs(spin, direct, crossed):
    bonds = bonds_within(build_model(parse_model({"name": "graph", "edges": [[0, 1], [1, 2]], "mu": 0})), 1)
    grid, outer, nodes = FrequencyGrid(5, 1.0), np.array([0.0, 0.7]), np.array([0.4, -1.3])
    phi, lines = random(1, 5, 3, len(bonds), len(bonds)), random(2, 2, 3, 3)
    ends = np.einsum("ma,mb->mab", np.eye(3)[bonds.start], np.eye(3)[bonds.end])

    def vertex(pairing, exchange, density):
        p, c, d = (
            grid.interpolate(phi[:, i], np.array(w)) for i, w in enumerate((pairing, exchange, density))
        )
        return (
            np.einsum("mab,mn,ncd->abcd", ends, p, ends)
            + np.einsum("mad,mn,ncb->abcd", ends, c, ends)
            + np.einsum("mac,mn,ndb->abcd", ends, d, ends)
        )

    expected = np.zeros((2, 3, 3), complex)
    for i, nu in enumerate(outer):
        for omega, line in zip(nodes, lines):
            expected[i] += direct * np.einsum("abcd,db->ac", vertex(nu + omega, nu - omega, 0.0), line)
            expected[i] += crossed * np.einsum("abdc,db->ac", vertex(nu + omega, 0.0, nu - omega), line)
    assert abs(close_legs(phi, bonds, spin, grid, outer, nodes, lines) - expected).max() < 1e-12


def test_the_product_of_a_patchs_two_lines():
    inside, partners, weights = random(3, 4, 3, 4, 5), random(4, 4, 2, 2, 5), random(5, 4, 2, 2, 2, 2)
    classes, total = np.array([[0, 1], [2, 0]]), np.zeros((2, 2, 2, 2, 5), complex)
    _multiply(inside, partners, weights, classes, total)
    by_pair = inside[:, classes].reshape(4, 2, 2, 2, 2, 5)
    assert abs(total - np.einsum("sabcd,sbdact,sdbt->abcdt", weights, by_pair, partners)).max() < 1e-12


@pytest.mark.parametrize("flipped", [False, True])
def test_leg_four_is_shared_among_its_patches(flipped):
    """Of two mesh points, the first lies in patch 0 and the second on the border of patches 1 and 2."""
    half, right, phases = random(6, 3, 4, 2, 6), random(7, 3, 3, 2, 2, 2, 6), random(8, 3, 2)
    fourth, weights = np.array([[0, 1, 1], [1, 0, 0], [1, 1, 0]]), np.array([1, 0.5, 0.5])
    out = np.zeros((3, 3, 4, 2, 2), complex)
    parts = np.array([0, 1, 3]), np.arange(3), weights, phases
    _dot(np.stack([half, -1j * half]).view(float), right.view(float), fourth, *parts, flipped, out)

    shares = np.array([[1, 0, 0], [0, 0.5, 0.5]])[fourth]
    second = right.transpose(1, 0, 3, 2, 4, 5) if flipped else right
    expected = np.einsum("yzp,pd,pb,yrbt,zpcdbt->yzrcd", shares, phases.conj(), phases, half, second.conj())
    assert abs(out - expected).max() < 1e-12
