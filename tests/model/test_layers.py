"""One layer of a crystal, against the layer's own dispersion, in whatever cell the crystal is written."""

from dataclasses import replace

import numpy as np
import pytest
from crystals import BODY_CENTRED, TETRAGONAL, A, C, Crystal, at_cartesian, by_distance, hr_text
from sections import built

import frgcore
from frgcore import InputError
from frgcore.cli import main
from frgcore.model.symmetry.point_group import find_symmetry

K = np.random.default_rng(0).normal(size=(6, 3))
X, Y = np.cos(A * K[:, :2]).T
SQUARE = (-0.8 * (X + Y) + 0.4 * X * Y)[:, None]
IN_PLANE = {(A, 0): -0.4, (A * 2**0.5, 0): 0.1}
GAP = 3.3  # between the halves of a bilayer

CUPRATE = Crystal(BODY_CENTRED, np.zeros((1, 3)), by_distance(IN_PLANE | {(A / 2**0.5, C / 2): -0.03}))
BILAYER = Crystal(
    BODY_CENTRED * [1, 1, 2],
    np.array([[0, 0, -GAP / 2], [0, 0, GAP / 2]]),
    by_distance(IN_PLANE | {(0, GAP): -0.05, (A / 2**0.5, C - GAP): -0.03}),
)
STACKED = Crystal(
    TETRAGONAL, BILAYER.positions, by_distance(IN_PLANE | {(0, GAP): -0.05, (0, C - GAP): -0.01})
)
CONVENTIONAL = replace(CUPRATE, lattice=TETRAGONAL, positions=np.array([[0, 0, 0], [A, A, C]]) / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("crystal", "splitting"),
    [(CUPRATE, [0]), (CONVENTIONAL, [0]), (BILAYER, [-0.05, 0.05]), (STACKED, [-0.05, 0.05])],
    ids=["body-centred", "two layers in a cell", "body-centred bilayer", "bilayer"],
)
def test_the_layer_does_not_depend_on_the_cell(tmp_path, crystal, splitting, seed):
    section = crystal.in_another_cell(seed).written(tmp_path)
    for normal in ("auto", [0, 0, 2]):
        layer = built(**section, layer_normal=normal)
        assert at_cartesian(layer, K) == pytest.approx(SQUARE + splitting, abs=1e-6)
        assert np.ptp(layer.positions[:, 2]) == pytest.approx(GAP * (len(splitting) - 1))
        assert np.linalg.norm(np.cross(*layer.lattice)) == pytest.approx(A * A)
        assert len(find_symmetry(layer)) == 8
        assert bool(layer.warnings) == (crystal is CONVENTIONAL)


def test_a_rhombohedral_cell_whose_axis_is_the_diagonal(tmp_path):
    lattice = 3.0 + 2.0 * np.eye(3)
    side, spacing = 2 * 2**0.5, 11 / 3**0.5
    hopping = by_distance({(side, 0): -0.2, (side / 3**0.5, spacing): -0.02}, normal=(1, 1, 1))
    section = Crystal(lattice, np.zeros((1, 3)), hopping).written(tmp_path)
    layer = built(**section, layer_normal="auto")
    exact = -0.4 * np.cos(K @ (lattice - np.roll(lattice, 1, axis=0)).T).sum(axis=1, keepdims=True)
    assert at_cartesian(layer, K) == pytest.approx(exact, abs=1e-6)
    assert len(find_symmetry(layer)) == 12
    with pytest.raises(InputError, match=r"no lattice plane is normal to \[1, 1, 1.1\]"):
        built(**section, layer_normal=[1, 1, 1.1])


def test_the_flow_of_the_layer_is_that_of_the_square_lattice(tmp_path):
    def scale(model, mesh, bond_length):
        method = {"name": "tufrg", "mesh": mesh, "refine": 3, "bond_length": bond_length}
        point = {"model": model | {"U": 2.4}, "method": method, "flow": {"start": 20, "diverge_at": 20}}
        return frgcore.run(point).critical_scale

    layer = CUPRATE.written(tmp_path, noise=1e-5) | {"layer_normal": "auto", "electrons": "9/10"}
    square = {"name": "hubbard", "t": 0.4, "t_prime": -0.1, "filling": 0.45}
    assert scale(layer, [6, 6, 1], A) == pytest.approx(scale(square, [6, 6], 1), rel=1e-3)


def test_the_dropped_hoppings_are_printed(tmp_path, capsys):
    CUPRATE.written(tmp_path)
    (tmp_path / "a.yaml").write_text(
        "model: {name: wannier90, seedname: x, layer_normal: auto, electrons: 1}"
    )
    assert main(["bands", str(tmp_path / "a.yaml"), "-o", str(tmp_path / "a.svg")]) == 0
    printed = capsys.readouterr().out
    for words in (
        "dropped: up to 0.03, 7.5%",
        "[3.8, 0, 0] and [0, 3.8, 0]",
        "1.000 electrons",
        "operations: 8",
    ):
        assert words in printed


@pytest.mark.parametrize(
    ("crystal", "keys", "message"),
    [
        *((CUPRATE, {"stacking_axis": n, "interlayer": "drop"}, "do not span a layer") for n in (1, 2, 3)),
        (CUPRATE, {"stacking_axis": 3}, "do not span a layer"),
        (CUPRATE, {"layer_normal": "auto", "interlayer": "sum"}, "staggered"),
        (
            replace(CUPRATE, lattice=np.array([[A, 0, 0], [0, A, 0], [A / 2, A / 2, C / 2]])),
            {"stacking_axis": 3},
            "staggered",
        ),
        (CONVENTIONAL, {"stacking_axis": 3, "interlayer": "drop"}, "2 equal layers"),
        (STACKED, {"stacking_axis": 1}, "do not span a layer"),
    ],
    ids=lambda _: "",
)
def test_a_wrong_layer_is_refused_with_advice(tmp_path, crystal, keys, message):
    with pytest.raises(InputError, match=f"{message}.*layer_normal: auto"):
        built(**crystal.written(tmp_path), **keys)


