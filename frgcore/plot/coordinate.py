"""A scan's axis on the page: its typeset name, its scale, and where its values and cells lie."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from frgcore.plot.style import Options, literal

_PLAIN_POWERS = range(-3, 5)  # of ten, in numbers that are written out
_LONGEST_TEXT, _SHORTEST_LINE, _CHARACTERS_PER_INCH = 32, 12, 15
_FEW_VALUES = 3  # so few numbers each get their own tick
_MOST_TICKS = 20  # about, of values that are named one by one
_LEVEL_CHARACTERS = 36  # that fit side by side under a panel; more are slanted

_TYPESET = {
    "t_prime": r"$t\,$′",
    "mu": r"$\mu$",
    "alpha": r"$\alpha$",
    **dict.fromkeys(("frequency", "omega"), r"$\omega_0$"),
    "delta": r"$\delta$",
    "filling": r"filling $\nu$",
    "electrons": "electrons in a cell",
    "phi": r"$\varphi$",
    "spin_orbit": r"$\lambda_\mathrm{SO}$",
    **{f"strain.{ij}": rf"strain $\varepsilon_{{{ij}}}$" for ij in ("xx", "yy", "zz", "xy", "xz", "yz")},
    "U_prime": r"$U\,$′",
    "t_perp": r"$t_\perp$",
    "t_delta": r"$t_\delta$",
    "U_p": "$U_p$",
    "J_pair": r"$J\,$′",
    **dict.fromkeys(("temperature", "method.temperature"), "$T$"),
    "method.loops": "loops",
    "method.mesh": "mesh",
    "method.refine": "refinement",
    "method.bond_length": "bond length",
}


def typeset(name: str, labels: Mapping[str, str]) -> str:
    """The user's label for an axis, else the usual symbol, else the name as plain text."""
    if name in labels:
        return literal(labels[name]) if labels[name].count("$") % 2 else labels[name]
    name = name.removeprefix("model.")
    if symbol := re.fullmatch(r"([A-Za-z])(\d?)", name):
        return f"${symbol[1]}_{symbol[2]}$" if symbol[2] else f"${name}$"
    return _TYPESET.get(name, literal(name))


def with_unit(quantity: str, unit: str, inverse: bool = False) -> str:
    """The label of an axis that shows an energy, or the `inverse` of one."""
    if not unit:
        return quantity
    if unit == "t":
        return rf"{quantity}$\,t$" if inverse else f"{quantity} / $t$"
    return f"{quantity} (1/{unit})" if inverse else f"{quantity} ({unit})"


def unit_text(unit: str) -> str:
    """To follow a number."""
    return r"$\,t$" if unit == "t" else f" {unit}".rstrip()


def scale_label(unit: str, short: bool = False) -> str:
    """Of Λc. In kelvin it is a temperature."""
    name, symbol = ("temperature", "T") if unit == "K" else ("scale", r"\Lambda")
    return with_unit(("" if short else f"critical {name} ") + rf"${symbol}_\mathrm{{c}}$", unit)


def number_text(value: float, digits: int = 3) -> str:
    """As mathematics, with a power of ten where that is shorter."""
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    if not exponent or int(exponent) in _PLAIN_POWERS:
        return f"${float(f'{value:.{digits}g}'):g}$"
    mantissa = f"{float(mantissa):g}"
    factor = "" if mantissa == "1" else rf"{mantissa}{{\times}}"
    return f"${factor}10^{{{int(exponent)}}}$"


def irrep_text(irrep: str) -> str:
    """B1g with its subscript."""
    letter, index = irrep[:1], irrep[1:]
    return f"{letter}$_\\mathrm{{{index}}}$" if index.isalnum() else irrep.replace("'", "′")


def value_text(value: Any) -> str:
    """A value as it is printed: a number with a true minus, a mesh as 12×12, a long text by its end."""
    if not isinstance(value, str):
        return f"{value:.6g}".replace("-", "−")
    if re.fullmatch(r"[\[(]\d+(, ?\d+)+[\])]", value):
        return "×".join(re.findall(r"\d+", value))
    return literal(value if len(value) <= _LONGEST_TEXT else "…" + value[1 - _LONGEST_TEXT :])


def fixed_text(values: Mapping[str, Any], labels: Mapping[str, str], units: Mapping[str, str]) -> str:
    """As in "U = 3, μ = −1", three to a line."""
    parts = [
        f"{typeset(name, labels)} = {value_text(value)}{unit_text(units.get(name, ''))}"
        for name, value in values.items()
    ]
    return ",\n".join(", ".join(parts[i : i + 3]) for i in range(0, len(parts), 3))


def wrapped(text: str, inches: float) -> str:
    """Plain text, broken into lines that fit this width."""
    return literal(textwrap.fill(text, max(_SHORTEST_LINE, int(_CHARACTERS_PER_INCH * inches))))


@dataclass(frozen=True, eq=False)
class Coordinate:
    name: str
    values: list[Any]  # distinct: numbers ascending, or texts in their given order
    log: bool
    unit: str = ""

    @classmethod
    def of(cls, name: str, columns: list[NDArray], log: bool, unit: str = "") -> "Coordinate":
        """The axis that holds every value of these columns."""
        values = list(dict.fromkeys(value for column in columns for value in column.tolist()))
        if any(isinstance(value, str) for value in values):
            return cls(name, list(dict.fromkeys(map(_category, values))), False)
        return cls(name, sorted(values), log and min(values) > 0, unit)

    @property
    def numeric(self) -> bool:
        return not isinstance(self.values[0], str)

    def label(self, labels: Mapping[str, str]) -> str:
        """The user's own is taken as it is."""
        return with_unit(typeset(self.name, labels), "" if self.name in labels else self.unit)

    def place(self, values: NDArray | list) -> NDArray:
        """Positions along the axis; NaN for a text that it does not hold."""
        if self.numeric:
            return np.asarray(values, dtype=float)
        slots = {value: slot for slot, value in enumerate(self.values)}
        return np.array([slots.get(_category(value), np.nan) for value in values], dtype=float)

    def edges(self, positions: NDArray) -> NDArray:
        """The borders of cells around ascending positions, halfway between neighbours."""
        flat = np.log(positions) if self.log else positions
        if len(flat) == 1:
            borders = flat[0] + np.array([-0.5, 0.5])
        else:
            middles = (flat[1:] + flat[:-1]) / 2
            borders = np.concatenate([[2 * flat[0] - middles[0]], middles, [2 * flat[-1] - middles[-1]]])
        return np.exp(borders) if self.log else borders

    def dress(self, axis: Axis) -> None:
        """Set the scale and ticks."""
        horizontal = axis.axis_name == "x"  # type: ignore[attr-defined]
        if self.log:
            axis.axes.set(**{"xscale" if horizontal else "yscale": "log"})
        elif self.numeric and len(self.values) > _FEW_VALUES:
            whole = all(value == round(value) for value in self.values)
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole, min_n_ticks=4))
        else:
            shown = self.values[:: 1 + len(self.values) // _MOST_TICKS]
            texts = [value_text(value) for value in shown]
            slanted = horizontal and len(texts) * max(map(len, texts)) > _LEVEL_CHARACTERS
            slant: Options = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            axis.set_ticks(self.place(shown), texts, **slant)
        if not self.numeric:
            axis.axes.set(**{"xlim" if horizontal else "ylim": (-0.5, len(self.values) - 0.5)})


def _category(value: Any) -> str:
    return str(value) if isinstance(value, str) else f"{value:g}"
