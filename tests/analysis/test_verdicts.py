"""Whole flows whose order is known from the literature, on small meshes."""

import numpy as np
import pytest

import frgcore
from frgcore.analysis import spectrum

VAN_HOVE = {"name": "hubbard", "U": 3, "mu": "van_hove"}


def order_of(model, mesh=(8, 8), length=1.01, flow=None, **settings):
    method = {"name": "grid"} if length is None else {"name": "tufrg", "bond_length": length}
    point = {"model": model, "method": method | {"mesh": mesh}, "flow": flow or {"stop": 5e-3}}
    return frgcore.analyze(frgcore.run(point), **settings)


def summary(order):
    return order.kind, order.label, order.irrep, order.degeneracy


@pytest.mark.parametrize(
    ("model", "mesh", "expected", "q"),
    [
        ({"name": "graphene", "U": 4.5}, [6, 6], ("SDW", "AFM", "B2", 1), [0, 0]),
        ({"name": "graphene", "V": 1.2}, [6, 6], ("CDW", "CDW", "B2", 1), [0, 0]),
        ({"name": "hubbard", "U": -3, "mu": -1}, [6, 6], ("SC", "s-wave SC", "A1", 1), [0, 0]),
        ({"name": "hubbard", "U": 1, "V": 1}, [6, 6], ("CDW", "CDW", "A1", 1), [0.5, 0.5]),
        ({"name": "hubbard", "V": -1}, [6, 6], ("CDW", "phase separation", "A1", 1), [0, 0]),
        (VAN_HOVE | {"t_prime": -0.15}, [24, 24], ("SDW", "incommensurate SDW", "A'", 1), [11 / 24, 0.5]),
        ({"name": "triangular", "U": 4, "mu": 2}, [6, 6], ("SDW", "SDW", "A1", 1), [0, 0.5]),
        ({"name": "triangular", "U": 8, "filling": 0.5}, [12, 12], ("SC", "d-wave SC", "E2", 2), [0, 0]),
        ({"name": "kagome", "U": 6, "V": 2}, [6, 6], ("CDW", "bond order", "A1", 1), [0, 0.5]),
        ({"name": "kagome", "V": 3}, [6, 6], ("CDW", "CDW", "E2", 2), [0, 0]),
        ({"name": "chain", "U": 2, "V": 1}, [48], ("CDW", "bond order", "Au", 1), [0.5]),
        ({"name": "cubic", "U": 4}, [4, 4, 4], ("SDW", "AFM", "A1g", 1), [0.5, 0.5, 0.5]),
        ({"name": "rashba", "U": 3, "alpha": 0.1}, [6, 6], ("SDW", "AFM", "E", 2), [0.5, 0.5]),
        ({"name": "rashba", "U": -3, "alpha": 0.5, "mu": -1}, [6, 6], ("SC", "s-wave SC", "A1", 1), [0, 0]),
    ],
)
def test_known_orders(model, mesh, expected, q):
    order = order_of(model, mesh, 2.01 if len(mesh) == 1 else 1.01)
    assert summary(order) == expected
    assert np.allclose(order.q, q) and not order.disagreement


@pytest.mark.parametrize(("t_prime", "label"), [(-0.05, "AFM"), (-0.27, "d-wave SC"), (-0.48, "FM")])
def test_grid_and_tufrg_agree(t_prime, label):
    tufrg, grid = (order_of(VAN_HOVE | {"t_prime": t_prime}, length=length) for length in (2.01, None))
    assert tufrg.label == label and not tufrg.competing
    assert summary(grid) == summary(tufrg) and grid.q == tufrg.q


@pytest.mark.parametrize("model", [{"U": 3}, {"U": -3}, VAN_HOVE | {"t_prime": -0.25}])
def test_writing_out_the_spin_changes_nothing(model):
    plain, spinful = (order_of({"name": "hubbard", **model, "spinful": each}) for each in (False, True))
    assert summary(spinful) == summary(plain) and spinful.competing == plain.competing
    assert np.allclose(spinful.dataset.eigenvalue, plain.dataset.eigenvalue, rtol=1e-2, atol=1e-2)


