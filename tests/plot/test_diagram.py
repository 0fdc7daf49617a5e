import json
import re

import numpy as np
import pytest
import xarray as xr
from diagram_data import gap, order, write_diagram
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image
from pydantic import ValidationError

import frgcore
from frgcore import InputError, __version__
from frgcore.config.plot import Overlay, Plot
from frgcore.errors import InputWarning
from frgcore.plot import diagram, overlay, style
from frgcore.plot.panels import side_by_side, together
from frgcore.plot.points import read_points


@pytest.fixture
def points(tmp_path):
    return lambda axes, values, **more: read_points(write_diagram(tmp_path / "d.nc", axes, values, **more))


def figure_of(*scans, arrange=together, **settings):
    plot = Plot(**settings)
    return diagram.compose(arrange({scan.name: scan for scan in scans}, plot), plot)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def marks(axes):
    """(x, y) → the marker and face colour of everything drawn there."""
    found = {}
    for line in axes.lines:
        if line.get_linestyle() == "None":
            for x, y in line.get_xydata():
                found.setdefault((x, y), set()).add((line.get_marker(), line.get_markerfacecolor()))
    return found


def mark(label):
    return style.look(label).marker, style.look(label).colour


EVERY_STATE = [
    order("AFM", 0.1),
    order("AFM", 0.1, resolved=False),
    order("AFM", 0.1, competing=True),
    order("AFM", 0.1, label_held=False),
    order("FM", 0.1),
    {},
    {"resolved": False},
    gap("failed"),
    gap("missing"),
]


def test_one_axis_gives_each_order_its_marker_on_a_log_scale(points):
    scan = points(
        {"t_prime": [0, -0.25, -0.5]}, [order("AFM", 0.2), order("d-wave SC", 0.02), order("FM", 0.1)]
    )
    figure = figure_of(scan)
    (axes,) = figure.axes
    assert axes.get_yscale() == "log"
    assert marks(axes) == {
        (0, 0.2): {mark("AFM")},
        (-0.25, 0.02): {mark("d-wave SC")},
        (-0.5, 0.1): {mark("FM")},
    }
    assert legend(figure) == ["AFM", "FM", "d-wave SC"]


@pytest.mark.parametrize("second_axis", [{}, {"mu": [0, 1]}])
def test_every_state_looks_different(points, second_axis):
    scan = points({"U": np.arange(len(EVERY_STATE))} | second_axis, lambda u, *_: EVERY_STATE[u])
    figure = figure_of(scan)
    looks = {x: frozenset(found) for (x, _), found in marks(figure.axes[0]).items()}
    assert len(set(looks.values())) == len(EVERY_STATE)
    stable = "no instability" if second_axis else "no instability above"
    assert {stable, "unresolved", "competing", "failed", "missing"} <= set(legend(figure))


def test_a_stable_point_claims_nothing_below_its_resolved_scale(points):
    scan = points({"U": [1, 2]}, [{"resolved_scale": 0.01}, {"final_scale": 0.1}])
    assert set(marks(figure_of(scan).axes[0])) == {(1, 0.01), (2, 0.1)}


def test_error_bars_span_the_convergence_check(points):
    checked = order("AFM", 0.1, critical_scale_min=0.004, critical_scale_max=0.3)
    (axes,) = figure_of(points({"U": [1, 2]}, [checked, order("AFM", 0.2)])).axes
    np.testing.assert_allclose(axes.collections[0].get_segments(), [[(1, 0.004), (1, 0.3)]])
    assert axes.get_ylim()[0] < 0.004


def colours_at(axes, places):
    """Of the plain areas, with all else hidden."""
    for artist in [*axes.lines, *axes.texts, *axes.collections, *filter(Patch.get_hatch, axes.patches)]:
        artist.set_visible(False)
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    x, y = axes.transData.transform(places).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x].astype(int) @ 256 ** np.arange(4)


def texts(axes):
    return {text.get_text().strip("$"): text.xy for text in axes.texts}


