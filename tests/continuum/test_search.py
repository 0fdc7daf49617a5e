"""Peaks that are hard to find, against fine uniform meshes."""

import re

import numpy as np
import pytest
from points import tufrg

import frgcore
from frgcore.solvers.continuum.search_state import STRENGTH, Peak, SearchState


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


@pytest.mark.parametrize(
    ("chains", "side"),
    [
        pytest.param((4, (0, 0.55), (2.3, 3.1)), 2, id="a maximum that is not the strongest"),
        pytest.param(
            (4, (0, 0.55), (2.5, 3.1)), 2, id="the leader is on the mesh, the largest element is not"
        ),
        pytest.param((1, (0.78, -0.39), (2.292, 2.156)), 8, id="a peak that splits between two grids"),
        pytest.param((3, (0, 0.328), (1.844, 2.307)), 8, id="the narrow peak of a faster band"),
        pytest.param((3, (0, 0.25), (1.879, 2.24)), 14, id="a peak below the other's eigenvalue"),
    ],
)
def test_the_peak_of_a_second_band_is_found(chains, side):
    model = two_chains(*chains)
    true = spin_ladder(model, [512], skip_q_check=True).critical_scale
    coarse = spin_ladder(model, [side])
    assert coarse.critical_scale < true / 1.05
    (doubt,) = coarse.doubts
    assert float(re.search(r"Λ = ([\d.]+\d)", doubt)[1]) == pytest.approx(true, rel=0.015)
    assert spin_ladder(model, "auto").critical_scale == pytest.approx(true, rel=0.01)


def test_an_interaction_that_is_screened_far_above_the_bands():
    """Steps that pass over the screening locate the peak at too high a scale, where it has not split."""
    model = {"name": "graphene", "t_prime": 0.12, "U": 5.43, "V": 1.633, "filling": 0.52}
    flow = {"regulator": "temperature", "stop": 0.02}
    automatic = frgcore.run(tufrg(model, "auto", "auto", 0.6, flow))
    fine = frgcore.run(tufrg(model, [36, 36], "auto", 0.6, flow, skip_q_check=True))
    assert automatic.critical_scale == pytest.approx(fine.critical_scale, rel=0.005)
    assert {frgcore.analyze(each, methods=[]).label for each in (automatic, fine)} == {"incommensurate SDW"}


def test_a_search_is_restored_from_its_arrays():
    peaks = [Peak(1, (0.25, 0.5), 3.0, 0.1, summit_of=1), Peak(0, (0.0, 0.0), 2.0, 0.2, last_scale=0.3)]
    state = SearchState(peaks[:1], peaks[1:], level=3, ceiling=0.05)
    assert SearchState.restore(state.arrays()) == state
    older = SearchState.restore({name: state.arrays()[name] for name in ("head", "peaks")})
    assert np.allclose(older.followed[0].q, (0.25, 0.5)) and older.followed[0].summit_of == STRENGTH