def test_weak_spin_orbit_coupling_is_near_none():
    plain = order_of({"name": "hubbard", "U": -3, "mu": -0.3})
    weak = order_of({"name": "rashba", "U": -3, "mu": -0.3, "alpha": 1e-3})
    for name in ("eigenvalue", "element", "chi_leading", "chi_pairing"):
        assert np.allclose(weak.dataset[name], plain.dataset[name], rtol=1e-2, atol=1e-2)


def test_charge_order_and_pairing_compete_at_half_filling():
    model = {"name": "hubbard", "U": -3}
    assert order_of(model).competing
    assert not order_of(model | {"mu": -1}).competing
    assert order_of(model | {"mu": -1}, competing_ratio=0.05).competing


def test_analyses_disagree_at_a_phase_boundary():
    assert order_of(VAN_HOVE | {"t_prime": -0.25}, flow={"diverge_at": 9}).disagreement


def test_no_divergence_is_no_order():
    order = order_of({"name": "graphene", "U": 1}, flow={"stop": 0.1})
    assert summary(order) == ("none", "none", "", 0) and np.isnan(order.q).all()
    assert "chi_spin" in order.dataset and "order_on_sites" not in order.dataset


def test_a_repulsive_divergence_gets_no_name():
    order = order_of({"name": "kagome", "U": 3, "mu": 1.9}, [12, 12], 0.6, {"stop": 2e-3}, methods=[])
    assert order.dataset.diverged and (order.kind, order.label) == ("none", "undetermined")


def test_a_flake_is_reported_site_by_site():
    order = order_of({"name": "graphene", "U": 4, "flake": {"radius": 2}}, [], 0.6)
    assert (order.label, order.q, order.disagreement) == ("AFM", (), False)
    data = order.dataset
    moments = data.order_on_sites.sel(pauli="z", part="real").values
    neighbours = data.bond_length.values > 0
    assert (moments[data.bond_start[neighbours]] * moments[data.bond_end[neighbours]] < 0).all()


@pytest.mark.parametrize(
    ("model", "label"),
    [({"U": 3, "t_prime": -0.5, "mu": -2}, "FM"), ({"U": 1, "V": 1}, "CDW")]
    + [({"U": -3, "mu": -2, "disorder": 1}, "s-wave SC")],
)
def test_periodic_clusters(model, label):
    cluster = {"name": "hubbard", "supercell": [4, 4], "boundary": "periodic"}
    assert order_of(cluster | model, []).label == label


def test_on_site_bonds_suffice_to_see_neel_order():
    assert order_of({"name": "rashba", "U": 3, "alpha": 0.1}, length=0).label == "AFM"


def test_patches_are_judged_by_growth():
    method = {"name": "npatch", "patches": 32}
    order = frgcore.analyze(frgcore.run({"model": VAN_HOVE | {"t_prime": -0.27}, "method": method}))
    assert summary(order) == ("SC", "d-wave SC", "B1", 1)
    assert order.dataset.growth_rate.idxmax() == "SC"


def test_a_degeneracy_counts_in_full_where_only_top_eigenvalues_are_sought(monkeypatch):
    hoppings = [{"R": [], "a": a, "b": a ^ 1, "t": -1.0} for a in range(12)]
    dimers = {"name": "custom", "lattice": [], "positions": [[a % 2, 3 * (a // 2), 0] for a in range(12)]}
    density = [{"R": [], "i": i, "j": i, "V": 8.0} for i in range(12)]
    model = dimers | {"mu": 0.0, "hoppings": hoppings, "density": density}
    result = frgcore.run({"model": model, "method": {"name": "tufrg", "bond_length": 1.01}})
    monkeypatch.setattr(spectrum, "_LARGE", 8)
    monkeypatch.setattr(spectrum, "_KEPT", 4)
    assert frgcore.analyze(result, methods=[]).degeneracy == 6
