"""Files that released versions wrote. Never regenerate them; add one for each new format version."""

from pathlib import Path

import pytest
from points import sample

import frgcore

FILES = sorted(Path(__file__).with_name("stored").glob("*.h5"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_released_flow_opens_whole(file):
    stored = frgcore.load(file)
    fresh = frgcore.run(stored.point)
    assert abs(sample(stored, 50) - sample(fresh, 50)).max() < 1e-11
    assert abs(stored.history.vertex_max - fresh.history.vertex_max).max() < 1e-11
    assert (stored.status, stored.resolved) == (fresh.status, fresh.resolved)
    assert frgcore.analyze(stored).label == frgcore.analyze(fresh).label