def test_a_small_map_gives_each_point_its_area_and_its_number(points):
    def point(u, mu):
        return order("AFM" if mu > 0 else "FM", u / (100 if mu > 0 else 50), resolved=(u, mu) != (1, 1))

    axes = figure_of(points({"U": [100, 1, 10], "mu": [1, -1]}, point, log_axes=["U"])).axes[0]
    assert axes.get_xscale() == "log" and np.allclose(axes.get_xlim(), 10 ** np.array([-0.5, 2.5]))
    near, far, other = colours_at(axes, [(1, 0.2), (100, 1), (10, -0.2)])
    assert near == far != other
    assert texts(axes)["0.01"] == (1, 1) and texts(axes)["0.2"] == (10, -1)
    (hatched,) = (patch for patch in axes.patches if patch.get_hatch())
    assert hatched.get_path().contains_points([(1, 1), (10, 1), (1, -1)]).tolist() == [True, False, False]


def test_boundaries_are_smooth_and_keep_every_point_in_its_phase(points):
    grid = {"U": np.linspace(-1, 1, 17), "mu": np.linspace(-1, 1, 17)}
    scan = points(grid, lambda u, mu: order("AFM" if np.hypot(u, mu) < 0.7 or u == mu == 1 else "FM", 0.1))
    axes = figure_of(scan).axes[0]
    places = np.column_stack(list(scan.coordinates.values()))
    inside = colours_at(axes, places) == colours_at(axes, [(0, 0)])
    assert (inside == (scan.label == "AFM")).all() and {"AFM", "FM"} <= set(texts(axes))
    circle = max((line for lines in axes.collections for line in lines.get_segments()), key=len)
    length = np.linalg.norm(np.diff(circle, axis=0), axis=1).sum()
    assert length == pytest.approx(2 * np.pi * 0.7, rel=0.05)  # a staircase would be 27% longer


def test_a_refined_map_marks_computed_points_and_numbers_its_levels(points):
    def point(u, mu):
        return order("AFM", np.nan, state="filled") if u % 2 or mu % 2 else order("AFM", 10 ** (-u / 7))

    axes = figure_of(points({"U": np.arange(33), "mu": np.arange(33)}, point)).axes[0]
    assert set(marks(axes)) == {(u, mu) for u in range(0, 33, 2) for mu in range(0, 33, 2)}
    assert [texts(axes)[level][0] for level in ("0.1", "0.01")] == pytest.approx([7, 14], abs=0.01)


def test_further_axes_give_panels(points):
    axes = {"U": [1, 2], "mu": [0, 1], "V": [0.5], "alpha": [0.1, 0.2, 0.3]}
    figure = figure_of(points(axes, lambda u, mu, v, alpha: order("FM" if alpha == 0.2 else "AFM", 0.1)))
    assert len(figure.axes) == 3
    assert figure.axes[1].get_title("left") == r"(b) $\alpha$ = 0.2, $V$ = 0.5"
    assert [marks(axes)[1, 0] for axes in figure.axes[:3]] == [{mark("AFM")}, {mark("FM")}, {mark("AFM")}]


def test_too_many_panels_are_thinned_openly(points, monkeypatch):
    monkeypatch.setattr(diagram, "MAX_PANELS", 2)
    figure = figure_of(points({"U": [1, 2], "mu": [0, 1], "V": [1, 2, 3]}, lambda *_: {}))
    assert [axes.get_title("left")[-1] for axes in figure.axes] == ["1", "3"]
    assert figure.get_suptitle().startswith("2 of 3 panels")