def test_stacking_axis_joins_a_bilayer_that_the_cell_cuts_and_undoes_a_shear(tmp_path):
    lattice = TETRAGONAL + [[0, 0, 0], [0, 0, 0], [A, 0, 0]]
    section = replace(STACKED, lattice=lattice, positions=STACKED.positions % C).written(tmp_path)
    for interlayer, coupling in (("drop", 0.05), ("sum", 0.06)):
        layer = built(**section, stacking_axis=3, interlayer=interlayer)
        assert at_cartesian(layer, K) == pytest.approx(SQUARE + [-coupling, coupling], abs=1e-6)
        assert abs(np.diff(layer.positions, axis=0))[0] == pytest.approx([0, 0, GAP])


def test_an_atom_whose_centres_lie_in_two_cells_keeps_its_interaction(tmp_path):
    def hopping(bonds, i, j):
        return by_distance(IN_PLANE if i == j else {(0, 0): 0.05})(bonds, i, j)

    section = Crystal(TETRAGONAL, np.array([[0, 0, 0], [0, 0, C]]), hopping).written(tmp_path)
    for keys in ({"stacking_axis": 3}, {"stacking_axis": 3, "interlayer": "drop"}, {"layer_normal": "auto"}):
        layer = built(**section, **keys, U=3, J=0.5)
        assert layer.interaction.density.tolist() == [[[3, 2], [2, 3]]] and not layer.warnings
        assert at_cartesian(layer, K) == pytest.approx(SQUARE + [-0.05, 0.05], abs=1e-6)


def test_interactions_from_files_are_cut_with_the_layer(tmp_path):
    direct = replace(CUPRATE, hopping=by_distance({(0, 0): 3, (A, 0): 0.7, (A / 2**0.5, C / 2): 0.4}))
    (tmp_path / "ur.dat").write_text(hr_text(*direct.matrices()))
    layer = built(**CUPRATE.written(tmp_path), layer_normal="auto", ur_file=tmp_path / "ur.dat")
    same = built(name="hubbard", U=3, V=0.7).interaction
    assert layer.interaction.cells.tolist() == same.cells.tolist()
    assert layer.interaction.density == pytest.approx(same.density)
    assert "interactions between layers are dropped: up to 0.4" in layer.notes


def test_any_model_in_three_dimensions_has_layers_or_is_told_that_it_has_none():
    hoppings = [{"R": [1, 0, 0], "t": -1}, {"R": [0, 1, 0], "t": 0.1}, {"R": [0, 0, 1], "t": -0.9}]
    layer = built(name="tight_binding", lattice=np.eye(3), hoppings=hoppings, layer_normal="auto")
    assert at_cartesian(layer, K)[:, 0] == pytest.approx(np.cos(K) @ [-2, 0, -1.8])
    with pytest.raises(InputError, match="layer_normal: the hoppings single out no layers"):
        built(name="cubic", layer_normal="auto")
    assert "100% of the largest" in built(name="cubic", layer_normal=[0, 0, 1]).warnings[0]
    with pytest.raises(InputError, match="needs 3"):
        built(name="hubbard", layer_normal="auto")


@pytest.mark.parametrize(("noise", "warned"), [(5e-6, False), (1e-4, False), (3e-3, True)])
def test_the_point_group_is_found_whatever_the_noise(tmp_path, noise, warned):
    section = BILAYER.written(tmp_path, noise)
    layer = built(**section, layer_normal="auto", U=2)
    assert len(find_symmetry(layer)) == 8 and bool(layer.warnings) == warned
    assert at_cartesian(layer, K) == pytest.approx(SQUARE + [-0.05, 0.05], abs=10 * noise + 1e-5)
    assert len(find_symmetry(built(**section))) == 16
    assert len(find_symmetry(built(**section, layer_normal="auto", symmetrize=False))) < 8


@pytest.mark.parametrize(("strain", "anisotropy"), [(0.002, 0.004), (0, 0.03)])
def test_a_real_distortion_survives_auto(strain, anisotropy):
    hoppings = [{"R": [1, 0], "t": -1}, {"R": [0, 1], "t": -1 - anisotropy}]
    model = built(
        name="tight_binding", lattice=np.diag([1, 1 + strain]), hoppings=hoppings, symmetrize="auto"
    )
    assert len(find_symmetry(model)) == 4


def test_orbitals_that_a_rotation_mixes_may_lie_in_different_cells(tmp_path):
    def p_orbitals(bonds, i, j):
        nearest = np.hypot(np.linalg.norm(bonds, axis=1) - 3, bonds[:, 2]) < 0.01
        return nearest * (bonds[:, i] * bonds[:, j] / 9 - 0.3 * (i == j))

    lattice = np.array([[3, 0, 0], [1.5, 6.75**0.5, 0], [0, 0, 9]])
    crystal = Crystal(lattice, np.array([[0, 0, 0], lattice[0] + lattice[2]]), p_orbitals)
    layer = built(**crystal.written(tmp_path, noise=1e-4), layer_normal="auto", U=3, J=0.5)
    exact = built(**replace(crystal, positions=np.zeros((2, 3))).written(tmp_path), stacking_axis=3)
    assert len(find_symmetry(layer)) == 12 and not np.ptp(layer.positions, axis=0).round(9).any()
    assert at_cartesian(layer, K) == pytest.approx(at_cartesian(exact, K), abs=1e-3)
