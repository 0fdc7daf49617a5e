"""The integrals along lines against dense sums, and the rational propagator against the inverse."""

import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, KAGOME, RASHBA, on_rungs, random_model
from scipy.special import ellipk

from frgcore.basis.bonds import bonds_within
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.solvers.continuum import zone
from frgcore.solvers.continuum.integrals import Accuracy
from frgcore.solvers.continuum.lines import along_lines
from frgcore.solvers.continuum.loops import PointLoops, Transfer
from frgcore.solvers.continuum.rational import Rounding, rational_green
from frgcore.solvers.continuum.rungs import Sums
from frgcore.solvers.continuum.scalar_lines import scalars_along_lines
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.regulators import Regulator

T2G = {"name": "t2g", "t_prime": 0.2, "t_delta": 0.1, "mu": 0.6}
MODELS = {  # with the degree of the denominator
    "graphene": (GRAPHENE, [2, 2]),
    "kagome, whose flat band adds no degree": (KAGOME, [1, 1]),
    "Rashba": (RASHBA, [2, 2]),
    "written out with spins": (HUBBARD | {"spinful": True}, [1, 1]),
    "Kramers pairs": (T2G | {"spinful": True, "spin_orbit": 0.3}, [3, 3]),
    "no symmetry": (random_model(1, 2, True), [4, 4]),
}


def built(section):
    return build_model(parse_model(section))


def summed(coefficients, k):
    steps = np.indices(coefficients.shape[:2]).reshape(2, -1).T - np.array(coefficients.shape[:2]) // 2
    return np.tensordot(
        np.exp(2j * np.pi * k @ steps.T), coefficients.reshape(-1, *coefficients.shape[2:]), 1
    )


@pytest.mark.parametrize("name", MODELS)
def test_the_ratio_of_polynomials_is_the_propagator(name):
    model, k = built(MODELS[name][0]), np.random.default_rng(0).random((50, 2))
    green = rational_green(BarePropagator(model))
    assert green.denominator_hops.tolist() == MODELS[name][1]
    ratio = summed(green.at(0.01).numerator, k) / summed(green.at(0.01).denominator, k)[:, None, None]
    assert abs(ratio - np.linalg.inv(0.01j * np.eye(model.orbitals) - model.hamiltonian(k))).max() < 1e-8


def test_bands_that_nearly_coincide_end_the_ratio_early():
    apart, close = (rational_green(BarePropagator(built(RASHBA | {"alpha": alpha}))) for alpha in (0.5, 1e-7))
    assert apart.is_accurate_at(1e-7) and close.is_accurate_at(1e-3) and not close.is_accurate_at(1e-7)


def test_rounding_is_harmful_where_bands_run_side_by_side():
    green = on_rungs(built(RASHBA | {"alpha": 1e-7}))
    assert green.rounding.is_harmless(-15) and not green.rounding.is_harmless(-25)


def test_bands_that_only_cross_keep_the_ratio_far_below_its_bound():
    """The folded Fermi surface crosses itself. Its Cooper loop is still the density of states."""
    model, rung = built({"name": "hubbard", "mu": -1.0, "supercell": [2, 2]}), -25
    bonds, green = bonds_within(model, 0), on_rungs(model)
    frequency, only = green.rungs.frequency(rung), Sums(range(rung, rung + 1), np.eye(1))
    assert green.rounding.is_harmless(rung) and not green.rational.is_accurate_at(30 * frequency)
    loop = PointLoops(green, bonds).summed([Transfer(True, (0.0, 0.0))], only, *np.indices((4, 4)))
    assert frequency * loop.sum() / 4 == pytest.approx(ellipk(1 - 1 / 16) / (2 * np.pi**2), rel=1e-3)