@pytest.mark.parametrize(
    ("axes", "table", "settings", "expected"),
    [
        ({}, True, {}, [("point", None, 1)]),
        ({"U": [3], "mu": [0]}, False, {}, [("U", None, 1)]),
        ({"U": [3], "mu": [0, 1]}, False, {}, [("mu", None, 1)]),
        ({"U": [2, 3], "mu": [0, 1]}, False, {"x": "mu"}, [("mu", "U", 1)]),
        ({"U": [2, 3], "mu": [0, 1]}, False, {"style": "curves"}, [("U", None, 2)]),
        ({"U": [2, 3], "mu": range(5)}, False, {"style": "curves"}, [("U", None, 1)] * 5),
        ({"method.name": ["grid", "tufrg"], "U": [2, 3], "mu": [0, 1]}, False, {}, [("U", "mu", 1)] * 2),
        ({"U": [1, 2, 4], "mu": [0, 0, 0]}, True, {}, [("U", None, 1)]),
        ({"U": [1, 2, 4], "mu": [0, 3, 1]}, True, {}, [("U", "mu", 1)]),
        ({"U": [1, 2, 4], "mu": [0, 3, 1], "V": [1, 2, 3]}, True, {}, [("point", None, 1)]),
        ({"U": [1, 2, 4], "mu": [0, 3, 1]}, True, {"x": "mu", "style": "curves"}, [("mu", None, 1)]),
    ],
)
def test_the_layout_follows_the_axes_and_drops_no_point(points, axes, table, settings, expected):
    count = len(next(iter(axes.values()), [0])) if table else np.prod([len(v) for v in axes.values()])
    scan = points(axes, [order("AFM", 0.1)] * count, table=table)
    panels = together({"demo": scan}, Plot(**settings))
    assert [(p.x.name, p.y and p.y.name, len(p.series)) for p in panels] == expected
    assert sum(len(series) for panel in panels for series in panel.series.values()) == count


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("axes", "values", "table", "entries"),
    [
        ({}, [order("CDW", 0.3)], True, ["CDW"]),
        ({"U": [1, 2]}, [gap("failed")] * 2, False, ["failed"]),
        ({"U": [1, 2], "mu": [0, 1]}, [gap("missing")] * 4, False, ["missing"]),
        ({"U": [1, 2], "method.mesh": ["8×8", "12×12"]}, [{}] * 4, False, ["no instability"]),
        (
            {"U": [1, 2, 4], "mu": [0, 3, 1]},
            [order("i-wave SC", 0.1), order("undetermined", 1), {}],
            True,
            None,
        ),
    ],
)
def test_degenerate_diagrams_show_every_point(points, axes, values, table, entries):
    figure = figure_of(points(axes, values, table=table))
    figure.draw_without_rendering()
    assert legend(figure)[:3] == (entries or ["undetermined", "i-wave SC", "no instability"])
    low, high = figure.axes[0].get_xlim()
    assert sum(low < x < high for x, _ in marks(figure.axes[0])) == len(values)


