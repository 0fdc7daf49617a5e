"""N-patch FRG against the grid, the ladder sum, its own symmetries and the Hubbard model's phases."""

import numpy as np
import pytest
from points import EULER, GRAPHENE, HUBBARD, RASHBA, grid, random_model, sample, tufrg, whole

import frgcore
from frgcore.config.method import NPatch
from frgcore.config.point import parse_model, parse_point
from frgcore.errors import InputError
from frgcore.model.build import build_model
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.solvers.checks import check_and_estimate
from frgcore.solvers.npatch.patches import Patching
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.whole import WholeVertex


def npatch(model, flow=EULER, **method):
    return {"model": model, "method": {"name": "npatch", **method}, "flow": flow}


def coarse(model, **method):
    return frgcore.run(npatch(model, **{"patches": 12, "mesh": [12, 12], "refine": 3} | method))


@pytest.mark.parametrize(
    ("model", "mesh", "refine", "flow", "channels"),
    [
        (HUBBARD, [4, 4], 1, EULER | {"regulator": "omega"}, "PCD"),
        (HUBBARD, [4, 4], 3, EULER, "C"),
        (GRAPHENE, [3, 3], 3, EULER, "PCD"),
        (RASHBA, [4, 4], 3, EULER, "PCD"),
        (random_model(1), [3, 2], 3, EULER, "PD"),
        (random_model(2, sites=1, spinful=True, lattice=((1.0,),)), [5], 1, EULER, "PCD"),
        ({"name": "cubic", "U": 3.0, "mu": 0.3}, [2, 2, 3], 1, EULER, "PCD"),
    ],
)
def test_every_mesh_point_as_a_patch_is_the_grid(model, mesh, refine, flow, channels):
    expected = frgcore.run(grid(model, mesh, refine, flow, channels=channels))
    for patches in ("all", int(np.prod(mesh))):
        found = frgcore.run(npatch(model, flow, patches=patches, mesh=mesh, refine=refine, channels=channels))
        assert abs(whole(found) - whole(expected)).max() < 1e-11
    for name in ("step_P", "step_C", "step_D"):
        np.testing.assert_allclose(found.history[name], expected.history[name], rtol=0, atol=1e-12)


@pytest.mark.parametrize("model", [HUBBARD, GRAPHENE])
def test_the_patches_add_up_to_the_cooper_ladder(model):
    """With on-site U alone, the vertex at q = 0 is the same on every patch, so patching loses nothing."""
    model = model | {"V": 0.0}
    found = coarse(model, channels="P")
    expected = frgcore.run(tufrg(model, [12, 12], 3, 0, channels="P"))
    k = found.vertex.patches.centres
    legs = k[:, None], found.vertex.mesh.subtract(0, k)[:, None], k
    assert abs(found.vertex(*legs) - expected.vertex(*legs)).max() < 1e-12


@pytest.mark.parametrize("model", [GRAPHENE, RASHBA])
def test_the_flow_keeps_the_point_group_unforced(model):
    assert abs(sample(coarse(model, symmetry=False)) - sample(coarse(model))).max() < 1e-12


def test_an_su2_model_run_as_spinful_is_itself():
    su2, spinful = coarse(HUBBARD), coarse(HUBBARD | {"spinful": True})
    assert abs(sample(spinful)[:, 0, 1, 0, 1] - sample(su2)[:, 0, 0, 0, 0]).max() < 1e-12


def test_the_choice_of_the_unit_cell_does_not_matter():
    model = random_model(3)

    def shifted(terms, first, second):
        """Site 1 is counted in the cell one further along a1."""
        return [t | {"R": [t["R"][0] - t[second] + t[first], t["R"][1]]} for t in terms]

    moved = model | {
        "positions": (model["positions"] + np.array([[0, 0, 0], [1, 0, 0]])).tolist(),
        "hoppings": shifted(model["hoppings"], "a", "b"),
        "density": shifted(model["density"], "i", "j"),
    }
    here, there = coarse(model, refine=1), coarse(moved, refine=1)
    assert np.array_equal(here.vertex.patches.centres, there.vertex.patches.centres)
    np.testing.assert_allclose(there.history.vertex_max, here.history.vertex_max, rtol=1e-12)


