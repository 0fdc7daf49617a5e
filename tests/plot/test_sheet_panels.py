"""What the panels of a sheet show, read back from their artists."""

import numpy as np
import pytest
from matplotlib.quiver import Quiver
from matplotlib.text import Text

import frgcore
from frgcore.config.point import parse_model
from frgcore.model.build import build_model
from frgcore.plot import caption, style
from frgcore.plot.sheet import draw_leading_gap
from frgcore.plot.sheet_curves import draw_flow
from frgcore.plot.sheet_sites import draw_state
from frgcore.plot.sheet_zone import draw_orbital_weights


@pytest.fixture
def axes():
    return style.new_figure(2, 2).subplots()


def analysed(model, bond_length=1.01, channels="PCD"):
    method = {"name": "tufrg", "mesh": [4, 4], "bond_length": bond_length, "channels": channels}
    result = frgcore.run({"model": model, "method": method | {"skip_q_check": True}})
    return result, frgcore.analyze(result, methods=[]).dataset


@pytest.fixture(scope="module")
def neel():
    return analysed({"name": "hubbard", "U": 3, "t_prime": -0.05, "mu": -0.2})


def arrows(axes):
    (quiver,) = (each for each in axes.collections if isinstance(each, Quiver))
    return quiver.X + 1j * quiver.Y, quiver.U + 1j * quiver.V


@pytest.mark.parametrize(
    ("section", "title", "pieces"),
    [
        ({"name": "lieb", "mu": 0}, r"flat band at $\mu$", 100),
        (
            {"name": "lieb", "t_prime": 0.5, "edge_energy": 1, "mu": 1},
            "Fermi surface",
            100,
        ),  # the zone's edge
        ({"name": "graphene", "mu": 0}, "Fermi surface", 6),
    ],
)
def test_bands_that_only_touch_the_fermi_level_are_drawn(axes, section, title, pieces):
    model = build_model(parse_model(section))
    assert draw_orbital_weights(axes, model) == title
    k = np.array(axes.collections[0].get_segments())[:, 0] @ model.lattice[:, :2].T / (2 * np.pi)
    assert len(k) >= pieces and abs(model.energies(k)).min(axis=1).max() < 1e-3


def test_spin_split_sheets_have_two_colours_and_no_name_lies_on_a_pocket(axes):
    draw_orbital_weights(axes, build_model(parse_model({"name": "rashba", "alpha": 0.3, "mu": -3.7})))
    (lines,) = axes.collections
    radii = np.linalg.norm(np.mean(lines.get_segments(), axis=1), axis=1)
    colours = np.unique(lines.get_colors(), axis=0, return_inverse=True)[1].ravel()
    assert abs(np.corrcoef(radii, colours)[0, 1]) > 0.99
    axes.figure.draw_without_rendering()
    on_screen = axes.transData.transform(np.concatenate(lines.get_segments()))
    assert not any(Text.get_window_extent(name).count_contains(on_screen) for name in axes.texts)


def test_the_flow_panel_ends_at_the_eigenvalues_of_the_verdict(axes, neel):
    draw_flow(axes, *neel)
    ends = {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
    tops = neel[1].eigenvalue.max(["q1", "q2"])
    assert (ends["Néel"], ends["pairing"]) == pytest.approx(tops.sel(order=["SDW", "SC"]).values, rel=1e-6)


def test_the_caption_has_parameters_units_and_the_name_of_q(neel):
    assert "AFM: Néel" in caption.headline(*neel) and "$q$ = M" in caption.headline(*neel)
    assert r"\,t$" in caption.headline(*neel)
    assert all(text in " ".join(caption.details(*neel)) for text in ("$U$ = 3", "−0.05", r"$\mu$ = −0.2"))


def test_neighbouring_moments_point_against_each_other(axes, neel):
    assert draw_state(axes, neel[0].model, neel[1]) == "moments"
    places, moments = arrows(axes)
    staggered = moments * (-1.0) ** np.rint(places.real + places.imag)
    assert abs(staggered[0]) > 0.5 and np.allclose(staggered, staggered[0])


def test_currents_circulate_around_the_plaquettes(axes):
    terms = [{"type": "density", "shell": 2, "V": 0.55}, {"type": "exchange", "shell": 1, "J": 0.15}]
    result, data = analysed({"name": "hubbard", "V": 0.6, "mu": 0, "interactions": terms}, 1.5)
    assert draw_state(axes, result.model, data) == "currents"
    places, currents = arrows(axes)
    around = np.isclose(abs(places - (0.5 + 0.5j)), 0.5)
    turns = (currents[around] / (places[around] - (0.5 + 0.5j))).imag
    assert len(turns) == 4 and abs(turns[0]) > 0.5 and np.allclose(turns, turns[0])


def test_a_d_wave_gap_changes_its_colour_on_the_diagonals(axes):
    model = {"name": "hubbard", "mu": -0.8, "interactions": [{"type": "exchange", "shell": 1, "J": 2}]}
    result, data = analysed(model, channels="P")
    draw_leading_gap(axes, result.model, data)
    lines = axes.collections[-1]
    x, y = np.mean(lines.get_segments(), axis=1).T
    redness = lines.get_colors()[:, 0] - lines.get_colors()[:, 2]
    clear = abs(abs(x) - abs(y)) > 0.3
    assert abs(np.sign(redness * (abs(x) - abs(y)))[clear].mean()) == 1


def test_the_gap_that_is_drawn_is_that_of_the_tendency(axes):
    result = frgcore.run({"model": {"name": "hubbard", "U": 0.02, "t_prime": -0.3, "filling": 0.2}})
    data = frgcore.analyze(result, methods=["gap"]).dataset
    assert data.tendency == "g-wave SC" and "2" in draw_leading_gap(axes, result.model, data)
    lines = axes.collections[-1]
    x, y = np.mean(lines.get_segments(), axis=1).T
    redness, form = lines.get_colors()[:, 0] - lines.get_colors()[:, 2], np.sin(4 * np.arctan2(y, x))
    assert abs(np.sign(redness * form)[abs(form) > 0.3].mean()) == 1


def test_the_caption_tells_of_spinless_fermions_and_of_every_term():
    hop = {"type": "four_leg", "V": [0.3, -0.1], "add_conjugate": True}
    terms = [hop | {"legs": [{}, {"R": [0, 1]}, {}, {"R": [side, 0]}]} for side in (1, -1)]
    spinless = analysed({"name": "hubbard", "V": 2, "spinless": True, "interactions": terms}, 1.42)
    assert "spinless,  $V$ = 2,  $t$ = 1,  $V$ = 0.3 − 0.1i (four leg),  $\\mu$" in " ".join(
        caption.details(*spinless)
    )
    terms = [
        {"type": "anisotropic_exchange", "shell": 1, "J": [0, 0, 1]},
        {"type": "dzyaloshinskii_moriya", "shell": 1, "across": 0.2},
    ]
    text = " ".join(
        caption.details(*analysed({"name": "hubbard", "U": 3, "spinful": True, "interactions": terms}))
    )
    assert "$J$ = (0, 0, 1) (anisotropic exchange, shell 1)" in text and "across = 0.2 (DM, shell 1)" in text
