"""The files of a Wannier90 calculation in the forms that people have, and what must not pass in silence."""

import gzip
import os
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from crystals import hr_text, rows, tb_text, win_text, wout_text, xyz_text
from sections import built, momenta

import frgcore
from frgcore import InputError
from frgcore.config.point import parse_point
from frgcore.errors import InputWarning
from frgcore.model import cache
from frgcore.model.build import build_model
from frgcore.model.symmetry.point_group import find_symmetry
from frgcore.model.wannier90 import calculation
from frgcore.scan import identity
from frgcore.scan.identity import point_hash
from frgcore.scan.planning.plan import Plan
from frgcore.scan.store import Store

K, CELL, BOHR = momenta(3), np.diag([4.0, 4.0, 4.0]), 0.529177210903
T2G = built(name="t2g", dimension=3, t=0.3, t_prime=0.05, crystal_field=0.2)
SOC = built(name="t2g", dimension=3, t=0.3, crystal_field=0.2, spinful=True, spin_orbit=0.2)
HR = hr_text(T2G.cells, T2G.hoppings, weights=1 + abs(T2G.cells).sum(axis=1))
CENTRES = np.array([[0, 0, 0], [2, 0, 0], [0, 2, -2.0]])
ATOM = {"lattice": CELL, "positions": np.zeros((3, 3))}
METHOD = {"name": "tufrg", "mesh": [2, 2, 2], "refine": 1, "bond_length": 0}
ORDERS = {"interleaved": np.arange(6), "blocked": np.array([0, 2, 4, 1, 3, 5])}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def read(**keys):
    return built(name="wannier90", **keys)


def spinor_file(order, hoppings=SOC.hoppings):
    return write("s_hr.dat", hr_text(SOC.cells, hoppings[:, ORDERS[order][:, None], ORDERS[order]]))


@pytest.mark.parametrize(
    "content",
    [
        *(HR.replace(" made up", title) for title in ("20260314", "3", "14 3 2026", "1.5", "2026-03-14")),
        hr_text(T2G.cells, T2G.hoppings, zeros=False, weights=1 + abs(T2G.cells).sum(axis=1)),
        hr_text(T2G.cells, T2G.hoppings, zeros=False, title="7"),
        HR.replace("-0.600000", "-3/5"),
        gzip.compress(HR.encode()),
    ],
    ids=lambda _: "",
)
def test_forms_of_the_hoppings(content):
    assert read(hr_file=write("x_hr.dat", content)).hamiltonian(K) == pytest.approx(T2G.hamiltonian(K))


def test_a_wsvec_file_may_list_the_zeros_that_are_left_out():
    write("x_hr.dat", hr_text(T2G.cells, T2G.hoppings, zeros=False))
    keys = product(T2G.cells.tolist(), (1, 2, 3), (1, 2, 3))
    write("x_wsvec.dat", "".join(f"{x} {y} {z} {m} {n}\n1\n0 0 0\n" for (x, y, z), m, n in keys))
    assert read(seedname="x").hamiltonian(K) == pytest.approx(T2G.hamiltonian(K))


def test_vectors_without_elements_need_equal_degeneracies():
    cells = np.vstack([[-2, 0, 0], T2G.cells, [2, 0, 0]])
    hoppings = np.pad(T2G.hoppings, ((1, 1), (0, 0), (0, 0)))
    model = read(hr_file=write("x_hr.dat", hr_text(cells, hoppings, zeros=False)))
    assert model.hamiltonian(K) == pytest.approx(T2G.hamiltonian(K)) and "cut off" in model.warnings[0]
    with pytest.raises(InputError, match="cut off"):
        read(
            hr_file=write(
                "x_hr.dat", hr_text(cells, hoppings, zeros=False, weights=1 + abs(cells).sum(axis=1))
            )
        )


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("hr_file", HR),
        ("hr_file", hr_text(T2G.cells, T2G.hoppings, zeros=False)),
        ("hr_file", hr_text(T2G.cells[[9, 2, 16, 6, 12]], T2G.hoppings[[9, 2, 16, 6, 12]], zeros=False)),
        ("tb_file", tb_text(CELL, T2G.cells[8:11], T2G.hoppings[8:11], CENTRES)),
    ],
    ids=["whole", "without zeros", "in a typed order", "tb"],
)
def test_a_file_cut_after_any_line_is_refused(key, text):
    lines = text.splitlines(keepends=True)
    assert read(**{key: write("x.dat", text)}).sites == 3
    for count in range(len(lines)):
        with pytest.raises(InputError, match="cut off"):
            read(**{key: write(f"x{count}.dat", "".join(lines[:count]))})


