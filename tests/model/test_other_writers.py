"""Hoppings as other programs, and other settings of Wannier90, write them."""

from pathlib import Path

import numpy as np
import pytest
from crystals import hr_text, rows, tb_text, win_text, wout_text, xyz_text
from sections import built, momenta

from frgcore import InputError
from frgcore.config.point import parse_model
from frgcore.model.wannier90.crystal import was_misread

K, CELL, BOHR = momenta(3), np.diag([4.0, 5.0, 6.0]), 0.529177210903
SITES = np.array([[0, 0, 0], [1.5, 0.5, 0]])
TERMS = [
    {"R": [1, 0, 0], "i": 0, "j": 0, "t": -1},
    {"R": [0, 1, 0], "i": 1, "j": 1, "t": [0.2, 0.4]},
    {"R": [0, 0, 0], "i": 0, "j": 1, "t": 0.7},
    {"R": [-1, 0, 0], "i": 0, "j": 1, "t": [0.3, 0.1]},
]
PLAIN = {"name": "tight_binding", "lattice": CELL, "positions": SITES}
MODEL = built(**PLAIN, hoppings=TERMS)
SOC = built(
    **PLAIN, spinful=True, hoppings=[*TERMS, {"R": [0, 0, 1], "i": 0, "j": 1, "spin": "y", "t": [0, 0.2]}]
)
HR = hr_text(MODEL.cells, MODEL.hoppings)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def read(**keys):
    return built(name="wannier90", **keys)


def assert_same(model, right=MODEL):
    assert model.hamiltonian(K) == pytest.approx(right.hamiltonian(K), abs=1e-6)


def assert_every_cut_is_refused(text, key="hr_file"):
    lines = text.splitlines(keepends=True)
    for count in range(len(lines)):
        with pytest.raises(InputError, match="cut off"):
            read(**{key: write(f"cut{count}.dat", "".join(lines[:count]))})


@pytest.mark.parametrize(
    "pair",
    [
        ("wannier90.1_hr.dat", "wannier90.2_hr.dat"),
        ("wannier90.dn_hr.dat", "wannier90.up_hr.dat"),
        ("FeUP_hr.dat", "FeDW_hr.dat"),
        ("case_hr.datup", "case_hr.datdn"),
        ("x_spin0_hr.dat", "x_spin1_hr.dat"),
        ("x_majority_hr.dat", "x_minority_hr.dat"),
        ("up/x_hr.dat", "down/x_hr.dat"),
    ],
)
def test_one_spin_of_a_pair_warns_of_the_other(pair):
    own, other = (write(name, HR) for name in pair)
    assert other in read(hr_file=own).warnings[0]
    assert (
        not read(hr_file=own, spinors=False).warnings and not read(hr_file=own, hr_down_file=other).warnings
    )


@pytest.mark.parametrize("names", [("run_1", "run_2", "run_3"), ("x0.1", "x0.2"), ("supercell", "other")])
def test_other_neighbours_are_no_spins(names):
    files = [write(f"{name}_hr.dat", HR) for name in names]
    assert not read(hr_file=files[0]).warnings


def test_two_tb_files_make_a_magnet_and_one_may_lack_its_positions():
    write("up_tb.dat", tb_text(CELL, MODEL.cells, MODEL.hoppings, SITES))
    down = tb_text(CELL, MODEL.cells, 2 * MODEL.hoppings, SITES).split("\n\n")[: 1 + len(MODEL.cells)]
    magnet = read(tb_file="up_tb.dat", hr_down_file=write("dn_tb.dat", "\n\n".join(down) + "\n"))
    assert magnet.hamiltonian(K) == pytest.approx(np.kron(MODEL.hamiltonian(K), np.diag([1, 2])))
    assert read(tb_file="dn_tb.dat", positions=SITES).hamiltonian(K) == pytest.approx(
        2 * MODEL.hamiltonian(K)
    )
    with pytest.raises(InputError, match="give centres_file or positions"):
        read(tb_file="dn_tb.dat")


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 2, 1]])
def test_a_file_may_announce_a_whole_box_of_vectors(order):
    bonds = np.array(["-1 0", "0 -1", "0 1", "1 0"])[order]
    text = f"H-wave\n1\n9\n{'1 ' * 9}\n" + "".join(f"{bond} 0 1 1 -0.7 0\n" for bond in bonds)
    model = read(hr_file=write("transfer.dat", text))
    assert model.energies(np.zeros((1, 3))) == pytest.approx(-2.8) and "announces 9" in model.warnings[0]
    assert_every_cut_is_refused(text)


@pytest.mark.parametrize("vectors", ["", "5\n", "5\n1 1 1 1 1\n"])
def test_the_sparse_layout(vectors):
    elements = hr_text(MODEL.cells, MODEL.hoppings, zeros=False).splitlines()[4:]
    text = f"sparse\n{len(elements)} ! lines\n2\n{vectors}" + "\n".join(elements) + "\n"
    assert_same(read(hr_file=write("x_hr.dat", text)))
    assert_every_cut_is_refused(text)


def test_shifts_that_were_applied_are_not_applied_again():
    write("x_hr.dat", HR)
    write(
        "x_wsvec.dat", "## with use_ws_distance=.true.  write_ndegen_applied=.true.\n1 0 0 1 1\n1\n-3 0 0\n"
    )
    assert_same(read(seedname="x", symmetrize=False))
    assert not read(hr_file="x_hr.dat").warnings


