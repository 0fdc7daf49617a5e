"""Peaks that are hard to find, against fine uniform meshes."""

import pytest
from points import tufrg

import frgcore


def two_chains(sites, levels, strengths):
    """They share a cell and nothing else. The first has several sites in it, over which its mode spreads."""
    hoppings = [{"R": [(i + 1) // sites], "i": i, "j": (i + 1) % sites, "t": -1.0} for i in range(sites)]
    hoppings += [{"R": [1], "i": sites, "j": sites, "t": -1.0}]
    members = [list(range(sites)), [sites]]
    for chain, level in zip(members, levels):
        hoppings += [{"R": [0], "i": i, "j": i, "t": level} for i in chain]
    return {
        "name": "tight_binding",
        "lattice": [[1, 0]],
        "positions": [[i / sites, 0] for i in range(sites)] + [[0, 3]],
        "hoppings": hoppings,
        "interactions": [{"type": "kanamori", "sites": s, "U": U} for s, U in zip(members, strengths)],
        "mu": 0,
    }


def spin_ladder(model, mesh, **method):
    return frgcore.run(tufrg(model, mesh, "auto", 0, {"stop": 0.03}, channels="C", **method))


CHAINS = [
    pytest.param((4, (0, 0.55), (2.3, 3.1)), 2, id="a maximum that is not the strongest"),
    pytest.param((4, (0, 0.55), (2.5, 3.1)), 2, id="the leader is on the mesh, the largest element is not"),
    pytest.param((1, (0.78, -0.39), (2.292, 2.156)), 8, id="a peak that splits between two grids"),
    pytest.param((3, (0, 0.328), (1.844, 2.307)), 8, id="the narrow peak of a faster band"),
    pytest.param((3, (0, 0.25), (1.879, 2.24)), 14, id="a peak below the other's eigenvalue"),
]


@pytest.mark.parametrize(("chains", "side"), CHAINS)
def test_the_peak_of_a_second_band_is_found(chains, side):
    model = two_chains(*chains)
    true = spin_ladder(model, [512], skip_q_check=True).critical_scale
    coarse = spin_ladder(model, [side])
    assert coarse.critical_scale < true / 1.05
    (doubt,) = coarse.trust.doubts
    assert doubt.scale == pytest.approx(true, rel=0.015)
    assert spin_ladder(model, "auto").critical_scale == pytest.approx(true, rel=0.01)


def two_layers(first, second, between=0.0):
    """Square lattices, each given as (level, t, t', U)."""
    hoppings = [{"R": [0, 0], "i": 0, "j": 1, "t": between}]
    for i, (level, t, diagonal, _) in enumerate((first, second)):
        terms = {(0, 0): level, (1, 0): t, (0, 1): t, (1, 1): diagonal, (1, -1): diagonal}
        hoppings += [{"R": list(cell), "i": i, "j": i, "t": value} for cell, value in terms.items()]
    return {
        "name": "tight_binding",
        "lattice": [[1, 0, 0], [0, 1, 0]],
        "positions": [[0, 0, 0], [0, 0, 3]],
        "hoppings": hoppings,
        "interactions": [
            {"type": "kanamori", "sites": [i], "U": each[-1]} for i, each in enumerate((first, second))
        ],
        "mu": 0,
    }


LAYERS = [
    ((0.62, -1.0, -0.035, 3.299), (0.364, -1.3, 0.068, 2.284)),
    ((-0.389, -1.0, 0.252, 3.816), (0.666, -0.869, 0.001, 2.954)),
]


@pytest.mark.parametrize(("broad", "narrow"), LAYERS)
def test_a_band_orders_as_it_does_alone_though_another_hides_its_peak(broad, narrow):
    def flow(model):
        scales = {"start": 50, "stop": 0.05, "diverge_at": 50}
        return frgcore.run(tufrg(model, "auto", "auto", 0, scales, channels="C"))

    level, t, diagonal, U = narrow
    alone = flow({"name": "hubbard", "t": -t, "t_prime": -diagonal, "U": U, "mu": -level})
    assert flow(two_layers(broad, narrow)).critical_scale == pytest.approx(alone.critical_scale, rel=0.005)


def test_a_pinned_mode_with_smaller_elements_does_not_lower_the_scale():
    """The second chain's eigenvalue at q = 0 ties with that of the first at its 2k_F."""
    model = two_chains(2, (0.017, -0.662), (1.898, 2.501))
    for hopping in model["hoppings"][:2]:
        hopping["t"] = -1.146
    true = spin_ladder(model, [512], skip_q_check=True).critical_scale
    assert spin_ladder(model, "auto").critical_scale == pytest.approx(true, rel=0.01)


SHOULDERS = [
    pytest.param(
        two_layers(*[(0.253, -1.0, 0.038, 1.887)] * 2, between=0.128), 200, 16, id="beside the winner"
    ),
    pytest.param(
        {"name": "rashba", "t_prime": -0.226, "alpha": 0.408, "mu": -0.956, "U": 2.766},
        50,
        8,
        id="no order on the mesh",
    ),
]


@pytest.mark.parametrize(("model", "diverge_at", "side"), SHOULDERS)
def test_the_check_finds_a_peak_that_grows_out_of_a_shoulder(model, diverge_at, side):
    flow = {"stop": 0.05, "diverge_at": diverge_at}
    fine = frgcore.run(tufrg(model, [72, 72], "auto", 0, flow, channels="C", skip_q_check=True))
    (doubt,) = frgcore.run(tufrg(model, [side, side], "auto", 0, flow, channels="C")).trust.doubts
    assert doubt.scale == pytest.approx(fine.critical_scale, rel=0.05)


def test_an_interaction_that_is_screened_far_above_the_bands():
    """Steps that pass over the screening locate the peak at too high a scale, where it has not split."""
    model = {"name": "graphene", "t_prime": 0.12, "U": 5.43, "V": 1.633, "filling": 0.52}
    flow = {"regulator": "temperature", "stop": 0.02}
    automatic = frgcore.run(tufrg(model, "auto", "auto", 0.6, flow))
    fine = frgcore.run(tufrg(model, [36, 36], "auto", 0.6, flow, skip_q_check=True))
    assert automatic.critical_scale == pytest.approx(fine.critical_scale, rel=0.005)
    assert {frgcore.analyze(each, methods=[]).label for each in (automatic, fine)} == {"incommensurate SDW"}
