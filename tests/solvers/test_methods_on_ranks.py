"""N-patch, phonons and the self-energy flows on several ranks, and through a checkpoint."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from points import EULER, GRAPHENE, HUBBARD, sample

import frgcore
from frgcore.config.point import parse_point
from frgcore.flow.checkpoint import Checkpoint
from frgcore.flow.driver import run_point

CHAIN = {"name": "chain", "U": 0.5, "V": 0.1, "mu": -0.3, "supercell": [3], "boundary": "open"}
DRESSED = {"name": "tufrg", "bond_length": 1, "self_energy": True}
TO_ZERO = EULER | {"steps": 6}
PATCHES = {"name": "npatch", "mesh": [12, 12], "refine": 3}
SPRINGS = {"type": "springs", "springs": [{"stiffness": 1, "g": 0.3}]}
POINTS = [  # two of them have fewer rows than there are ranks
    {"model": GRAPHENE, "method": PATCHES | {"patches": 24}, "flow": EULER},
    {
        "model": HUBBARD,
        "method": PATCHES | {"patches": 32, "refine": "auto"},
        "flow": {"start": 2, "stop": 1},
    },
    {"model": CHAIN, "method": DRESSED, "flow": TO_ZERO},
    {"model": CHAIN, "method": DRESSED | {"frequencies": 5}, "flow": TO_ZERO | {"regulator": "omega"}},
    {
        "model": {"name": "hubbard", "U": 2.0, "V": 0.3, "filling": 0.4, "interactions": [SPRINGS]},
        "method": {"mesh": [4, 4], "refine": 3, "bond_length": 1, "self_energy": True},
        "flow": {"start": 5, "stop": 1},
    },
]


def assert_same(result, serial):
    assert abs(sample(result) - sample(serial)).max() < 1e-11
    np.testing.assert_allclose(result.history.vertex_max, serial.history.vertex_max, rtol=0, atol=1e-11)
    assert result.one_particle.keys() == serial.one_particle.keys()
    for name, values in serial.one_particle.items():
        np.testing.assert_allclose(result.one_particle[name], values, rtol=0, atol=1e-11)


def test_three_ranks_give_the_serial_result(tmp_path):
    serial = [frgcore.run(point) for point in POINTS]
    text = f"import frgcore\nfor i, point in enumerate({POINTS!r}): frgcore.run(point).save(f'{{i}}.h5')"
    words = [Path(sys.executable).parent / "mpiexec", "-n", "3", sys.executable, "-c", text]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    for i, expected in enumerate(serial):
        assert_same(frgcore.load(tmp_path / f"{i}.h5"), expected)


@pytest.mark.parametrize("point", [POINTS[0], POINTS[3], POINTS[4]])
def test_a_flow_resumes_from_its_checkpoint(point, tmp_path, caplog):
    path = tmp_path / "checkpoint"
    straight = run_point(parse_point(point), checkpoint=Checkpoint(path, 0))
    with caplog.at_level("INFO", "frgcore"):
        resumed = run_point(parse_point(point), checkpoint=Checkpoint(path, 0))
    assert "resuming" in caplog.text
    assert_same(resumed, straight)