def test_a_cut_archive_is_refused():
    with pytest.raises(InputError, match="x_hr.dat.gz: .*cut off"):
        read(hr_file=write("x_hr.dat.gz", gzip.compress(HR.encode())[:-9]))


WIN = "begin unit_cell_cart\nang\n4.0 0.0 0.0\n0.0 4.0 0.0\n0.0 0.0 4.0\nend unit_cell_cart\n"
WIN += "begin atoms_frac\nV 0.5 0.0 0.0\nend atoms_frac\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("begin unit_cell_cart", "BEGIN : Unit_Cell_Cart in angstrom"),
        ("begin ", "begin_"),
        ("end ", "end"),
        ("ang", "[Angstrom]"),
        ("ang\n", ""),
        (WIN[21:60], f"units: bohr\n{rows(CELL / BOHR)}".rstrip()),
        ("4.0 0.0 0.0", "4.0, 0.0 ,0.0,"),
        ("4.0 0.0 0.0", "4,0,0"),
        ("4.0 0.0 0.0", "0.4+1 2*0 / a"),
        ("4.0 0.0 0.0", "40q-1\t0d0\t0.  first vector"),
        ("V 0.5 0.0 0.0", "'V1',1/2,2*0. 1 1 1"),
        (
            "atoms_frac\nV 0.5 0.0 0.0\nend atoms_frac",
            f"atoms_cart\n(bohr)\nV {2 / BOHR} 0 0\nend atoms_cart",
        ),
        ("begin atoms", "spinors : F,\nspinors_x = t\n!spinors = t\nbegin atoms"),
    ],
)
def test_forms_of_the_win_file(old, new):
    files = {"hr_file": write("x_hr.dat", HR), "centres_file": write("x.xyz", xyz_text([[2.1, 0, 0]] * 3))}
    assert old in WIN
    model = read(**files, win_file=write("x.win", WIN.replace(old, new)))
    assert model.lattice == pytest.approx(CELL) and model.positions == pytest.approx(
        np.array([[2, 0, 0]] * 3)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIN.replace(".", ","), "line 3: .*decimal comma"),
        (WIN.replace("4.0 0.0 0.0", "4.0,,0.0"), "line 3"),
        (WIN.replace("4.0 0.0 0.0", "4.0 0.0"), "line 3: expected three"),
        (WIN + "begin kpoints\n0 0 0\n", "line 10: .*cut off"),
        (WIN + WIN, "exactly once"),
        (WIN + "spinors = ", "true or false"),
        (WIN + "spinors = t\nspinors = f", "set twice"),
    ],
    ids=lambda _: "",
)
def test_an_ambiguous_win_file_is_refused(text, message):
    with pytest.raises(InputError, match=f"x.win.*{message}"):
        read(hr_file=write("x_hr.dat", HR), win_file=write("x.win", text))


@pytest.mark.parametrize(
    "files",
    [
        {"_hr.dat": HR, ".win": win_text(CELL), "_centres.xyz": xyz_text(CENTRES), ".wout": "cut"},
        {"_hr.dat.gz": gzip.compress(HR.encode()), ".wout": wout_text(CELL, CENTRES + 0.05, CENTRES)},
        {
            "_hr.dat": HR,
            ".wout": wout_text(CELL, CENTRES + 1) + wout_text(CELL / BOHR, CENTRES / BOHR, unit="Bohr"),
        },
        {"_tb.dat": tb_text(CELL, T2G.cells, T2G.hoppings, CENTRES)},
        {
            "_hr.dat": HR,
            ".win": win_text(CELL, "translate_home_cell = true"),
            "_centres.xyz": xyz_text(CENTRES % 4),
            ".wout": wout_text(CELL, CENTRES),
        },
    ],
    ids=["xyz", "wout", "restarted", "tb", "translated"],
)
def test_a_seed_name_reads_what_is_there(files):
    for ending, content in files.items():
        write(f"x.1{ending}", content)
    model = read(seedname="x.1")
    assert model.hamiltonian(K) == pytest.approx(T2G.hamiltonian(K))
    assert model.lattice == pytest.approx(CELL, abs=1e-5) and model.positions == pytest.approx(
        CENTRES, abs=1e-4
    )


