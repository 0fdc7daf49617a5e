"""Loops without a mesh, and riders, each against its counterpart on a mesh."""

from functools import reduce

import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, KAGOME, RASHBA, on_rungs, random_model, tufrg
from scipy.special import ellipk

from frgcore.basis.bonds import bonds_within
from frgcore.basis.group import Group
from frgcore.basis.mesh import Mesh
from frgcore.config.point import parse_model, parse_point
from frgcore.flow.adaptive import integrate_adaptive
from frgcore.flow.state import State
from frgcore.model.build import build_model
from frgcore.solvers.channels import C, D, P
from frgcore.solvers.coarse.loops import NearGreen, SmoothedLoops, needed_reach
from frgcore.solvers.continuum.integrals import Accuracy
from frgcore.solvers.continuum.loops import PointLoops, Transfer
from frgcore.solvers.continuum.rungs import Sums
from frgcore.solvers.continuum.scalar_lines import scalars_along_lines
from frgcore.solvers.continuum.squaring import moments_by_squaring
from frgcore.solvers.policy import Policy
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.regulators import Regulator
from frgcore.solvers.riders.branches import flowing_branches
from frgcore.solvers.riders.contest import Contest, Leader
from frgcore.solvers.riders.crosstalk import Tape
from frgcore.solvers.riders.ladders import ladder_change
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.track import Track
from frgcore.solvers.search.search import Peak
from frgcore.solvers.tufrg.loops import BondLoops
from frgcore.solvers.tufrg.solver import TufrgSolver

MODELS = {
    "residues": (HUBBARD, 2.01, (6, 6)),
    "long hops": ({"name": "triangular", "t_prime": 0.1, "mu": 1.0}, 1.8, (6, 6)),
    "two orbitals": (RASHBA, 1.0, (4, 4)),
    "three orbitals": (KAGOME, 0.51, (4, 4)),
    "nine orbitals": (HUBBARD | {"supercell": [3, 3]}, 0.0, (2, 2)),
    "no symmetry": (random_model(1, 2, True), 0.9, (4, 3)),
    "ribbon": (GRAPHENE | {"supercell": [1, 5], "boundary": ["infinite", "open"]}, 0.6, (10,)),
    "chain": ({"name": "chain", "t_prime": 0.2, "mu": 0.3}, 3, (10,)),
    "cubic": ({"name": "cubic", "t_prime": 0.1, "mu": 0.3}, 1.0, (3, 3, 3)),
    "cluster": (HUBBARD | {"supercell": [2, 2], "boundary": "open"}, 1.0, ()),
}


def built(section):
    return build_model(parse_model(section))


def descend(model, bonds, transfers, rung, **accuracy):
    loops = PointLoops(on_rungs(model, Accuracy(**accuracy)), bonds)
    only = Sums(range(rung, rung + 1), np.ones((1, 1)))
    return loops.summed(transfers, only, *np.indices((len(bonds),) * 2))[:, 0]


@pytest.mark.parametrize("name", MODELS)
def test_loops_equal_those_of_a_fine_mesh(name):
    section, length, shape = MODELS[name]
    model, mesh, rung = built(section), Mesh(shape), -1 if len(shape) == 3 else -2
    bonds, q = bonds_within(model, length), np.array([0, mesh.size - 2]) % mesh.size
    refine = (1, 40, 40, 24)[len(shape)]
    expected = BondLoops(BarePropagator(model), mesh, bonds, q).sharp(
        np.exp(rung * Regulator.widest_spacing), refine
    )
    transfers = [Transfer(pairing, tuple(mesh.momenta[each])) for pairing in (True, False) for each in q]
    got = descend(model, bonds, transfers, rung, tolerance=1e-4).reshape(expected.shape)
    assert abs(got - expected).max() < 3e-5 * abs(expected).max()


def denominators(rng, bands, frequency):
    """terms[line, d or d′, r, 0] for Π (±iω − ε), with random bands ε that hop by one cell."""
    terms = np.empty((40, 2, 2 * bands + 1, 1), complex)
    for line, which in np.ndindex(40, 2):
        hops, centres = np.exp(2j * np.pi * rng.random(bands)), rng.normal(size=bands)
        factors = [[t, (1j if which else -1j) * frequency - e, t.conjugate()] for t, e in zip(hops, centres)]
        terms[line, which, :, 0] = reduce(np.convolve, factors)
    return terms


