"""Wannier90 files, written here from known models."""

import re
from dataclasses import replace

import numpy as np
import pytest
from sections import built, momenta

import frgcore
from frgcore import InputError
from frgcore.config.point import parse_point
from frgcore.model.symmetry.point_group import find_symmetry

K = momenta(3)
CUBE = {"lattice": 4 * np.eye(3)}


def hr_text(cells, hoppings):
    """With degeneracies 1 to 3, fifteen on a line, and the first index running fastest."""
    cells = np.pad(cells, ((0, 0), (0, 3 - cells.shape[1])))
    weights = 1 + abs(cells).sum(axis=1) % 3
    lines = [" written on  1Jan2026 at 10:00:00", f"{hoppings.shape[1]:12d}", f"{len(cells):12d}"]
    lines += ["".join(f"{w:5d}" for w in weights[n : n + 15]) for n in range(0, len(cells), 15)]
    for cell, matrix in zip(cells, hoppings * weights[:, None, None]):
        for (n, m), t in np.ndenumerate(matrix.T):
            lines.append("".join(f"{x:5d}" for x in (*cell, m + 1, n + 1)) + f"{t.real:12.6f}{t.imag:12.6f}")
    return "\n".join(lines) + "\n"


@pytest.fixture
def files(tmp_path):
    def section(hr, **contents):
        paths = {}
        for name, content in {"hr": hr, **contents}.items():
            paths[f"{name}_file"] = tmp_path / f"x_{name}.dat"
            paths[f"{name}_file"].write_bytes(content if isinstance(content, bytes) else content.encode())
        return {"name": "wannier90", **paths}

    return section


# Complex, without inversion or time reversal, and with more than fifteen vectors.
MODEL = built(
    name="tight_binding",
    lattice=np.eye(3),
    positions=[[0], [0]],
    hoppings=[
        {"shell": 2, "t": -0.5},
        {"R": [1, 0, 1], "i": 0, "j": 1, "t": [0.3, 0.2]},
        {"R": [0, 1, 0], "i": 1, "j": 1, "t": [0, 0.4]},
        {"R": [0, 0, 1], "i": 0, "j": 0, "t": 0.1},
    ],
)
HR = hr_text(MODEL.cells, MODEL.hoppings)
LINES = HR.splitlines(keepends=True)
WIN = """\
Num_Wann : 2
Begin Unit_Cell_Cart  ! in atomic units
Bohr
 1d1 0 0
 0 10.0 0
 0 0 20
End Unit_Cell_Cart
begin atoms_frac
Cu 0.5 0.5 0.0
end atoms_frac
"""
SIDE = 5.29177210903


@pytest.mark.parametrize(
    "content",
    [
        HR,
        HR.rstrip(),
        HR.replace("\n", "\r\n").encode("utf-16"),
        HR.replace("\n", "  ! 1 2 3\n\n").encode("utf-8-sig"),
        HR.replace("-", "−").replace("0.300000", "3.0D-1"),
        re.sub(r"(\.\d+)", r"\1d0", HR),
        re.sub(" +", "\t", HR),
        "".join(LINES[1:]),
        "\n" + "".join(LINES[1:]),
        HR.replace("written", "Å").encode("cp1252"),
        "".join(LINES[:5] + [LINES[n] for n in (5, 7, 6)] + LINES[8:]),
    ],
    ids=lambda _: "",
)
def test_a_saved_variant_gives_the_same_hamiltonian(files, content):
    assert built(**files(content)).hamiltonian(K) == pytest.approx(MODEL.hamiltonian(K), abs=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HR.replace(".", ","), "line 6: .*decimal comma"),
        ("".join(LINES[:-3]), f"line {len(LINES) - 3}: .*cut off"),
        (HR[:-14], f"line {len(LINES)}: .*cut off"),
        (HR[:-4], f"line {len(LINES)}: .*cut off"),
        ("".join(LINES[:4]), "line 4: .*cut off"),
        (HR + LINES[-1], f"line {len(LINES) + 1}: the file goes on"),
        ("".join(LINES[:6] + LINES[5:6] + LINES[7:]), "line 7: this element is listed twice"),
        ("".join([*LINES[:6], LINES[6][:25] + " NaN 0\n", *LINES[7:]]), "line 7: 'NaN' is not a finite"),
        ("".join([*LINES[:6], LINES[6][:25] + " 0.5 0\n", *LINES[7:]]), "not Hermitian"),
        ("title\n8000\n1\n1\n" + LINES[5], "ends after 1 of 64000000"),
        ("", "cut off"),
    ],
    ids=lambda _: "",
)
def test_a_damaged_file_is_refused_with_its_line(files, content, message):
    with pytest.raises(InputError, match=f"x_hr.dat.*{message}"):
        built(**files(content))