def test_files_have_a_columns_width_embedded_fonts_and_their_origin(tmp_path):
    path = write_diagram(tmp_path / "d.nc", {"U": [1, 2]}, [{}, order("AFM", 0.1)])
    diagram.draw(path, [tmp_path / "d.pdf", tmp_path / "d.png"], Plot(dpi=100))
    with Image.open(tmp_path / "d.png") as image:
        assert image.width == int(86 / 25.4 * 100)
        record = json.loads(image.info["Description"])
    assert (record["frgcore_version"], record["config"]["model"]["U"]) == (__version__, 3.25)
    pdf = (tmp_path / "d.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"3.25" in pdf and __version__.encode() in pdf
    assert not re.search(rb"/Type3|/Subtype /Image", pdf)


def test_names_stay_text(tmp_path):
    odd = r"""_a $\nonsense$ "b" 'c'"""
    paths = [
        write_diagram(tmp_path / f"{i}.nc", {odd: [odd, "$"]}, [order("AFM", i + 1)] * 2) for i in range(2)
    ]
    overlay.draw(paths, [tmp_path / "o.svg"], Overlay(scans=[odd, "b"], title=odd))
    # The SVG repeats each text in a comment: the title, the axis, its first value and the legend's entry.
    assert (tmp_path / "o.svg").read_text().count("<!-- _a ") == 4


def test_overlays_share_axes_or_stand_side_by_side(points):
    first = points({"U": [1, 2]}, [order("AFM", 0.1)] * 2, scan="a")
    second = points({"U": [2, 3]}, [order("FM", 0.001)] * 2, scan="b")
    figure = figure_of(first, second)
    assert set(marks(*figure.axes)) == {(1, 0.1), (2, 0.1), (2, 0.001), (3, 0.001)}
    assert legend(figure) == ["AFM", "FM", "a", "b"]
    left, right = figure_of(first, second, arrange=side_by_side).axes
    assert left.get_ylim() == right.get_ylim() and set(marks(right)) == {(2, 0.001), (3, 0.001)}
    other = points({"mu": [2, 3]}, [{}] * 2, scan="c")
    assert [axes.get_xlabel() for axes in figure_of(first, other).axes] == ["$U$", r"$\mu$"]


def test_published_values_go_to_their_scans_panel(points, tmp_path):
    table = tmp_path / "published.csv"
    text = 'U;Critical_Scale;label;source;scan\r\n1,5;5e-7;afm;"Ref. [1], $2$";a\r\n2;0.3;;;\r\n3;;;;\r\n'
    table.write_bytes(text.encode("utf-16"))
    scans = [points({"U": [1, 2]}, [order("FM", 0.1)] * 2, scan=name) for name in "ab"]
    figure = figure_of(*scans, arrange=side_by_side, published=str(table))
    left, right = map(marks, figure.axes)
    assert left[1.5, 5e-7] == {mark("AFM")} and figure.axes[0].get_ylim()[0] < 5e-7
    assert (1.5, 5e-7) not in right and (2, 0.3) in left and (2, 0.3) in right
    assert legend(figure) == ["AFM", "FM", r"Ref. [1], \$2\$", "published"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("U,Tc\n1,0.1", "unknown column 'Tc'"),
        ("U,critical_scale\n1,-0.1", "row 1: critical_scale"),
        ("U,critical_scale\nlarge,0.1", "give a number"),
        ("critical_scale\n0.1", "no value of an axis"),
        ("U,label\n1,AFM", "no row falls into this figure"),
    ],
)
def test_a_bad_table_is_refused(points, tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        figure_of(points({"U": [1, 2]}, [{}] * 2), published=str(tmp_path / "p.csv"))


def test_bad_settings_and_newer_files_are_refused(points, tmp_path):
    scan = points({"U": [1, 2]}, [{}] * 2)
    with pytest.raises(InputError, match="no axis 'mu'"):
        figure_of(scan, x="mu")
    with pytest.raises(ValidationError, match="lowest, highest"):
        Plot(scale_range=(1, 0.1))
    xr.load_dataset(tmp_path / "d.nc").assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(InputError, match="newer format"):
        read_points(tmp_path / "new.nc")


def least_difference(looks):
    """Of their colours, also under protanopia and deuteranopia (Machado, Oliveira and Fernandes 2009)."""
    visions = [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    ]
    linear = np.array([to_rgb(look.colour) for look in looks]) ** 2.2
    seen = (linear @ np.transpose(visions, (0, 2, 1))).clip(0, 1) ** (1 / 2.2)
    first, second = np.triu_indices(len(linear), 1)
    return np.linalg.norm(seen[:, first] - seen[:, second], axis=-1).min(initial=1)


def test_orders_differ_in_marker_and_in_colour_to_colour_blind_readers():
    assert len({look.marker for look in style.ORDERS.values()}) == len(style.ORDERS)
    assert (
        least_difference(v for name, v in style.ORDERS.items() if name not in ("none", "undetermined")) > 0.15
    )
    for family in style.ORDERS.values():
        assert least_difference(v for v in style.LOOKS.values() if v.marker == family.marker) > 0.15


def test_a_diagram_can_tell_names_apart(tmp_path):
    named = [order("s-wave SC", 0.1, name="s±"), order("s-wave SC", 0.2, name="s++")]
    for values, expected in ((named, {"s±", "s++"}), ([order("AFM", 0.1)] * 2, {"AFM"})):
        path = write_diagram(tmp_path / "d.nc", {"U": [1.0, 2.0]}, values)
        assert set(legend(figure_of(read_points(path, "name")))) == expected


def test_error_bars_and_tendencies_on_a_curve(points):
    values = [order("AFM", 0.1, scale_error=1.0), {"tendency": "d-wave SC"}, {}]
    figure = figure_of(points({"U": [3.0, 2.0, 1.0]}, values))
    (bars,) = (each for each in figure.axes[0].collections if isinstance(each, LineCollection))
    assert np.allclose(bars.get_segments(), [[[3, 0.05], [3, 0.2]]])
    assert {"estimated error", "tendency to d-wave SC"} <= set(legend(figure)) and "d-wave SC" not in legend(
        figure
    )


def test_a_bar_with_no_bound_spans_its_panel(points):
    values = [order("AFM", 0.1, scale_error=0.1), order("FM", 0.01, scale_error=np.inf)]
    axes = figure_of(points({"U": [3.0, 2.0]}, values)).axes[0]
    ends = [tuple(segment[:, 1]) for bars in axes.collections for segment in bars.get_segments()]
    assert axes.get_ylim() in ends and axes.get_ylim()[0] > 1e-3


def test_a_map_dots_its_tendencies_and_marks_large_errors(points):
    values = [
        order("AFM", 0.1, scale_error=0.1),
        order("FM", 0.01, scale_error=3.0),
        {"tendency": "p-wave SC"},
        {},
    ]
    figure = figure_of(points({"U": [3.0, 2.0], "mu": [0.0, 1.0]}, values))
    assert {"error above a factor 2", "tendency to p-wave SC"} <= set(legend(figure))
    barred = [
        place for place, found in marks(figure.axes[0]).items() if "|" in {marker for marker, _ in found}
    ]
    assert barred == [(3.0, 1.0)]


def test_a_small_map_spells_out_its_tendencies(points):
    values = [{"tendency": f"{wave}-wave SC"} for wave in "spdfg"] + [{}]
    axes = figure_of(points({"U": [1, 2, 3], "mu": [0, 1]}, values)).axes[0]
    assert texts(axes) == {"s": (1, 0), "p": (1, 1), "d": (2, 0), "f": (2, 1), "g": (3, 0)}


@pytest.fixture
def own_axes():
    return Figure().subplots(1, 2)[1]


def dataset_of(tmp_path, axes, values):
    return xr.load_dataset(write_diagram(tmp_path / "d.nc", axes, values))


def test_lines_are_drawn_into_a_users_axes(tmp_path, own_axes):
    grid = {"t_prime": [-0.3, -0.1], "mu": [-1.5, 0], "U": [2, 3]}
    dataset = dataset_of(tmp_path, grid, lambda *_: order("AFM", 0.1))
    with pytest.raises(InputError, match="select one value of U"):
        frgcore.diagram(dataset, own_axes)
    lines = ["van_hove", {"points": [[-0.3, -1], [-0.1, 0]], "label": "mine"}]
    assert frgcore.diagram(dataset.sel(U=3), own_axes, lines=lines) is own_axes
    van_hove, mine = (line.get_xydata() for line in own_axes.lines[-2:])
    assert np.allclose(van_hove[:, 1], 4 * van_hove[:, 0]) and mine.tolist() == lines[1]["points"]
    assert {"van Hove line", "mine"} <= {text.get_text() for text in own_axes.get_legend().get_texts()}


def test_pairings_are_drawn_against_an_axis(tmp_path, own_axes):
    values = [[0.1, 0.3], [0.2, 0.25], [0.4, 0.0]]
    dataset = dataset_of(tmp_path, {"U": [1, 2, 3]}, [{}] * 3).assign_coords(pairing_irrep=["A1", "B1"])
    dataset["pairing_eigenvalue"] = ("U", "pairing_irrep"), values
    frgcore.diagram(dataset, own_axes, style="pairings")
    np.testing.assert_array_equal(
        [line.get_ydata() for line in own_axes.lines], [[0.1, 0.2, 0.4], [0.3, 0.25, np.nan]]
    )


def test_axes_show_units_kelvin_and_electrons(tmp_path, own_axes):
    dataset = dataset_of(tmp_path, {"filling": [0.25, 0.5]}, [order("AFM", 1.0)] * 2)
    config = {"model": {"name": "kagome", "unit": "meV"}, "flow": {"regulator": "temperature"}}
    dataset.attrs |= {"config": json.dumps(config), "unit": "meV"}
    dataset.critical_scale.attrs["units"] = "meV"
    assert "meV" in frgcore.diagram(dataset, Figure().subplots()).get_ylabel()
    frgcore.diagram(dataset, own_axes, kelvin=True, electrons=True)
    assert (
        np.allclose(sorted(marks(own_axes)), [(1.5, 11.6045), (3, 11.6045)]) and "K" in own_axes.get_ylabel()
    )


def test_a_character_that_no_font_has_warns_once(tmp_path, recwarn):
    path = write_diagram(tmp_path / "d.nc", {"U": [1, 2]}, [{}] * 2)
    diagram.draw(
        path, [tmp_path / "d.png", tmp_path / "d.pdf"], Plot(title="Фаза \U00012000\U00012001", dpi=50)
    )
    (warning,) = recwarn
    assert warning.category is InputWarning and "Ф" not in str(warning.message)
