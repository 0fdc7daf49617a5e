import numpy as np
import pytest

import frgcore
from frgcore.cli import main
from frgcore.publication.compare import compare, whole


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    """A small flow whose vertex is complex."""
    point = {
        "model": {"name": "rashba", "t_prime": -0.1, "alpha": 0.5, "U": 3, "mu": 0.2},
        "method": {"name": "grid", "mesh": [3, 3], "refine": 1},
        "flow": {"integrator": "euler", "start": 4, "step": 1, "steps": 3},
    }
    result, path = frgcore.run(point), tmp_path_factory.mktemp("compare") / "flow.h5"
    result.save(path)
    return path, np.random.default_rng(0).permutation(whole(result.vertex).ravel())


@pytest.fixture
def check(flow, tmp_path, capsys):
    def run(content, *options):
        path = tmp_path / "vertex.dat"
        with path.open("wb") as handle:
            handle.write(content) if isinstance(content, bytes) else np.save(handle, content)
        code = main(["compare", str(flow[0]), str(path), *options])
        return code, "".join(capsys.readouterr())

    return run


def test_any_order_and_either_format_is_equal(flow, check):
    vertex = flow[1] + 1e-13 * np.random.default_rng(1).normal(size=(len(flow[1]), 2)) @ [1, 1j]
    for content in (vertex, vertex.reshape(9, -1).T, vertex.astype(">c16"), vertex.tobytes()):
        code, text = check(content)
        assert code == 0 and text.startswith("equal")


@pytest.mark.parametrize("error", [1e-8, -1e-5j, 0.25])
def test_one_wrong_element_is_found_with_its_error(flow, check, error):
    vertex = flow[1].copy()
    vertex[17] += error
    code, text = check(vertex)
    assert code == 1 and f"{abs(error):.2e}" in text and f"1 of {len(vertex)}" in text
    assert check(vertex, "--tolerance", str(abs(error)))[0] == 0


def test_nan_is_never_equal(flow, check):
    code, text = check(flow[1] * np.where(np.arange(len(flow[1])) == 5, np.nan, 1))
    assert code == 1 and "NaN" in text


def test_the_conjugate_is_mentioned(check, flow, monkeypatch):
    chiral = flow[1] + 0.1 + 0.1j
    monkeypatch.setattr("frgcore.publication.compare.whole", lambda _: chiral)
    for theirs, hint in ((chiral.conj(), "conjugate would match"), (-chiral, "negative would match")):
        code, text = check(theirs)
        assert code == 1 and hint in text
    assert "would match" not in check(2 * chiral)[1]


def test_files_that_hold_something_else_are_refused(flow, check):
    vertex = flow[1]
    for content, message in [
        (vertex[1:], f"has {len(vertex) - 1} elements"),
        (vertex.tobytes()[:-3], "bytes"),
        (b"", "has 0 bytes"),
        (b"\x93NUMPY\x01\x00", "cut off"),
        (np.array(["a"] * len(vertex)), "not numbers"),
    ]:
        code, text = check(content)
        assert code == 2 and message in text


@pytest.mark.parametrize("seed", range(5))
def test_near_ties_do_not_matter_but_pairing_does(seed):
    random = np.random.default_rng(seed)
    ours = random.integers(0, 4, 3000) + 1j * random.normal(size=3000)
    theirs = random.permutation(ours) + 1e-14 * random.normal(size=3000)
    assert np.abs(np.sort_complex(ours) - np.sort_complex(theirs)).max() > 1
    assert compare(ours, theirs, 1e-12).equal
    # The same real parts and the same imaginary parts, but two of them exchanged.
    i, j = theirs.real.argmin(), theirs.real.argmax()
    theirs.imag[[i, j]] = theirs.imag[[j, i]]
    found = compare(ours, theirs, 1e-12)
    assert not found.equal and found.unmatched == 2
