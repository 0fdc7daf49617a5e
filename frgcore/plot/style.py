"""The look of every figure: sizes, fonts, one colour and marker for each order, and saving.

Draw inside `with journal():`, or decorate the function with `@journal()`.
"""

import json
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from frgcore.errors import InputError
from frgcore.files import atomic
from frgcore.plot.fonts import add_fallbacks, without_glyph_warnings
from frgcore.version import __version__

MILLIMETRE = 1 / 25.4  # in inches, like every size here
POINTS_PER_INCH = 72  # markers, lines and fonts are measured in points
SINGLE = 86 * MILLIMETRE  # the width of one column of a journal
DOUBLE = 178 * MILLIMETRE

Options = dict[str, Any]  # keyword arguments of a matplotlib artist

INK = "#222222"
GREY = "#8c8c8c"
# Okabe and Ito's colours, for curves that are not orders.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


class Look(NamedTuple):
    colour: str
    marker: Any


# From Okabe and Ito's and Paul Tol's colour-blind-safe sets. The marker alone also tells the order.
ORDERS = {
    "AFM": Look("#D55E00", "s"),
    "incommensurate SDW": Look("#EECC66", "D"),
    "SDW": Look("#882255", "p"),
    "FM": Look("#009E73", "^"),
    "spin bond order": Look("#EE99AA", "d"),
    "CDW": Look("#E69F00", "h"),
    "bond order": Look("#663300", "P"),
    "Pomeranchuk": Look("#CCDDAA", "X"),
    "orbital order": Look("#999933", "H"),
    "phase separation": Look("#000000", "8"),
    "s-wave SC": Look("#88CCEE", "*"),
    "p-wave SC": Look("#222255", "<"),
    "d-wave SC": Look("#0072B2", "o"),
    "f-wave SC": Look("#BB55DD", ">"),
    "g-wave SC": Look("#004488", (6, 1, 0)),
    "PDW": Look("#CCEEFF", (4, 1, 0)),
    "undetermined": Look("#555555", (3, 1, 0)),
    "none": Look(GREY, "v"),
}
# A state has the marker of its usual family, and a colour that no other order with that marker has.
_STATES = {
    "AFM": {"Néel": "#AA2200", "altermagnet": "#DD77CC"},
    "incommensurate SDW": {"spiral": "#997700"},
    "SDW": {"stripe": "#EE8866", "120°": "#FFDD44", "double-q SDW": "#BBAAEE", "triple-q SDW": "#7755DD"},
    "FM": {"ferromagnet": "#115522", "ferrimagnet": "#88DD99"},
    "bond order": {"charge bond order": "#BB8844", "loop current": "#44BBCC"},
    "Pomeranchuk": {"nematic": "#669900"},
    "s-wave SC": {"s++": "#3344BB", "s±": "#CC3366", "nodal s": "#DDDD77"},
    "p-wave SC": {"p+ip": "#6666EE", "helical": "#66CCAA"},
    "d-wave SC": {"d(x²−y²)": "#003377", "d(xy)": "#77CCFF", "d+id": "#559966", "nematic SC": "#DDCC99"},
}


def _all_looks() -> dict[str, Look]:
    """Each family, followed by its states. Legends keep this order."""
    looks = {}
    for label, family in ORDERS.items():
        looks[label] = family
        for name, colour in _STATES.get(label, {}).items():
            looks[name] = Look(colour, family.marker)
    return looks


LOOKS = _all_looks()
_SPARE = (Look("#AA4499", (8, 1, 0)), Look("#44AA99", (7, 1, 0)))

# The order that each channel of the vertex most often drives lends it its colour.
CHANNELS = {"P": "#0072B2", "C": "#D55E00", "D": "#009E73"}

_SETTINGS = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both ship with matplotlib
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "hatch.linewidth": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "frgcore",
}


def look(label: str) -> Look:
    """The colour and marker of an order. A label not listed gets a spare one, the same in every figure."""
    state = label.partition(",")[0]  # without a remark on its spin
    return LOOKS.get(state) or _SPARE[zlib.crc32(label.encode()) % len(_SPARE)]


@contextmanager
def journal() -> Iterator[None]:
    """Our settings in place of the user's matplotlibrc, for the duration of the block."""
    with matplotlib.style.context(["default", _SETTINGS]), without_glyph_warnings():
        yield


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of exactly this size, which needs no display and no pyplot."""
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def literal(text: object) -> str:
    """A user's name or value, protected from being read as mathematics."""
    return str(text).replace("$", r"\$")


def letter(axes: Axes, index: int, title: str = "") -> None:
    """Head a panel with (a), (b), … and a title."""
    if index < len(ascii_lowercase):
        title = f"({ascii_lowercase[index]}) {title}"
    axes.set_title(title, loc="left")


def legend_below(axes: Axes, handles: list[Any], columns: int = 3) -> None:
    """Under the horizontal axis and its label, where it hides no data."""
    drop = ScaledTranslation(0, -0.34 if axes.get_xlabel() else -0.16, axes.figure.dpi_scale_trans)
    place: Options = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": axes.transAxes + drop,
    }
    axes.legend(handles=handles, ncols=columns, handlelength=0.9, columnspacing=0.7, borderaxespad=0, **place)


def save(
    figure: Figure, paths: Iterable[str | os.PathLike], provenance: Mapping[str, Any], dpi: int = 300
) -> None:
    """Write each file atomically, as PDF, PNG or SVG by its suffix, with `provenance` in its metadata."""
    creator = f"frgcore {__version__}"
    record = json.dumps({"frgcore_version": __version__, **provenance}, default=str)
    metadata: dict[str, dict[str, Any]] = {
        "pdf": {"Creator": creator, "Subject": record, "CreationDate": None},
        "png": {"Software": creator, "Description": record},
        "svg": {"Creator": creator, "Description": record, "Date": None},
    }
    with journal():
        add_fallbacks(figure)
    for path in map(Path, paths):
        kind = path.suffix.lower().lstrip(".")
        if kind not in metadata:
            raise InputError(f"{path}: a figure's name must end in .pdf, .png or .svg")
        with journal(), atomic(path) as partial:
            figure.savefig(partial, format=kind, dpi=dpi, metadata=metadata[kind])
