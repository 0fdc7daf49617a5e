"""The standard form of a model, and the way back from it."""

from dataclasses import replace

import numpy as np
import pytest
from points import GRAPHENE, HUBBARD, RASHBA, tufrg, whole
from scipy.stats import unitary_group
from standard import rewritings as ways
from standard.rewritings import CHEAP, DEARER, REWRITINGS, Written, rewritten

import frgcore
from frgcore.basis.bonds import bonds_within
from frgcore.config.point import parse_model, parse_point
from frgcore.model.build import build_model
from frgcore.model.symmetry.invariance import spin_independent
from frgcore.solvers.checks import checked_flow
from frgcore.solvers.riders.sizes import _raise_to_best_basis
from frgcore.solvers.tufrg.rewritten_vertex import RewrittenVertex
from frgcore.standard.cell import symmetries
from frgcore.standard.form import standard_form
from frgcore.standard.scales import active_bandwidth, natural_unit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAMILIES = CHEAP | DEARER
SQUARE = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]], "U": 3.0}
BUILT_IN = [
    *({"name": name} for name in ("hubbard", "graphene", "triangular", "kagome", "cubic", "chain", "lieb")),
    {"name": "kagome", "filling": 0.8},
    {"name": "hubbard", "t_prime": -0.5, "V": 2.0},
    {"name": "emery", "t_prime": 0.5, "charge_transfer": 3.6, "electrons": 5},
    {"name": "bilayer", "t_perp": 2.5},
    {"name": "rashba", "alpha": 0.7},
    {"name": "t2g", "t_prime": 0.4, "t_delta": 0.1, "J": 0.5, "spinful": True, "spin_orbit": 0.3},
]


def built(section):
    return build_model(parse_model(section))


def default_scales(section, method=None):
    point = parse_point({"model": section, "method": method})
    flow = checked_flow(standard_form(build_model(point.model)).model, point.method, point.flow)
    return flow.start, flow.stop, flow.diverge_at


def fingerprint(section):
    """All that the automatic settings take from a model, beside its bands."""
    model = standard_form(built(section)).model
    spacing = np.linalg.det(model.lattice @ model.lattice.T) ** (0.5 / model.dimension)
    lengths = np.sort(bonds_within(model, 1.7 * spacing).lengths)[:: model.spins**2] / spacing
    counts = model.sites, *symmetries(model), spin_independent(model), len(lengths)
    return [*counts, natural_unit(model), active_bandwidth(model), *lengths]


@pytest.mark.parametrize("section", BUILT_IN)
def test_built_in_models_are_in_standard_form_and_keep_their_scales(section):
    model = built(section | {"U": 6.0})
    assert standard_form(model).model is model
    assert default_scales(section | {"U": 6.0}) == pytest.approx((50, 1e-6, 50))


def test_the_generator_writes_the_model_that_it_was_given():
    section = ways.two_orbitals(np.random.default_rng(0)) | {"V": 0.3}
    flows = [frgcore.run(tufrg(each, [4, 4], 1, 1.0)) for each in (section, Written.of(section).section())]
    assert abs(whole(flows[0]) - whole(flows[1])).max() < 1e-12


@pytest.mark.parametrize("seed, family", list(enumerate(FAMILIES.values())), ids=list(FAMILIES))
def test_rewritings_have_one_standard_form(seed, family):
    rng = np.random.default_rng(seed)
    section = family(rng)
    expected = fingerprint(section)
    # Spin axes that differ between the copies of an atom hide a translation, unless there is SU(2) symmetry.
    ways_here = [each for each in REWRITINGS if expected[3] or each is not ways.local_spin_axes]
    for chosen in np.array_split(rng.permutation(ways_here), 4):
        assert fingerprint(rewritten(section, chosen, rng)) == pytest.approx(expected, abs=2e-3), chosen


def test_sites_at_one_place_are_set_apart_if_no_term_joins_them():
    steps = [{"R": R, "i": 0, "j": 1, "t": -1} for R in ([0, 0], [-1, 0], [0, -1])]
    terms = [{"type": "density", "i": i, "j": i, "V": 3.0} for i in (0, 1)]
    section = SQUARE | {"U": 0, "positions": [[0, 0], [0, 0]], "hoppings": steps, "interactions": terms}
    assert fingerprint(section) == pytest.approx(fingerprint({"name": "graphene", "U": 3.0}))


@pytest.mark.parametrize("between", [-0.01, 0])
def test_weakly_joined_layers_lie_far_apart(between):
    steps = [{"R": R, "t": t} for R, t in (([1, 0, 0], -1), ([0, 1, 0], -0.7), ([0, 0, 1], between))]
    lattice = standard_form(built(SQUARE | {"lattice": np.eye(3).tolist(), "hoppings": steps})).model.lattice
    assert abs(lattice) / abs(lattice[0, 0]) == pytest.approx(np.diag([1, 1, 4]))


def test_a_bilayer_may_be_written_side_by_side():
    bilayer = Written.of({"name": "bilayer", "t_perp": 0.5, "U": 3.0})
    flat = replace(bilayer, positions=np.array([[0, 0, 0], [0.3, 0.1, 0]]))
    assert fingerprint(flat.section()) == pytest.approx(fingerprint(bilayer.section()))