def test_wsvec_shares_an_element_among_its_images(files):
    hr = "typed\n1 ! functions\n2 ! vectors\n1 1 1\n1 0 0 1 1 0.5 0\n-1 0 0 1 1 0.5 0\n"
    wsvec = "## shifts\n1 0 0 1 1\n2\n0 0 0\n-3 0 0\n-1 0 0 1 1\n2\n0 0 0\n3 0 0\n"
    x = 2 * np.pi * K[:, :1]
    assert frgcore.bands(files(hr, wsvec=wsvec), K) == pytest.approx((np.cos(x) + np.cos(2 * x)) / 2)
    for cut in (wsvec[:-6], wsvec[: wsvec.index("-1 0 0")]):
        with pytest.raises(InputError, match=r"x_wsvec.dat, line \d+: .*cut off"):
            built(**files(hr, wsvec=cut))
    with pytest.raises(InputError, match="line 2: .*not in hr_file"):
        built(**files(HR, wsvec=wsvec))


def test_centres_move_onto_atoms_or_onto_each_other(files):
    def positions(first, second):
        model = built(**files(HR, win=WIN, centres=f"2\n\nX {first}\nX {second}\n"), U=3, J=0.5)
        assert model.lattice == pytest.approx(SIDE * np.diag([1, 1, 2]))
        assert model.interaction.exchange.sum() == 1
        return model.positions

    assert positions("2.6 2.7 0.01", "-2.6 2.6 0") == pytest.approx(
        SIDE / 2 * np.array([[1, 1, 0], [-1, 1, 0]])
    )
    assert positions("1.0 0 0", "1.1 0 0") == pytest.approx(np.array([[1.05, 0, 0]] * 2))


@pytest.mark.parametrize(
    ("win", "centres", "message"),
    [
        (WIN + "spinors = .TRUE.", "2\n\nX 0 0 0\nX 0 0 0", "set spinors"),
        (WIN + "translate_home_cell T", "2\n\nX 0 0 0\nX 0 0 0", "give positions"),
        (WIN[: WIN.index("End")], "2\n\nX 0 0 0\nX 0 0 0", "line 2: .*cut off"),
        (WIN, "2\n\nX 0 0 0\n", "line 3: .*cut off"),
        (WIN, "2\n\nX 0 0 0\nCu 0 0 0", "1 centres, but hr_file has 2"),
    ],
    ids=lambda _: "",
)
def test_wrong_geometry_is_refused(files, win, centres, message):
    with pytest.raises(InputError, match=message):
        built(**files(HR, win=win, centres=centres))


