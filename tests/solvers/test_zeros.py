"""Flows that leave out what conservation laws make zero, against those that carry it along."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from points import KAGOME, RASHBA, random_model, sample, tufrg

import frgcore
from frgcore.config.point import parse_model
from frgcore.flow import driver
from frgcore.model.build import build_model
from frgcore.model.symmetry.sectors import orbital_blocks, orbital_parities

T2G = {"name": "t2g", "t_prime": 0.2, "t_delta": 0.1, "U": 3.0, "J": 0.5, "mu": 0.6}
EMERY = {"name": "emery", "t_prime": 0.5, "charge_transfer": 1.5, "U": 6.0, "U_p": 0, "electrons": 5}
POINTS = {
    "orbitals that no hopping joins": tufrg(T2G, [4, 4], 3, 1.01),
    "spin-orbit coupling": tufrg(T2G | {"spinful": True, "spin_orbit": 0.3}, [2, 2], 3, 0),
    "idle orbitals on a mesh": tufrg(EMERY, [4, 4], 3, 1.01),
    "idle orbitals": tufrg(EMERY, "auto", "auto", 1.01, {}),
    "spinless": tufrg(KAGOME | {"U": 0, "spinless": True}, [3, 3], 3, 0.51),
}


@pytest.mark.parametrize("name", POINTS)
def test_the_zeros_change_nothing(name, monkeypatch):
    quick, flowing = frgcore.run(POINTS[name]), driver.flowing_model
    monkeypatch.setattr(
        driver, "flowing_model", lambda *each: replace(flowing(*each), leaves_out_zeros=False)
    )
    whole = frgcore.run(POINTS[name])
    allowed = 1e-3 if whole.diverged else 1e-11  # adaptive steps follow an average over the elements
    assert abs(sample(quick, 20) - sample(whole, 20)).max() < allowed * abs(sample(whole, 20)).max()
    assert quick.final_scale == pytest.approx(whole.final_scale, rel=allowed)


@pytest.mark.parametrize(
    ("changes", "blocks", "sectors"),
    [
        ({}, 3, 4),
        ({"spinful": True, "spin_orbit": 0.3}, 2, 2),
        ({"spinful": True, "spin_orbit": 0.3, "dimension": 3}, 2, 2),
    ],
)
def test_the_parities_of_t2g(changes, blocks, sectors):
    """Hund's coupling moves electrons in pairs. Spin-orbit coupling keeps only a half turn about z."""
    model = build_model(parse_model(T2G | changes))
    parities = orbital_parities(model)
    assert (
        len(set(orbital_blocks(model))) == blocks and len(np.unique(parities[:, None] ^ parities)) == sectors
    )


@pytest.mark.parametrize(
    ("point", "share"),
    [
        (POINTS["spin-orbit coupling"], 0.1),
        (tufrg(RASHBA, "auto", "auto", 1.01, {"stop": 0.3}), 0.15),
        (POINTS["idle orbitals"], 0.25),
        (tufrg(random_model(0), [3, 3], 1, 0.9), 0.6),
    ],
)
def test_a_file_holds_the_independent_elements_and_gives_back_all(point, share, tmp_path):
    result = frgcore.run(point)
    result.save(tmp_path / "flow.h5")
    stored = frgcore.load(tmp_path / "flow.h5")
    with h5py.File(tmp_path / "flow.h5") as file:
        assert file["vertex/values"].size < share * result.vertex.rows.local.size
    assert np.allclose(stored.vertex.rows.local, result.vertex.rows.local, rtol=0, atol=1e-10)
    for name, array in result.vertex.layout().items():
        assert np.allclose(stored.vertex.layout()[name], array, rtol=0, atol=1e-10), name
