"""Large problems are cut into batches. With tiny batches, small problems take the same paths."""

from importlib import import_module

import numpy as np
import pytest
from points import EULER, GRAPHENE, HUBBARD, KAGOME, RASHBA, grid, random_model, sample, tufrg

import frgcore

SMALLEST = {
    "grid.layout._SMALL_BATCH": 0,
    "grid.loops._BLOCK": 2,
    "grid.product._STRIP_ROWS": 4,
    "npatch.loops._BLOCK": 1,
    "propagators.resolution._BLOCK": 1,
    "propagators.resolution._BLOCKS_AT_ONCE": 2,
    "tufrg.loops._BLOCK": 1,
    "tufrg.mesh_projection._CHUNK": 200,
    "tufrg.solver._BATCH": 1,
    "riders.ladders._WIDEST_ROW": 0,
    "continuum.moments._AT_ONCE": 1,
    "coarse.loops._BLOCK": 1,
    "continuum.torus._BLOCK": 1,
    "continuum.torus._IN_CACHE": 1,
    "continuum.torus._SHORTEST_PIECE": 5,
    "continuum.zone._CHUNK": 2000,
}
SHORT = EULER | {"steps": 2}
ADAPTIVE = {"start": 4.0, "stop": 0.1, "diverge_at": 12.0, "tolerance": 1e-3}
RIBBON = {"U": 6.0, "supercell": [1, 9], "boundary": ["infinite", "open"]}
POINTS = {
    "real grid": grid(HUBBARD, [6, 6], 5, SHORT),
    "grid with two sites": grid(GRAPHENE, [3, 3], 3, SHORT),
    "grid with spin": grid(RASHBA, [4, 4], 3, SHORT),
    "grid of bands": grid(GRAPHENE, [3, 3], 1, SHORT, basis="band"),
    "TUFRG": tufrg(KAGOME, [6, 6], 9, 0.6, SHORT),
    "TUFRG with no symmetry": tufrg(random_model(1, spinful=True), [4, 3], 3, 0.5, SHORT),
    "the check of q": tufrg(RASHBA | {"U": 6.0}, [6, 6], "auto", 1.0, ADAPTIVE),
    "no mesh": tufrg(GRAPHENE | {"U": 6.0}, "auto", "auto", 0.6, ADAPTIVE),
    "a ribbon": tufrg(HUBBARD | RIBBON, [6], 3, 1.0, ADAPTIVE),
    "patches": {"model": HUBBARD, "method": {"name": "npatch", "patches": 8}, "flow": SHORT},
}


@pytest.mark.filterwarnings("ignore::frgcore.errors.TruncationWarning")
@pytest.mark.parametrize("name", POINTS)
def test_the_size_of_a_batch_changes_no_result(name, monkeypatch):
    whole = frgcore.run(POINTS[name])
    for path, size in SMALLEST.items():
        module, constant = path.rsplit(".", 1)
        monkeypatch.setattr(import_module(f"frgcore.solvers.{module}"), constant, size)
    in_parts = frgcore.run(POINTS[name])
    np.testing.assert_allclose(in_parts.history.vertex_max, whole.history.vertex_max, rtol=1e-9)
    np.testing.assert_allclose(in_parts.scale_error, whole.scale_error, rtol=1e-6)
    if name != "patches":
        assert abs(sample(in_parts) - sample(whole)).max() < 1e-10