def test_an_unfinished_wout_file_gives_no_centres():
    write("x_hr.dat", HR)
    text = wout_text(CELL, CENTRES)
    for end in (text.index(" Final"), text.rindex("  WF"), text.rindex("  Sum")):
        write("x.wout", text[:end])
        with pytest.raises(InputError, match="x.wout.*cut off"):
            read(seedname="x")
    with pytest.raises(InputError, match="seedname: there is no file .*y_hr.dat"):
        read(seedname="y")


def test_the_hash_follows_the_files_that_a_seed_name_finds():
    def hash_of(**keys):
        return point_hash(parse_point({"model": {"name": "wannier90", "mu": 0, **keys}, "method": METHOD}))

    named = {"hr_file": write("x_hr.dat", HR), "wout_file": write("x.wout", wout_text(CELL, CENTRES))}
    first = hash_of(seedname="x")
    assert first == hash_of(**named, symmetrize="auto") == hash_of(seedname="x.wout") != hash_of(**named)
    write("x.win", win_text(CELL))
    assert hash_of(seedname="x") != first


def test_keys_that_are_left_off_do_not_enter_the_hash():
    model = {
        "name": "wannier90",
        "hr_file": write("x_hr.dat", "t\n1\n1\n1\n0 0 0 1 1 1 0\n"),
        "mu": 0,
        "lattice": CELL,
    }
    point = parse_point(
        {
            "model": model | {"positions": [["1/3", 0, 0]], "stacking_axis": 3},
            "method": METHOD | {"mesh": [2, 2]},
        }
    )
    assert identity._canonical(point.model, 1.0).keys() == {
        "name",
        "hr_file",
        "mu",
        "lattice",
        "positions",
        "coordinates",
        "atom_radius",
        "stacking_axis",
        "interlayer",
        "boundary",
    }


def test_a_scan_reads_its_files_once(monkeypatch):
    reads, read_hr = [], calculation.read_hoppings
    monkeypatch.setattr(calculation, "read_hoppings", lambda path: reads.append(path) or read_hr(path))
    write("x_hr.dat", HR)
    write("x.wout", wout_text(CELL, CENTRES))
    scan = {
        "model": {"name": "wannier90", "seedname": "x"},
        "method": METHOD,
        "axes": {"U": [1, 2], "electrons": [1, 2]},
    }
    plan = Plan({"scans": {"a": scan}}, [], Store())
    plan.check()
    plan.store_crystals()
    entries = plan.scans["a"].entries(plan.scans["a"].start)
    points = [parse_point(entry.point.model_dump(mode="json")) for entry in entries]
    assert {point_hash(point) for point in points} == set(plan.requests) and len(points) == 4
    direct = build_model(points[0].model)
    # As a flow's process starts.
    monkeypatch.setattr(cache, "_recent", {})
    monkeypatch.setenv(cache.FOLDER_VARIABLE, "results/models")
    stored = build_model(points[0].model)
    assert (
        len(reads) == 1
        and stored.notes == direct.notes
        and (stored.hamiltonian(K) == direct.hamiltonian(K)).all()
    )
    (file,) = Path("results/models").iterdir()
    os.truncate(file, 100)
    cache._recent.clear()
    assert (build_model(points[0].model).hoppings == direct.hoppings).all() and len(reads) == 2


@pytest.mark.parametrize("gauge", [np.ones(6), np.exp(1j * np.arange(6) ** 2)], ids=["plain", "with phases"])
@pytest.mark.parametrize(("order", "other"), [("blocked", "interleaved"), ("interleaved", "blocked")])
def test_time_reversal_tells_the_order_of_spinors(order, other, gauge):
    keys = {"hr_file": spinor_file(order, gauge[:, None] * SOC.hoppings * gauge.conj())}
    declared = {"win_file": write("x.win", win_text(CELL, "spinors = .true.,"))}
    for choice in ({"spinors": order}, {"spinors": True}, declared):
        model = read(**keys, **choice)
        assert (
            abs(model.hamiltonian(K)) == pytest.approx(abs(SOC.hamiltonian(K)), abs=1e-5)
            and not model.warnings
        )
    assert f"need spinors: {order}" in read(**keys, spinors=other).warnings[0]
    assert f"set spinors: {order}" in read(**keys).warnings[0]
    assert not read(**keys, spinors=False).warnings
    with pytest.raises(InputError, match="Kramers pairs.*set spinors"):
        read(**keys, spinful=True)
    with pytest.raises(InputError, match="declares spinors"):
        read(**keys, **declared, spinors=False)