@pytest.mark.parametrize(("bands", "order"), [(2, 1), (2, 11), (4, 9)])
def test_squaring_gives_the_moments_of_a_fine_sum(bands, order):
    terms, p = denominators(np.random.default_rng(5), bands, 0.05), 2 * np.pi * np.arange(2000) / 2000
    values = terms[..., 0] @ np.exp(1j * np.outer(np.arange(-bands, bands + 1), p))
    expected = 1 / values.prod(axis=1) @ np.exp(1j * np.outer(p, np.arange(-order, order + 1))) / len(p)
    got = np.zeros_like(expected)
    assert not moments_by_squaring(terms, order, got).any()
    assert (abs(got - expected).max(axis=1) < 1e-7 * abs(expected).max(axis=1)).all()


@pytest.mark.parametrize("frequency", [1e-2, 1e-4, 1e-6, 1e-8])
def test_where_poles_pinch_the_line_no_digits_are_lost(frequency):
    """With ε = 2 cos 2p + e, the mean of 1 / (ε² + ω²) is |Im 1 / √((iω − e)² − 4)| / ω."""
    centres = np.linspace(-1.9, 1.9, 40)
    terms = np.zeros((len(centres), 2, 5, 1), complex)
    terms[:, :, ::4], terms[:, :, 2, 0] = 1, centres[:, None] + [1j * frequency, -1j * frequency]
    got = np.zeros((len(centres), 1), complex)
    scalars_along_lines(terms, 0, 0, got)
    expected = abs((1 / np.sqrt((1j * frequency - centres) ** 2 - 4)).imag) / frequency
    np.testing.assert_allclose(got[:, 0], expected, rtol=2e-5)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_ladder_is_summed_as_by_lapack(kind):
    rng = np.random.default_rng(6)
    whole, delta = rng.normal(size=(2, 3, 2, 1, 7, 7 * np.dtype(kind).itemsize // 8)).view(kind)
    delta[0] = np.linalg.solve(whole[0], np.eye(7) + np.roll(np.eye(7), 1, 0))  # only pivoting gets through
    change, growth = ladder_change(whole, delta)
    np.testing.assert_allclose(change, np.linalg.inv(np.eye(7) - whole @ delta) @ whole - whole, atol=1e-10)
    squares = (np.linalg.eigvals(whole @ delta) ** 2).sum(axis=(1, 3))
    assert growth == pytest.approx(np.sqrt(abs(squares).max()))


@pytest.mark.parametrize("spinful", [False, True])  # written out, every pole is a double one
@pytest.mark.parametrize("mu", [-1.0, -3.999])  # the pocket at −3.999 is 1% of the zone wide
def test_the_cooper_loop_at_1e_9_is_the_density_of_states(mu, spinful):
    model, rung = built({"name": "hubbard", "mu": mu, "spinful": spinful}), -35
    loop = descend(model, bonds_within(model, 0), [Transfer(True, (0.0, 0.0))], rung)
    density = ellipk(1 - mu**2 / 16) / (2 * np.pi**2)
    assert np.exp(rung * Regulator.widest_spacing) * loop[0, 0, 0] == pytest.approx(density, rel=7e-4)


@pytest.mark.parametrize("section", [GRAPHENE, RASHBA, KAGOME, random_model(2, 2)])
def test_smoothing_changes_no_loop_that_decays_within_the_window(section):
    model, mesh = built(section), Mesh((18, 18))
    bonds = bonds_within(model, 1.0)
    group = Group.of(model, mesh).keeping(bonds)
    green = NearGreen(BarePropagator(model), needed_reach(BarePropagator(model), mesh, bonds), True)
    got = SmoothedLoops(green, bonds, group, slice(None)).sharp(6.0)
    assert (
        abs(got - BondLoops(BarePropagator(model), mesh, bonds, group.irreducible, group).sharp(6.0, 3)).max()
        < 1e-7
    )


def recorded(section, mesh, length, flow, **method):
    point = parse_point(
        tufrg(section, mesh, 15, length, {"start": 8.0, "stop": 0.6, "diverge_at": 50.0} | flow, **method)
    )
    model = build_model(point.model)
    flow = point.flow.in_units(1.0)
    solver = TufrgSolver(model, BarePropagator(model), point.method, flow)
    state = State(solver.initial(), 8.0)
    tape = Tape(solver)
    assert integrate_adaptive(solver, flow, state, lambda: None, tape.record) == "stop"
    return (
        solver,
        state,
        Track(flow, tape, tape.kept, PointLoops(on_rungs(model, flow=flow), solver.bonds), 0.3),
    )


def test_riders_cannot_pass_the_end_of_a_tape_that_is_still_being_recorded():
    _, _, track = recorded(HUBBARD, [5, 5], 1.0, {})
    riders = Riders(track, [P], np.zeros((1, 2)))
    with pytest.raises(LookupError, match="has not been recorded"):
        riders.crossing(50, 0.3)
    track.tape.close(drifts=False)
    assert np.array_equal(track.tape.at(0.3, track.crosstalk), track.tape.at(0.6, track.crosstalk))


@pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")
@pytest.mark.parametrize(
    ("section", "flow", "channels"),
    [
        (HUBBARD, {}, "PCD"),
        (HUBBARD, {"regulator": "omega"}, "PCD"),
        (HUBBARD, {"regulator": "temperature"}, "PCD"),
        (HUBBARD, {}, "PD"),
        (HUBBARD, {}, "PC"),
        (GRAPHENE, {}, "PCD"),
        (RASHBA, {}, "PCD"),
        (RASHBA, {}, "PD"),
        (random_model(3, 1, True), {}, "PCD"),
    ],
)
def test_riders_on_the_mesh_follow_the_flow(section, flow, channels):
    solver, state, track = recorded(section, [5, 5], 1.0, flow, channels=channels)
    q = solver.group.mesh.momenta[solver.group.irreducible]
    phi = solver.vertex(state.rows).rows.local
    for family in ([P], [C] if solver.equations.mirrored else [C, D]):
        riders = Riders(track, family, q)
        assert riders.crossing(50, 0.6) is None
        assert abs(riders.matrices(riders.own(0.6)) - phi[:, family]).max() < 2e-3 * abs(phi).max()


@pytest.mark.parametrize("section", [GRAPHENE, RASHBA, KAGOME])
def test_an_order_is_known_again_anywhere_in_its_star(section):
    solver, _, track = recorded(section, [6, 6], 1.0, {})
    branch = flowing_branches(track.model.spin, "PCD")[1]

    def leader(q, rank=-1):
        riders = Riders(track, branch.channels, q[None])
        riders.crossing(50, 0.6)
        vectors = np.linalg.eigh(branch.matrices(riders.matrices(riders.own(0.6))[0]))[1]
        return Leader(branch, Peak(1, tuple(q)), solver.bonds, vectors[:, [rank]])

    q = np.array([0.37, 0.21])
    first, same_order = leader(q), Contest(track, [], Policy(), cooper=False).same_order
    for g in range(len(solver.group)):
        assert same_order(first, leader(-solver.group.turned(g, q) % 1))
    assert not same_order(first, leader(q, rank=-2))


@pytest.mark.parametrize("lattice", [((1.0, 0.0), (0.3, 1.1)), ((1.0, 0, 0), (0.3, 1.1, 0), (0, 0.2, 0.9))])
def test_high_frequencies_on_a_uniform_mesh(lattice):
    model, mesh = built(random_model(4, 2, lattice=lattice)), Mesh((3, 4, 5)[: len(lattice)])
    bonds, q = bonds_within(model, 1.2), np.array([7])
    expected = BondLoops(BarePropagator(model), mesh, bonds, q).sharp(on_rungs(model).rungs.frequency(3), 5)
    transfers = [Transfer(each, tuple(mesh.momenta[7])) for each in (True, False)]
    got = descend(model, bonds, transfers, 3)
    assert abs(got - expected[:, 0]).max() < 1e-4 * abs(expected).max()