@pytest.mark.parametrize("model", [GRAPHENE, RASHBA])
def test_a_stored_vertex_projects_as_its_definition_says(model, tmp_path):
    result, q = coarse(model), np.array([0, 17])
    result.save(tmp_path / "flow.h5")
    loaded = frgcore.load(tmp_path / "flow.h5")
    assert np.array_equal(sample(loaded), sample(result))
    for name in "PCD":
        literal = WholeVertex.projected(result.vertex, name, q[1:])
        assert abs(loaded.vertex.projected(name, q)[1:] - literal).max() < 1e-12


@pytest.mark.parametrize(
    ("section", "sheets"),
    [
        (HUBBARD, [0]),
        (RASHBA, [0, 1]),
        ({"name": "graphene", "mu": 0.3}, [1]),  # two small pockets
        ({"name": "t2g", "t_prime": -0.3, "t_delta": 0.1, "mu": 0.5}, [0, 1, 2]),
    ],
)
def test_patches_are_symmetric_and_line_every_sheet(section, sheets):
    model = build_model(parse_model(section))
    patches = Patching.of(model, BarePropagator(model), NPatch(patches=48)).patches
    mesh, k = patches.mesh, patches.mesh.momenta[patches.centres]
    assert len(set(patches.centres)) == 48
    for operation in find_symmetry(model):
        turned = mesh.index(np.rint(operation.momentum(k) * mesh.extent).astype(int))
        assert np.array_equal(np.sort(turned), patches.centres)
    energies = abs(model.energies(k))
    assert energies.min(axis=1).max() < 0.15
    assert sorted(set(energies.argmin(axis=1))) == sheets
    assert np.allclose(np.bincount(patches.part_point, patches.part_weights), 1)


@pytest.mark.parametrize(("t_prime", "label"), [(-0.05, "AFM"), (-0.27, "d-wave SC"), (-0.48, "FM")])
def test_the_hubbard_model_has_its_three_phases(t_prime, label):
    model = {"name": "hubbard", "t_prime": t_prime, "U": 3.0, "mu": "van_hove"}
    result = frgcore.run(npatch(model, {}, patches=48))
    assert result.diverged and result.resolved
    assert frgcore.analyze(result, methods=["elements"]).label == label
    other = frgcore.run(tufrg(model, [16, 16], "auto", 1.5, flow={}))
    assert result.critical_scale == pytest.approx(other.critical_scale, rel=0.3)


def test_a_capped_mesh_ends_the_flow_unresolved():
    result = frgcore.run(npatch(HUBBARD | {"U": 0.5}, {}, patches=8, mesh=[12, 12], loop_memory_mb=0.05))
    assert (result.status, result.resolved, result.diverged) == ("mesh limit", False, False)


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (HUBBARD | {"mu": 9.0}, {}, "needs a Fermi surface"),
        ({"name": "graphene", "mu": 0.0}, {}, "only in points"),
        (HUBBARD, {"mesh": [8, 8]}, "room for only"),
        ({"name": "chain"}, {}, "two dimensions"),
        ({"name": "cubic"}, {}, "two dimensions"),
        (HUBBARD | {"supercell": [2, 2], "boundary": "open"}, {}, "finite cluster"),
        (HUBBARD, {"mesh": [100]}, "periodic in 2"),
        (HUBBARD, {"patches": "all"}, "needs a mesh"),
        (HUBBARD, {"mesh": [4, 4]}, "only 16 points"),
        (HUBBARD, {"refine": 4}, "odd refinement"),
    ],
)
def test_what_cannot_be_patched_is_refused_before_the_flow(model, method, message):
    with pytest.raises(InputError, match=message):
        point = parse_point(npatch(model, **method))
        check_and_estimate(build_model(point.model), point.method, point.flow)
