"""`frgcore bands`, and what it draws."""

import numpy as np
import pytest
from sections import built

from frgcore.cli import main
from frgcore.model.bands.zone import ZonePlane, band_path, zone_outline
from frgcore.model.couplings import box
from frgcore.plot import model_sheet, sheet_zone, style

CONFIG = """\
scans:
  square $1$:
    model: {name: hubbard, mu: van_hove}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1}
    axes: {t_prime: [-0.25, 0]}
  ring:
    model: {name: chain, supercell: [6], boundary: periodic, filling: 0.5}
    method: {name: tufrg, bond_length: 1}
"""


def test_each_scan_is_shown_at_its_first_point(tmp_path, capsys):
    (tmp_path / "config.yaml").write_text(CONFIG)
    assert main(["bands", str(tmp_path / "config.yaml"), "-o", str(tmp_path / "bands.svg")]) == 0
    printed = capsys.readouterr().out
    for words in ("t_prime = -0.25", "mu -1,", "shells at 1.0, 1.4143, 2.0", "operations: 8", "6 sites"):
        assert words in printed
    assert "square $1$" in (tmp_path / "bands.svg").read_text().replace("\\$", "$")
    assert main(["bands", str(tmp_path / "config.yaml"), "--scan", "rnig"]) == 2
    assert "did you mean 'ring'" in capsys.readouterr().err


def test_a_model_file_with_a_setting(tmp_path, capsys):
    (tmp_path / "a.yaml").write_text("model: {name: graphene, supercell: [1, 3], boundary: [infinite, open]}")
    assert main(["bands", str(tmp_path / "a.yaml"), "--set", "mu=5", "-o", str(tmp_path / "a.pdf")]) == 0
    assert "mu 5, filling 1.000" in capsys.readouterr().out
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("name", "mu"), [("triangular", 1.0), ("cubic", -3.0)])
def test_the_drawn_surface_has_zero_energy(name, mu):
    model, axes = built(name=name, t_prime=0.1, mu=mu), style.new_figure(2, 2).subplots()
    model_sheet.draw_fermi_surface(axes, model)
    k = np.concatenate(axes.collections[0].get_segments()) @ model.lattice[:, :2].T / (2 * np.pi)
    assert len(k) > 100 and abs(model.energies(k)).max() < 0.01


@pytest.mark.parametrize(
    ("lattice", "lengths"),
    [
        ([[1, 0, 0], [3, 1, 0]], {"X": 0.5, "M": 0.5**0.5}),
        ([[1, 0, 0], [-0.5, 0.75**0.5, 0]], {"K": 2 / 3, "M": 3**-0.5}),
        ([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 2]], {"K": 2 / 3, "A": 0.25}),
        ((1 - np.eye(3)) / 2, {"X": 1, "L": 0.75**0.5, "W": 1.25**0.5}),
        (0.5 - np.eye(3), {"H": 1, "N": 0.5**0.5, "P": 0.75**0.5}),
    ],
)
def test_named_points_lie_at_their_distances(lattice, lengths):
    path = dict(band_path(np.array(lattice, dtype=float)))
    assert {name: np.linalg.norm(np.linalg.pinv(lattice) @ path[name]) for name in lengths} == pytest.approx(
        lengths
    )


def test_the_zone_has_the_area_of_the_reciprocal_cell():
    for basis in [np.eye(2), *np.random.default_rng(0).normal(size=(10, 2, 2))]:
        x, y = zone_outline(basis).T
        assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(abs(np.linalg.det(basis)))


LATTICES = {
    "body-centred tetragonal": ([[-1, 1, 3.5], [1, -1, 3.5], [1, 1, -3.5]], "XZN"),
    "rhombohedral": (3 + 2 * np.eye(3), "LZ"),
    "base-centred": ([[1, 1.7, 0], [-1, 1.7, 0], [0, 0, 3]], "SYZ"),
    "face-centred": (1 - np.eye(3), "XWKL"),
    "triclinic": ([[1, 0.1, 0.2], [0.3, 1.4, 0], [0.2, 0.3, 2]], "XY"),
    "centred rectangular": ([[1, 0, 1.4], [-1, 0, 1.4]], "XY"),
    "oblique": ([[1, 0, 0], [0.3, 1.4, 0]], "XY"),
}


@pytest.mark.parametrize("name", LATTICES)
def test_the_path_runs_over_the_true_zone_whatever_the_cell(name):
    lattice, expected = np.array(LATTICES[name][0], dtype=float), LATTICES[name][1]
    d, lengths = len(lattice), []
    for cell in (lattice, np.tri(d) @ np.tri(d).T @ lattice):
        names, reduced = zip(*band_path(cell))
        k, around = (
            np.array(rows) @ np.linalg.pinv(each).T
            for rows, each in ((reduced, cell), (box([-3] * d, [3] * d), lattice))
        )
        distances = np.sort(np.linalg.norm(k[:, None] - around, axis=-1), axis=1)
        lengths.append(np.linalg.norm(k, axis=1))
        on_surface = lengths[-1] > 0
        assert distances[:, 0] == pytest.approx(lengths[-1]) and set(expected) <= set(names)
        assert distances[on_surface, 1] == pytest.approx(lengths[-1][on_surface])
    assert lengths[0] == pytest.approx(lengths[1]) or name == "triclinic"  # whose axes have no names


def test_a_body_centred_zone_is_cut_normal_to_its_axis():
    plane = ZonePlane(np.array(LATTICES["body-centred tetragonal"][0]))
    assert plane.upright and len(plane.outline()) == 8
    assert abs(plane.named_points()["X"]) == pytest.approx([np.pi / 2, np.pi / 2])
    assert plane.height_of(np.array([0.5, 0.5, -0.5])) == pytest.approx(np.pi / 3.5)


def test_a_map_in_three_dimensions_shows_the_momenta_of_its_plane():
    model = built(
        name="tight_binding",
        lattice=LATTICES["body-centred tetragonal"][0],
        hoppings=[{"R": [1, 0, 0], "t": 1}, {"R": [0, 1, 1], "t": -1}],
    )
    axes, mesh = style.new_figure(2, 2).subplots(), box([0] * 3, [39] * 3) / 40
    sheet_zone.draw_over_zone(axes, model, model.energies(mesh).reshape(40, 40, 40), "k")
    (image,) = axes.images
    x, y = np.meshgrid(*(np.linspace(*image.get_extent()[n : n + 2], len(image.get_array())) for n in (0, 2)))
    height = float(axes.get_xlabel().rpartition("= ")[2].rstrip(")"))
    exact = 2 * np.cos(-x + y + 3.5 * height) - 2 * np.cos(2 * x)
    assert abs(image.get_array() - exact).max() < 0.1
