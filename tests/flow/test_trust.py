"""Error bars that have no bound, the part of the integration, and the alarms of `mesh: auto`."""

from dataclasses import replace
from math import exp, inf

import pytest
from points import tufrg

import frgcore
from frgcore.config.point import parse_point
from frgcore.flow import coarse
from frgcore.flow.driver import run_point
from frgcore.flow.trust import Alarm, LoopsFail, PeakOffMesh, PeaksCutShort, Sentence, Trust
from frgcore.solvers.policy import Policy
from frgcore.solvers.search.search import Search, SearchState

NEEL = {"name": "hubbard", "U": 3.0, "mu": 0.0}
FERROMAGNET = {"name": "hubbard", "t_prime": -0.45, "U": 3.0, "mu": -1.8}
D_WAVE = {"name": "hubbard", "t_prime": -0.25, "U": 3.0, "mu": -1.0}


def automatic(model, policy=None, channels="PCD", **flow):
    point = tufrg(model, "auto", "auto", 1.0, flow, channels=channels)
    return run_point(parse_point(point), policy=policy)


@pytest.fixture
def blind_search(monkeypatch):
    monkeypatch.setattr(Search, "seeds", lambda *_: SearchState([]))


def test_a_coarse_flow_that_diverges_where_no_peak_did_is_an_alarm(blind_search):
    result = automatic(NEEL, stop=0.02)
    (alarm,) = result.trust.doubts
    assert not result.resolved and alarm.sign == "runaway" and 0.15 < alarm.scale < 0.235  # Λc is 0.235
    assert result.doubts == [str(alarm)] and "where no peak did" in repr(result)


def test_a_channel_that_diverges_unseen_is_an_alarm(blind_search):
    """A result keeps all channels at q = 0. The ferromagnet's peak is too narrow for the coarse flow."""
    result = automatic(FERROMAGNET, stop=0.028)
    assert not result.diverged and result.trust.doubts == [Alarm("unseen peak", 0.028)]


def test_a_divergence_on_the_last_but_one_mesh_alone_is_an_alarm(monkeypatch):
    tiers_of, strict = coarse.tiers_of, Policy(mesh_tolerance=0)
    monkeypatch.setattr(coarse, "tiers_of", lambda *given: replace(tiers_of(*given), finer=[]))
    diverged = automatic(FERROMAGNET, strict)
    assert diverged.resolved  # its error bar tells of the disagreement
    on_coarser = diverged.critical_scale * exp(diverged.trust.errors["mesh"] * (18 - 12) / 12)
    result = automatic(FERROMAGNET, strict, stop=(diverged.critical_scale + on_coarser) / 2)
    assert result.status == "stop" and not result.resolved
    assert result.trust.doubts == [Alarm("meshes disagree", pytest.approx(on_coarser, rel=1e-3))]


def test_a_mesh_that_does_not_diverge_gives_no_bound():
    """The 12² mesh diverges at 0.01988 and the next at 0.02005."""
    result = automatic(D_WAVE, Policy(sharp=0), stop=0.01996)
    assert result.diverged and result.trust.errors["mesh"] == result.scale_error == inf


def test_longer_bonds_that_do_not_diverge_give_no_bound():
    result = automatic(FERROMAGNET, Policy(depth_of_variant=0.99))
    assert result.trust.errors["bonds"] == inf > result.trust.errors["mesh"]


def test_an_order_that_exact_loops_do_not_have_has_no_bound(tmp_path):
    result = frgcore.run(tufrg({"name": "graphene", "U": 2.6, "mu": 0}, [6, 6], 13, 0.6, flow={}))
    assert result.trust.errors["loops"] == inf and "with no bound on its error" in repr(result)
    result.save(tmp_path / "flow.h5")
    stored = frgcore.load(tmp_path / "flow.h5")
    order = frgcore.analyze(stored, methods=[])
    assert stored.trust == result.trust and order.dataset.scale_error == inf and "no bound" in str(order)


@pytest.mark.parametrize("mesh", ["auto", [6, 6]])
def test_the_error_of_the_integration_follows_the_tolerance(mesh):
    loose, usual, tight = (
        frgcore.run(tufrg(NEEL, mesh, "auto", 1.0, {"tolerance": each})) for each in (1e-2, 1e-4, 1e-6)
    )
    errors = [each.trust.errors["integration"] for each in (loose, usual, tight)]
    assert errors[0] > errors[1] == 0.003 > errors[2] and loose.scale_error > usual.scale_error
    assert abs(loose.critical_scale / tight.critical_scale - 1) < errors[0]


def test_every_doubt_is_stored_as_data():
    doubts = [
        LoopsFail(0.01, "method.refine", True),
        PeaksCutShort(1e-3),
        PeakOffMesh("spin", [0.5, -0.46], 0.04, "higher", rise=0.07),
        Alarm("runaway", 0.2),
        Sentence("method.mesh: as it was stored."),
    ]
    trust = Trust(True, doubts, True, {"mesh": inf})
    assert Trust.from_json(trust.as_json()) == trust and trust.q_doubts == list(map(str, doubts[2:]))
    assert "q = (0.5, -0.46) and Λ = 0.04, 7% higher" in trust.q_doubts[0]