def test_both_spinor_orders(files):
    model = built(name="t2g", dimension=3, spinful=True, spin_orbit=0.3)
    for spinors, order in {"interleaved": np.arange(6), "blocked": np.array([0, 2, 4, 1, 3, 5])}.items():
        centres = "6\n\n" + "".join(f"X {site} 0 0\n" for site in order // 2)
        section = (
            files(hr_text(model.cells, model.hoppings[:, order[:, None], order]), centres=centres) | CUBE
        )
        read = built(**section, spinors=spinors)
        assert read.spinful and read.positions[:, 0].tolist() == [0, 1, 2]
        assert read.hamiltonian(K) == pytest.approx(model.hamiltonian(K))
    with pytest.raises(InputError, match="try the other order"):
        built(**section, spinors="interleaved")


def test_a_layer_is_the_plane_or_the_mean_over_the_stacking_direction(files):
    planes = [MODEL.hamiltonian(np.insert(K[:, :2], 1, height, axis=1)) for height in (0, 1 / 3, 2 / 3)]
    assert built(**files(HR), stacking_axis=2).hamiltonian(K[:, :2]) == pytest.approx(planes[0])
    dropped = built(**files(HR), stacking_axis=2, interlayer="drop")
    assert dropped.hamiltonian(K[:, :2]) == pytest.approx(np.mean(planes, axis=0))


def test_a_flow_needs_geometry_and_a_level_and_scales_with_the_bandwidth(files):
    cubic, method = (
        built(name="cubic", t=0.25),
        {"name": "tufrg", "mesh": [2, 2, 2], "refine": 1, "bond_length": 0},
    )
    section = files(hr_text(cubic.cells, cubic.hoppings))
    with pytest.raises(InputError, match="needs the geometry; give win_file or lattice, and centres_file"):
        parse_point({"model": section | {"mu": 0}, "method": method})
    section |= CUBE | {"positions": [[0, 0, 0]], "U": 2}
    with pytest.raises(InputError, match="needs the Fermi level"):
        parse_point({"model": section, "method": method})
    result = frgcore.run({"model": section | {"filling": 0.5}, "method": method})
    flow = {key: 3 / 8 * value for key, value in {"start": 50, "diverge_at": 50}.items()}
    same = frgcore.run({"model": {"name": "cubic", "t": 0.25, "U": 2}, "method": method, "flow": flow})
    assert result.critical_scale == pytest.approx(same.critical_scale, rel=1e-6)


def p_orbitals():
    """px and py on the triangular lattice, which a rotation mixes."""
    model = built(name="triangular")
    bonds = (model.cells @ model.lattice)[:, :2]
    hoppings = model.hoppings * (bonds[:, :, None] * bonds[:, None] - 0.3 * np.eye(2))
    return replace(model, positions=np.zeros((2, 3)), hoppings=hoppings)


@pytest.mark.parametrize(
    ("exact", "operations"),
    [
        (built(name="t2g", dimension=3, t_prime=0.2), 48),
        (built(name="graphene", t_prime=0.1), 12),
        (built(name="rashba", alpha=0.3), 8),
        (p_orbitals(), 12),
    ],
    ids=["t2g", "graphene", "rashba", "p orbitals"],
)
def test_rounded_symmetry_is_imposed_only_on_request(files, exact, operations):
    noise = np.random.default_rng(3).uniform(-1e-5, 1e-5, (*exact.hoppings.shape, 2)) @ [1, 1j]
    offset = 12 * (abs(exact.cells).sum(axis=1) == 0)[:, None, None] * np.eye(exact.orbitals)
    section = files(hr_text(exact.cells, exact.hoppings + offset + noise)) | {
        "lattice": np.vstack([exact.lattice, [0, 0, 9]])[:3].round(4),
        "positions": exact.positions.round(3),
        "stacking_axis": 3 if exact.dimension == 2 else None,
        "spinors": "interleaved" if exact.spinful else None,
        "U": 3,
        "J": 0.3 if exact.sites > 1 and not np.ptp(exact.positions) else 0,
        "interactions": [{"type": "coulomb", "V": 1, "screening_length": 2, "range": 1.1}],
        "mu": 12,
    }
    assert len(find_symmetry(built(**section))) == 1
    imposed, k = built(**section, symmetrize=1e-4), momenta(exact.dimension)
    assert len(find_symmetry(imposed)) == operations
    assert imposed.hamiltonian(k) == pytest.approx(exact.hamiltonian(k), abs=1e-4)
    assert imposed.positions == pytest.approx(exact.positions, abs=1e-3)


def test_a_real_distortion_is_not_averaged_away():
    hoppings = [{"R": [1, 0], "t": -1}, {"R": [0, 1], "t": -1.001}]
    strained = {"name": "tight_binding", "lattice": np.eye(2), "hoppings": hoppings}
    assert [len(find_symmetry(built(**strained, symmetrize=x))) for x in (4e-4, 1e-3)] == [4, 8]