def test_the_order_of_a_magnet_and_of_a_file_without_spin():
    field = np.multiply.outer(~SOC.cells.any(axis=1), np.kron(np.eye(3), np.diag([0.5, -0.5])))
    keys = {"hr_file": spinor_file("blocked", SOC.hoppings + field)}
    assert "need spinors: blocked" in read(**keys, spinors="interleaved").warnings[0]
    assert "set spinors" in read(**keys, spinful=True).warnings[0]
    two = write("x_hr.dat", hr_text(T2G.cells, T2G.hoppings[:, :2, :2]))
    assert not read(hr_file=two).warnings
    assert "no Kramers pairs" in read(hr_file=two, spinors="blocked").warnings[0]


def test_a_file_for_each_spin():
    up, down = write("x.up_hr.dat", HR), write("x.dn_hr.dat", hr_text(T2G.cells, 0.8 * T2G.hoppings))
    model = read(hr_file=up, hr_down_file=down, **ATOM, U=2)
    assert model.hamiltonian(K) == pytest.approx(np.kron(T2G.hamiltonian(K), np.diag([1, 0.8])))
    assert model.spinful and not model.warnings
    assert "Give it as hr_down_file" in read(hr_file=up).warnings[0]
    with pytest.raises(InputError, match="has 6 functions, but hr_file has 3"):
        read(hr_file=up, hr_down_file=spinor_file("blocked"))


def test_images_that_noise_picked_are_shared_again():
    """A square lattice on a 4 × 4 mesh, whose far hoppings Wannier90 put on ±(2, 1) and ±(1, 2) alone."""
    cells = np.array([(x, y, 0) for x, y in product(range(-2, 3), repeat=2) if x * x + y * y in (1, 5)])
    far = (cells**2).sum(axis=1) == 5
    write("x_hr.dat", hr_text(cells, np.where(far, 0.05, -1)[:, None, None], weights=1 + far))
    shifts = [-2 * cell * (abs(cell) == 2) * (cell[0] * cell[1] < 0) for cell in cells]
    entries = [
        f"{' '.join(map(str, cell))} 1 1\n1\n{' '.join(map(str, shift))}\n"
        for cell, shift in zip(cells, shifts)
    ]
    write("x_wsvec.dat", "## shifts\n" + "".join(entries))
    geometry = {"lattice": np.diag([4, 4, 9]), "positions": [[0, 0, 0]]}
    assert len(find_symmetry(read(seedname="x", **geometry, symmetrize=False))) == 8
    exact = 2 * np.pi * K @ cells.T
    for symmetrize in (1e-5, "auto"):
        model = read(seedname="x", **geometry, symmetrize=symmetrize)
        assert len(find_symmetry(model)) == 16
        assert model.energies(K)[:, 0] == pytest.approx(np.cos(exact) @ np.where(far, 0.05, -1))
    both = read(seedname="x", hr_down_file=write("y_hr.dat", Path("x_hr.dat").read_text()))
    assert both.energies(K) == pytest.approx(read(seedname="x").energies(K).repeat(2, axis=1))
    with pytest.warns(InputWarning, match="x_wsvec.dat is not read"):
        frgcore.bands({"name": "wannier90", "hr_file": "x_hr.dat"}, K)
    write("x_wsvec.dat", "## no shifts\n1 0 0 1 1\n1\n0 0 0\n")
    assert not read(hr_file="x_hr.dat").warnings


@pytest.mark.parametrize(
    ("centres", "atoms", "radius"),
    [
        ([[0, 0, 0], [0, 0, 0], [0, 0, 0.35]], [[0, 0, 0]], 0.4),
        ([[0, 0, 0.6], [0, 0, -0.6], [4, 0.6, 0]], [[0, 0, 0]], 0.65),
        ([[0, 0, 0], [0, 0, 0], [0, 0, 4.5]], [], 0.55),
    ],
)
def test_a_centre_off_its_atom_is_told_with_the_radius_that_mends_it(centres, atoms, radius):
    keys = {
        "hr_file": write("x_hr.dat", HR),
        "centres_file": write("x.xyz", xyz_text(centres, atoms)),
        "lattice": CELL,
    }
    assert f"raise atom_radius from 0.3 to {radius}." in read(**keys, U=3).warnings[0]
    mended = read(**keys, U=3, J=0.5, atom_radius=radius)
    assert mended.interaction.exchange.sum() == 3 and not mended.warnings