def test_an_idle_atom_that_dangles_breaks_no_symmetry():
    steps = [{"R": R, "i": 0, "j": 0, "t": -1} for R in ([1, 0], [0, 1])] + [{"i": 0, "j": 1, "t": 0.5}]
    terms = [{"type": "kanamori", "U": 3.0, "sites": [0]}]
    section = SQUARE | {"U": 0, "positions": [[0, 0], [0.4, 0.1]], "hoppings": steps, "interactions": terms}
    assert symmetries(standard_form(built(section)).model) == (True, 8)


def test_a_flux_is_no_gauge():
    steps = [{"R": R, "t": [-np.cos(0.2), -np.sin(0.2)]} for R in ([1, 0], [-1, 1], [0, -1])]
    section = SQUARE | {"hoppings": steps}
    moved = rewritten(section, [ways.uniform_phase], np.random.default_rng(3))
    assert symmetries(standard_form(built(moved)).model) == (False, 6)


def test_the_unit_ignores_a_remote_band_that_hybridises():
    steps = [{"shell": 2, "i": 0, "j": 0, "t": -1}, {"shell": 2, "i": 1, "j": 1, "t": 8}]
    steps += [{"shell": 1, "t": 2}, {"R": [0, 0], "i": 1, "j": 1, "t": 100}]
    section = SQUARE | {"positions": [[0, 0], [0.5, 0.5]], "hoppings": steps}
    assert default_scales(section) == pytest.approx((50, 1e-6, 50))


def test_the_unit_follows_the_stronger_hopping_and_a_strong_interaction():
    assert default_scales({"name": "hubbard", "t": 0.1, "t_prime": 1, "U": 2})[2] == pytest.approx(50)
    assert default_scales({"name": "hubbard", "t": 0.01, "U": 8})[2] == pytest.approx(16)


def test_given_bonds_keep_the_unit_of_the_name():
    section = {"name": "hubbard", "t": 0.1, "t_prime": 1, "U": 2}
    assert default_scales(section, {"bond_length": 1})[2] == pytest.approx(5)


def shifted_on_the_mesh(model, rng):
    phases = {R: np.exp(2j * np.pi * np.dot(R, [1 / 6, -1 / 3])) for R in model.hoppings}
    return replace(model, hoppings={R: t * phases[R] for R, t in model.hoppings.items()})


def doubled(model, rng):
    sites = range(len(model.positions))
    return model.in_cell(np.diag([2, 1]), [(cell, site) for cell in ((0, 0), (1, 0)) for site in sites])


def sheared(model, rng):
    return model.in_cell(np.array([[1, 0], [1, 1]]), [((0, 1), 1), ((0, 0), 0)])


FOUR_LEGS = {"type": "four_leg", "V": [0.3, 0.1], "add_conjugate": True, "legs": [{}, {}, {}, {"R": [1, 0]}]}


@pytest.mark.parametrize(
    "section, chosen, length",
    [
        (RASHBA, [doubled, ways.gauge, shifted_on_the_mesh], 1.0),
        (GRAPHENE, [ways.gauge, sheared, shifted_on_the_mesh], 0.6),
        (HUBBARD, [doubled, ways.local_spin_axes], 1.0),
        (HUBBARD | {"interactions": [FOUR_LEGS], "supercell": [2, 1]}, [], 1.0),
    ],
)
def test_the_vertex_goes_back_to_that_of_the_written_model(section, chosen, length, monkeypatch):
    """Flows with the same bonds and momenta are equal, whichever form they run in."""
    section = rewritten(section, chosen, np.random.default_rng(1)) if chosen else section
    rewriting = standard_form(built(section))
    with monkeypatch.context() as patch:
        patch.setattr("frgcore.flow.driver.build_model", lambda _: rewriting.model)
        standard = frgcore.run(tufrg(section, [12, 6], 1, length, symmetry=False))
        if rewriting.copies == 1:
            standard = frgcore.run(tufrg(section, [6, 6], 1, length))
    vertex = RewrittenVertex(standard.vertex, rewriting)
    direct = frgcore.run(tufrg(section, list(vertex.mesh.shape), 1, length))
    legs = np.random.default_rng(0).integers(vertex.mesh.size, size=(3, 50))
    assert vertex.mesh.shape == (6, 6) and abs(vertex(*legs) - direct.vertex(*legs)).max() < 1e-10


def test_the_size_of_a_block_is_its_largest_element_in_any_basis():
    """For one mode λ v v†, that is λ times the square of the largest singular value of v."""
    rng = np.random.default_rng(0)
    mode = unitary_group.rvs(3, random_state=rng) * [0.8, 0.6, 0] @ unitary_group.rvs(3, random_state=rng)
    blocks, sizes = -50 * np.einsum("ab,cd->abcd", mode, mode.conj()).reshape(1, 1, 9, 9), np.zeros(1)
    _raise_to_best_basis(blocks, rng.normal(size=(3, 2, 3)) + 0j, sizes)
    assert sizes[0] == pytest.approx(50 * 0.8**2)
