"""Scans over the temperature: their dataset, their figure and the transition."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from working_folder import Folder

import frgcore
from frgcore.scan.transition import transition, with_transitions

T = np.array([0.4, 0.3, 0.25, 0.22])
AFM, NEVER = np.array(["AFM"] * 4), np.zeros(4, bool)


def eigenvalues(exponent, critical=0.2):
    return 1 - 0.4 * np.log(T / critical) ** exponent


@pytest.mark.parametrize("exponent", [1, 1.4, 2])
def test_a_power_law_gives_its_transition(exponent):
    found = transition(T, eigenvalues(exponent), 0 * T, AFM, NEVER)
    assert found.temperature == pytest.approx(0.2) and 0 < found.error < 0.04


def test_the_transition_claims_no_more_than_the_points_tell():
    exact, errors = transition(T, eigenvalues(1.5), 0 * T, AFM, NEVER), 0.003 + 0 * T
    assert transition(T, eigenvalues(1.5), errors, AFM, NEVER).error > exact.error
    assert np.isnan(transition(T, eigenvalues(1, critical=0.02), errors, AFM, NEVER).temperature)
    assert np.isnan(transition(T, eigenvalues(1), errors, np.array(["AFM"] * 3 + ["FM"]), NEVER).temperature)
    only_one = np.where(T > 0.35, 0.5, np.nan)
    assert transition(T, only_one, errors, AFM, T < 0.35) == pytest.approx((0.35, 0.05))


@pytest.mark.parametrize("dimension", [2, 3])
def test_only_three_dimensions_have_a_transition(dimension):
    values = {"fluctuation_eigenvalue": eigenvalues(1.5), "fluctuation_eigenvalue_error": 0 * T}
    values |= {"label": AFM, "fluctuation_label": AFM, "diverged": NEVER, "state": ["computed"] * 4}
    dataset = xr.Dataset({name: ("temperature", each) for name, each in values.items()}, {"temperature": T})
    found = with_transitions(dataset.expand_dims(U=[3, 4]).assign(q=("component", np.zeros(dimension))))
    assert ("transition_temperature" in found) == (dimension == 3)
    if dimension == 3:
        assert found.transition_temperature.sel(U=4) == pytest.approx(0.2)


@pytest.mark.slow
@pytest.mark.oldest
def test_a_scan_over_the_temperature(tmp_path):
    method = {"name": "dynamic", "bond_length": 0, "tolerance": 0.2, "core_minutes": 0.05}
    scan = {
        "model": {"name": "chain", "U": 1.5, "mu": 0},
        "method": method,
        "axes": {"temperature": [0.6, 0.4]},
    }
    folder = Folder.new(
        tmp_path,
        scans={
            "warm": scan
            | {"sheets": True, "convergence": [{"tolerance": 0.3}], "plot": {"published": "theirs.csv"}}
        },
    )
    (tmp_path / "theirs.csv").write_text("temperature,energy,source\n0.5,-0.8,a table\n")
    folder.snakemake()

    data, direct = (
        folder.dataset("warm"),
        frgcore.run({"model": scan["model"], "method": method | {"temperature": 0.4}}),
    )
    cold = data.sel(temperature=0.4)
    assert (cold.energy, cold.filling) == pytest.approx((direct.energy, direct.filling), abs=1e-7)
    assert (
        cold.energy_error == pytest.approx(direct.errors["energy"], rel=1e-3)
        and cold.fluctuation_kind == "SDW"
    )
    assert data.temperature.units == data.energy_error.units == "t" and data.chi_spin_max.units == "1/t"
    assert data.label_held.all() and abs(data.check_energy - data.energy).max() < 0.01
    assert "chi_spin_max" in (tmp_path / "results/scans/warm/points.csv").read_text()
    assert len(list(tmp_path.glob("results/scans/warm/sheets/*.png"))) == 2

    axes = frgcore.diagram(data, Figure().add_subplot(), quantities=["double_occupancy"])
    np.testing.assert_allclose(axes.lines[0].get_ydata().astype(float), data.double_occupancy.values[::-1])
    with pytest.raises(frgcore.InputError, match="choose one, as in quantities"):
        frgcore.diagram(data, Figure().add_subplot())
    assert "Nothing to be done" in folder.snakemake()
