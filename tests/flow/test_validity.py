"""What a flow says where the method is out of its depth, and of a model that is probably a slip."""

import pytest

import frgcore
from frgcore.config.point import parse_model
from frgcore.errors import InputWarning, StrongCouplingWarning
from frgcore.flow.trust import FillingIgnored, NothingJoinsCells
from frgcore.flow.validity import doubts_of_model, is_strongly_coupled
from frgcore.model.build import build_model

QUICK = {"mesh": [6, 6], "refine": 3, "bond_length": 1}
CUPRATE = {
    "name": "tight_binding",
    "lattice": [[1, 0], [0, 1]],
    "atoms": [
        {"element": "Cu", "orbitals": ["dx2-y2"]},
        {"element": "O", "positions": [[0.5, 0]], "orbitals": ["px"]},
        {"element": "O", "positions": [[0, 0.5]], "orbitals": ["py"]},
    ],
    "slater_koster": [{"shell": 1, "elements": ["O", "Cu"], "pd_sigma": 1.0}],
}


def built(**section):
    return build_model(parse_model(section))


def test_strong_coupling_is_flagged_and_stored(tmp_path):
    with pytest.warns(StrongCouplingWarning):
        frgcore.run({"model": {"name": "hubbard", "U": 8}, "method": QUICK}).save(tmp_path / "flow.h5")
    result = frgcore.load(tmp_path / "flow.h5")
    order = frgcore.analyze(result)
    assert result.strong_coupling and result.resolved and order.dataset.strong_coupling
    assert "strong coupling" in repr(result) and "strong coupling" in repr(order)


@pytest.mark.filterwarnings("error")
def test_weak_coupling_is_not():
    assert not frgcore.run({"model": {"name": "hubbard", "U": 3}, "method": QUICK}).strong_coupling


def test_the_rule_sees_only_the_bands_at_the_fermi_level():
    steps = [{"shell": 2, "i": 0, "j": 0, "t": -1}, {"shell": 1, "t": 0.5}, {"i": 1, "j": 1, "t": 100}]
    geometry = {"lattice": [[1, 0], [0, 1]], "positions": [[0, 0], [0.5, 0.5]]}
    remote = built(name="tight_binding", hoppings=steps, U=8, **geometry)
    for model in (remote, built(name="hubbard", U=8), built(name="hubbard", U=8, supercell=[2, 2])):
        assert is_strongly_coupled(model, 0.41) and not is_strongly_coupled(model, 0.39)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_isolated_sites_have_no_order():
    result = frgcore.run({"model": {"name": "hubbard", "t": 0, "U": 3}, "method": QUICK})
    assert NothingJoinsCells() in result.trust.doubts and result.strong_coupling
    assert frgcore.analyze(result).name == "undetermined"


def test_an_interaction_can_join_the_cells():
    assert doubts_of_model(built(name="hubbard", t=0, U=1, V=1), 0.1) == []


@pytest.mark.parametrize("cell", [{}, {"supercell": [2, 1]}])
@pytest.mark.parametrize("filling, is_flagged", [(0.7, True), (0.82, False), (0.95, True), (0.4, False)])
def test_a_flat_band_does_not_hold_its_filling(filling, is_flagged, cell):
    doubts = doubts_of_model(built(name="kagome", U=3, filling=filling, **cell), 0.17)
    assert [type(doubt) for doubt in doubts] == [FillingIgnored] * is_flagged


def test_the_folded_bands_of_a_supercell_are_not_flat():
    assert doubts_of_model(built(name="hubbard", U=6, filling=0.4, supercell=[6, 6]), 0.7) == []


def test_a_flow_in_a_flat_band_is_unresolved(tmp_path):
    model = {"name": "kagome", "U": 3, "filling": 0.7}
    frgcore.run({"model": model, "method": QUICK}).save(tmp_path / "f.h5")
    assert any("not of 0.7" in doubt for doubt in frgcore.load(tmp_path / "f.h5").doubts)


def test_a_misspelled_element_is_warned_of():
    assert not built(**CUPRATE).warnings
    atoms = [*CUPRATE["atoms"][:2], CUPRATE["atoms"][2] | {"element": "o"}]
    with pytest.warns(InputWarning) as caught:
        frgcore.bands(CUPRATE | {"atoms": atoms}, [[0, 0]])
    lone, spelling = (str(each.message) for each in caught)
    assert "no hopping leaves the atom of py" in lone and "elements O and o differ only in case" in spelling
