"""The search on functions in closed form, whose highest peak is known."""

import numpy as np
import pytest
from synthetic_peaks import M, bump, case, first_mesh, is_found, searched

from frgcore.solvers.policy import Policy
from frgcore.solvers.search.search import Peak, Role, SearchState


def distance_to_star(q, centre):
    arms = centre @ first_mesh().group.on_points
    return abs((arms - q + 0.5) % 1 - 0.5).max(axis=1).min()


@pytest.mark.parametrize("kind", ["narrow", "split", "late", "hidden", "on_a_ridge"])
@pytest.mark.parametrize("seed", range(6))
def test_the_peak_that_diverges_first_is_found(kind, seed):
    true = case(kind, seed)
    found = searched(true.bands, Policy())
    assert 1 - 1e-3 < found.scale / true.scale < 1 + 1e-6
    assert distance_to_star(found.q, true.q) < 1e-3
    assert found.visits < 400  # a uniform mesh with this resolution has 10⁵ irreducible points


def test_a_hidden_band_that_grows_too_slowly_is_missed():
    """A known limit, and the number that sets it."""
    assert not is_found("hidden", 7, Policy()) and is_found("hidden", 7, Policy(kind_growth=0.1))


def test_a_peak_that_stops_growing_is_left_behind():
    found = searched([bump(M, 0.9, 1.0)], Policy())
    assert found.scale == 0 and found.q == (0.5, 0.5) and found.visits < 50


def test_a_higher_precision_takes_more_visits_and_comes_closer():
    true = case("narrow", 1)
    rough, fine = (searched(true.bands, Policy(precision=each)) for each in (1e-2, 1e-6))
    assert rough.visits < fine.visits and rough.scale < fine.scale == pytest.approx(true.scale, rel=1e-5)


def test_a_search_is_restored_from_its_arrays():
    followed = [Peak(1, (0.25, 0.5), 3.0, 0.1, kind=0), Peak(1, (0.5, 0.5), -np.inf, role=Role.WATCHED)]
    state = SearchState(followed, [Peak(0, (0.0, 0.0), 2.0, 0.2, last_scale=0.3)], level=3, ceiling=0.05)
    assert SearchState.restore(state.arrays()) == state