@pytest.mark.parametrize(
    ("settings", "listed"),
    [
        ("bands_plot = T\nbands_plot_mode = cut", False),
        ("transport = true\ntranslation_centre_frac = 0.3 0 0", False),
        (None, True),
    ],
)
def test_translated_hoppings_get_their_translated_centres(settings, listed):
    centres = SITES + [[0, 0, 0], CELL[0] - CELL[2]]
    moved = "".join(
        f"  WF centre {n:5d}  ({x:10.6f},{y:10.6f},{z:10.6f} )\n" for n, (x, y, z) in enumerate(SITES)
    )
    write("x_hr.dat", HR)
    write("x.wout", wout_text(CELL, centres) + f" Translated centres\n{moved}" * listed)
    if settings:
        write("x.win", win_text(CELL, f"{settings}\nbegin atoms_cart\n{rows(SITES[:1], 'Cu')}end atoms_cart"))
    assert read(seedname="x", symmetrize=False).positions == pytest.approx(SITES)
    assert was_misread(parse_model({"name": "wannier90", "seedname": "x"}))


def test_numbers_that_fill_their_fields():
    levels, cell = [-1234.5, 12345.678901], np.array([[-120, -130, 0], [1100, 1200.5, 0], [0, 0, 1000]])
    places = np.array([[0, 0, 0], [110, 120, 130]])
    hoppings = MODEL.hoppings + np.diag(levels) * ~MODEL.cells.any(axis=1)[:, None, None]
    write("x_hr.dat", hr_text(MODEL.cells, hoppings))
    write("x.wout", wout_text(cell, places + 0.1, atoms=places).replace("Cu", "1+"))
    model = read(seedname="x", symmetrize=False)
    assert model.hamiltonian(K) == pytest.approx(MODEL.hamiltonian(K) + np.diag(levels), abs=1e-6)
    assert model.lattice == pytest.approx(cell) and model.positions == pytest.approx(places)
    tiny = tb_text(CELL, MODEL.cells, MODEL.hoppings, SITES).replace("0.00000000E+00", "0.12345678-101")
    assert_same(read(tb_file=write("y_tb.dat", tiny)))


@pytest.mark.parametrize("name", ["X", "End1", "Bohr", "2", "Fe_up"])
def test_an_atom_may_have_any_name(name):
    write("x_hr.dat", HR)
    write("x.win", win_text(CELL, f"begin atoms_cart\n{rows(SITES, name)}end atoms_cart"))
    write("x_centres.xyz", xyz_text(SITES + 0.05, SITES).replace("Cu", name))
    assert read(seedname="x", symmetrize=False).positions == pytest.approx(SITES)


def hamdata_text(spins, names, centres, cells, relativistic="F"):
    """`spins` holds the hoppings (cells, functions, functions) of each."""
    text = f"RTG:\nF\nlattice_vectors:\n{rows(CELL / BOHR)}fullrelativistic:\n{relativistic}\n"
    text += f"nwan:\n{len(names)}\nnspin:\n{len(spins)}\nwannames:\n" + "\n".join(names)
    text += f"\nwancenters:\n{rows(centres / BOHR)}symmetry:\noperations:\n0\n"
    for number, hoppings in enumerate(spins, start=1):
        text += f"spin:\n{number}\n"
        for i, j in np.ndindex(hoppings.shape[1:]):
            ways = (cells @ CELL + centres[j] - centres[i]) / BOHR
            listed = [(*way, t.real, t.imag) for way, t in zip(ways, hoppings[:, i, j]) if t]
            body = "".join("".join(f"{x:25.15E}" for x in row) + "\n" for row in listed)
            text += f"Tij, Hij:\n {i + 1} {j + 1}\n{body}end Tij, Hij:\n"
        text += "end spin:\n"
    return text


@pytest.mark.parametrize(
    "keys", [{"hr_file": "run/+hamdata"}, {"tb_file": "run/+hamdata"}, {"seedname": "run"}]
)
def test_fplo_brings_its_geometry(keys):
    write("run/+hamdata", hamdata_text([MODEL.hoppings], ["A1 3d+0", "B2 2p+0"], SITES, MODEL.cells))
    model = read(**keys, symmetrize=False)
    assert_same(model)
    assert model.lattice == pytest.approx(CELL) and model.positions == pytest.approx(SITES)


def test_fplo_with_two_spins_and_with_spinors():
    text = hamdata_text([MODEL.hoppings, 2 * MODEL.hoppings], ["a", "b"], SITES, MODEL.cells)
    magnet = read(tb_file=write("+hamdata", text))
    assert magnet.hamiltonian(K) == pytest.approx(np.kron(MODEL.hamiltonian(K), np.diag([1, 2])))
    assert_every_cut_is_refused(text, "tb_file")
    order, names = np.array([3, 0, 1, 2]), ["B 2p+0dn", "A 3d+0up", "A 3d+0dn", "B 2p+0up"]
    text = hamdata_text([SOC.hoppings[:, order[:, None], order]], names, SITES[order // 2], SOC.cells, "T")
    assert_same(read(tb_file=write("+hamdata", text)), SOC)
    with pytest.raises(InputError, match="no pairs of up and dn"):
        read(tb_file=write("+hamdata", text.replace("+0dn", "5/2")))


@pytest.mark.parametrize(
    ("name", "text", "told"),
    [
        ("x.HWR", "Real-space Hamiltonian in Wannier Gauge on Wigner-Seitz supercell.\nNumber of", "OpenMX"),
        ("data-HR.csr", "STEP: 0\nMatrix Dimension of H(R): 26\n", "ABACUS"),
        ("x.TSHS", "\0\1", "sisl"),
        ("x.chk", "\0\1", "checkpoint"),
        ("x.dat", win_text(CELL), ".win file"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, text, told):
    with pytest.raises(InputError, match=told):
        read(hr_file=write(name, text))
