import h5py
import matplotlib.image
import numpy as np
import pytest
import xarray as xr

import frgcore
from frgcore.analysis.verdict import read_verdict
from frgcore.cli import main


def stored(folder, model, mesh, stop=0.05):
    method = {"name": "tufrg", "mesh": mesh, "bond_length": 1.01}
    frgcore.run({"model": model, "method": method, "flow": {"stop": stop}}).save(folder / "flow.h5")
    return str(folder / "flow.h5")


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("afm"), {"name": "hubbard", "U": 3}, [6, 6])


def test_the_file_holds_the_dataset(flow, tmp_path, capsys):
    assert main(["analyze", flow, "-o", str(tmp_path / "a.nc")]) == 0
    assert capsys.readouterr().out.startswith("AFM at Λc = 0.2")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "a.nc"), frgcore.analyze(frgcore.load(flow)).dataset
    )
    verdict = read_verdict(tmp_path / "a.nc")
    assert (verdict["label"], verdict["q"], verdict["resolved"]) == ("AFM", [0.5, 0.5], True)
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(frgcore.InputError, match="newer"):
        read_verdict(tmp_path / "a.nc")


@pytest.mark.parametrize("methods", [[], "gap", ["Elements"], ["susceptibility", "gap"]])
def test_each_analysis_is_selectable(flow, methods):
    order = frgcore.analyze(frgcore.load(flow), methods=methods)
    assert order.label == "AFM"
    for method, variable in {"elements": "element", "susceptibility": "chi_spin", "gap": "gap_psi"}.items():
        assert (variable in order.dataset) == (method in str(methods).lower())


def test_bad_input_is_one_message(flow, tmp_path, capsys):
    other = stored(tmp_path, {"name": "hubbard", "U": 4}, [4, 4])
    main(["analyze", other, "-o", str(tmp_path / "other.nc")])
    sheet = ["sheet", flow, "-o", str(tmp_path / "s.png"), "--analysis"]
    for arguments, message in [
        (["analyze", flow, "--settings", "methods=gap"], "not JSON"),
        (["analyze", flow, "--settings", '{"method": ["gap"]}'], "methods"),
        (["analyze", flow, "-o", flow], "the flow itself"),
        ([*sheet, flow], "not an analysis file"),
        ([*sheet, str(tmp_path / "other.nc")], "not the analysis of"),
    ]:
        assert main(arguments) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "mesh", "settings"),
    [
        ({"name": "rashba", "U": -3, "alpha": 0.3, "mu": -1}, [4, 4], "{}"),
        pytest.param({"name": "cubic", "U": 4}, [4, 4, 4], "{}", marks=pytest.mark.slow),
        ({"name": "chain", "U": 0, "mu": -1}, [8], "{}"),
        ({"name": "graphene", "U": 4, "flake": {"radius": 1.3}}, [], "{}"),
        ({"name": "graphene", "U": 1}, [6, 6], '{"methods": []}'),
    ],
)
def test_sheet(tmp_path, model, mesh, settings):
    flow, analysis = stored(tmp_path, model, mesh), str(tmp_path / "a.nc")
    assert main(["analyze", flow, "-o", analysis, "--settings", settings]) == 0
    assert main(["sheet", flow, "--analysis", analysis, "-o", str(tmp_path / "s.png")]) == 0
    coloured = np.ptp(matplotlib.image.imread(tmp_path / "s.png")[..., :3], axis=-1) > 0.2
    assert coloured.mean() > 0.002