@pytest.mark.parametrize("name", ["kagome, whose flat band adds no degree", "Rashba"])
def test_moments_give_the_loops_of_whole_matrices(name, monkeypatch):
    model = built(MODELS[name][0])
    bonds, q = bonds_within(model, 0.6), [(0.0, 0.0), (0.5, 0.0), (0.31, 0.17)]
    transfers = [Transfer(pairing, each) for pairing in (True, False) for each in q]

    def deepest():
        loops = PointLoops(on_rungs(model, Accuracy(2e-4)), bonds)
        return loops.summed(transfers, Sums(range(-8, -7), np.ones((1, 1))), *np.indices((len(bonds),) * 2))

    by_moments = deepest()
    monkeypatch.setattr(Rounding, "_is_harmless", lambda *_: False)
    assert 0 < np.exp(-8 * Regulator.widest_spacing) * abs(by_moments - deepest()).max() < 1e-4


def test_no_pole_hides_among_others():
    """Four bands whose poles lie in pairs on both axes, where the sums over them cancel."""
    rng, p = np.random.default_rng(1), 2 * np.pi * np.arange(3000) / 3000
    centres = rng.choice([-1, 1], (150, 1)) * (2 + rng.uniform(-0.7, 0.7, (150, 4))) + 0.02j
    bands = np.stack([np.ones_like(centres), centres, np.ones_like(centres)], axis=1)
    inverse = 1 / (centres[:, :, None] + 2 * np.cos(p))

    matrices = bands[..., None] * np.eye(4)
    got = along_lines(np.stack([matrices, matrices.conj()], axis=1), np.array([[0, 0]]), 0)
    assert got[:, 0, 0] == pytest.approx((abs(inverse[:, 0]) ** 2).mean(axis=1), rel=1e-4)

    products = np.array([np.convolve(np.convolve(a, b), c) for a, b, c, _ in bands.mT])
    got = np.zeros((150, 1), complex)
    scalars_along_lines(np.stack([products, products.conj()], axis=1)[..., None], 0, 0, got)
    assert got[:, 0] == pytest.approx((abs(inverse[:, :3].prod(axis=1)) ** 2).mean(axis=1), rel=1e-4)


def with_ligands(count, seed):
    """One band near μ, which hybridises with many remote ones."""
    rng, axes = np.random.default_rng(seed), ([1, 0], [0, 1])
    hoppings = [{"R": cell, "i": 0, "j": 0, "t": -1} for cell in axes]
    for i in range(1, count):
        hoppings += [{"R": cell, "i": i, "j": i, "t": rng.uniform(-0.4, 0.4)} for cell in axes]
        hoppings.append({"R": [0, 0], "i": i, "j": i, "t": rng.choice([-1, 1]) * rng.uniform(4, 10)})
        hoppings.append({"R": axes[i % 2], "i": 0, "j": i, "t": rng.uniform(0.1, 0.4)})
    geometry = {"lattice": list(axes), "positions": [[0, 0, 0.1 * i] for i in range(count)]}
    return built({"name": "tight_binding", "hoppings": hoppings, "mu": -0.4, **geometry})


def test_cut_polynomials_give_the_propagator_between_few_of_many_orbitals():
    model, k = with_ligands(40, seed=2), np.random.default_rng(0).random((50, 2))
    green = rational_green(BarePropagator(model, idle=np.arange(40) > 1))
    assert green.denominator_hops.max() < 18
    ratio = summed(green.at(1e-5).numerator, k) / summed(green.at(1e-5).denominator, k)[:, None, None]
    exact = np.linalg.inv(1e-5j * np.eye(40) - model.hamiltonian(k))[:, :2, :2]
    assert (abs(ratio - exact).max(axis=(1, 2)) < 1e-7 * abs(exact).max(axis=(1, 2))).all()


def test_half_of_an_even_axis_gives_the_whole_integral(monkeypatch):
    model = built(T2G)
    bonds = bonds_within(model, 1.01)
    transfers = [
        Transfer(pairing, q) for pairing in (True, False) for q in [(0.0, 0.0), (0.0, 0.3), (0.5, 0.17)]
    ]

    def deep():
        loops = PointLoops(on_rungs(model, Accuracy(2e-5)), bonds)
        return loops.summed(transfers, Sums(range(-8, -7), np.ones((1, 1))), *np.indices((len(bonds),) * 2))

    halved = deep()
    monkeypatch.setattr(zone, "_is_even", lambda terms: np.zeros(len(terms), bool))
    assert 0 < np.exp(-8 * Regulator.widest_spacing) * abs(halved - deep()).max() < 1e-5