def test_centres_that_were_translated_are_told():
    hoppings = T2G.hoppings + np.multiply.outer(~T2G.cells.any(axis=1), 0.1 * (1 - np.eye(3)))
    keys = {"hr_file": write("x_hr.dat", hr_text(T2G.cells, hoppings)), "lattice": CELL}
    assert (
        "site 2 in the cell [0, -1, 0]"
        in read(**keys, positions=[[0, 0, 0], [0, 0, 0], [0, 4, 0]]).warnings[0]
    )


def screened(noise=0.0):
    """U = 3, U′ = 2, J = 0.5, with 0.4 between nearest and 0.1 between next-nearest atoms."""
    steps = abs(T2G.cells).sum(axis=1)[:, None, None]
    direct = np.choose(steps, [2 + np.eye(3), 0.4, 0.1])
    direct = direct + np.random.default_rng(0).uniform(-noise, noise, direct.shape)
    exchange = (steps == 0) * (0.5 + 2.5 * np.eye(3))
    files = {
        "ur_file": write("ur.dat", hr_text(T2G.cells, direct)),
        "jr_file": write("jr.dat", hr_text(T2G.cells, exchange)),
    }
    return {"hr_file": write("x_hr.dat", HR), **files, **ATOM}


def test_screened_interactions_are_the_terms_of_the_same_size():
    for keys, factor, V in (
        ({"interaction_range": 4}, 1, 0.4),
        ({"interaction_range": 0, "interaction_scale": 0.5}, 0.5, 0),
    ):
        got, same = (
            read(**screened(), **keys).interaction,
            built(name="t2g", dimension=3, U=3, J=0.5, V=V).interaction,
        )
        assert got.cells.tolist() == same.cells.tolist()
        for part in ("density", "exchange", "pair"):
            assert getattr(got, part) == pytest.approx(factor * getattr(same, part))
    assert len(read(**screened()).interaction.cells) == 19
    by_key = read(**screened() | {"jr_file": None}, J=0.5).interaction
    assert by_key.density == pytest.approx(read(**screened()).interaction.density)
    assert "U adds to the integrals of ur_file" in read(**screened(), U=1).warnings[0]


@pytest.mark.parametrize("symmetrize", ["auto", 1e-4])
def test_noise_in_the_interaction_does_not_cost_the_point_group(symmetrize):
    assert len(find_symmetry(read(**screened(2e-3)))) < 16
    assert len(find_symmetry(read(**screened(2e-3), symmetrize=symmetrize))) == 16


def test_the_fermi_energy_of_the_win_file():
    keys = {"hr_file": write("x_hr.dat", HR), "positions": ATOM["positions"]}
    keys["win_file"] = write("x.win", win_text(CELL, "fermi_energy_min = 3\nFermi_Energy : 2.5d-1 eV"))
    assert read(**keys, mu="fermi_energy").mu == 0.25
    with pytest.raises(InputError, match="needs the Fermi level.*mu: fermi_energy"):
        parse_point({"model": {"name": "wannier90", **keys}, "method": METHOD})
    assert "outside the bands" in read(**keys, mu=7).warnings[0]
    write("x.win", win_text(CELL))
    with pytest.raises(InputError, match="x.win does not set it"):
        read(**keys, mu="fermi_energy")


def test_electrons_count_in_the_cell_that_a_sample_is_cut_from():
    assert built(name="t2g", electrons=4).mu == built(name="t2g", filling="2/3").mu
    sample = built(name="graphene", electrons=2.5, supercell=[2, 1])
    assert sample.mu == built(name="graphene", filling=0.625).mu
    with pytest.raises(InputError, match="hold 2 at most"):
        built(name="hubbard", electrons=3)
    with pytest.raises(InputError, match="give electrons"):
        built(name="t2g", filling=4)


def test_a_warning_reaches_the_caller_and_the_stored_flow():
    model = {"name": "wannier90", "hr_file": write("x_hr.dat", HR), "lattice": CELL, "U": 1, "filling": 1}
    model |= {
        "positions": [[0, 0, 0], [0, 0, 0], [0, 0, 0.5]],
        "supercell": [1, 1, 1],
        "symmetrize": 1e-5,
        "spinful": True,
    }
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        frgcore.run({"model": model, "method": METHOD, "flow": {"stop": 1}}).save("a.h5")
    told = [str(each.message) for each in heard if each.category is InputWarning]
    assert told == frgcore.load("a.h5").warnings and "atom_radius" in told[0] and "electrons: 1" in told[1]
