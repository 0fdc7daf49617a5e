"""A scan's `plot` section, and the entries of `overlays`."""

from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from frgcore.config.base import Section
from frgcore.config.model_base import LEVELS

Positive = Annotated[float, Field(gt=0)]

Quantity = Literal[
    "chi_spin_max", "chi_charge_max", "chi_pairing_max", "fluctuation_eigenvalue", "pairing_eigenvalue",
    "quasiparticle_weight", "scattering_rate", "double_occupancy", "energy", "filling",
]  # fmt: skip
QUANTITIES: tuple[str, ...] = get_args(Quantity)
NEEDS_DYNAMIC = "style: observables and quantities need method.name: dynamic; leave them out"


def is_temperature(axis: str) -> bool:
    return axis.lower().removeprefix("method.") == "temperature"


def plain_axis(name: str) -> str:
    """The model's key that an axis sets, however it is spelled."""
    return name.lower().removeprefix("model.")


class Line(Section):
    """A line of your own on a map."""

    points: tuple[tuple[float, float], ...] = Field(min_length=2, description="Pairs [x, y], joined in turn.")
    label: str = Field(default="", description="Its name in the legend, as plain text.")


class Plot(Section):
    """How a phase diagram is drawn. Changing it redraws the figure and nothing else."""

    title: str | None = Field(default=None, description="A heading, drawn as plain text.")
    width: Literal["auto", "single", "double"] | Annotated[float, Field(ge=50, le=500)] = Field(
        default="auto", description="One journal column (86 mm), two (178 mm), or millimetres."
    )
    x: str | None = Field(default=None, description="The axis drawn horizontally; the first one that varies.")
    y: str | None = Field(default=None, description="The axis drawn vertically in a map; the next one.")
    style: Literal["auto", "curves", "map", "pairings", "observables"] = Field(
        default="auto",
        description="Λc against x, a map of orders, each irrep's λ against x, or what the dynamic solver has "
        "measured against x. That for its scans, else a map if two axes vary.",
    )
    quantities: tuple[Quantity, ...] = Field(
        default=(), description="With style: observables, a panel for each; all that vary."
    )
    colour_by: Literal["label", "name"] = Field(
        default="label", description="Tell orders apart by their family, or by the name of the state."
    )
    labels: dict[str, str] = Field(
        default={}, description="Axis name → label, with mathematics between dollar signs."
    )
    scale_range: tuple[Positive, Positive] | None = Field(
        default=None, description="The lowest and highest Λc on the axis or in the shading."
    )
    lines: tuple[Literal["van_hove"] | Line, ...] = Field(
        default=(), max_length=4, description="Drawn on a map. The van Hove line is computed for you."
    )
    kelvin: bool = Field(default=False, description="Show the Λc of a temperature flow in kelvin.")
    electrons: bool = Field(default=False, description="Show the axis filling as electrons in a cell.")
    published: str | None = Field(
        default=None, description="A CSV file of values to compare with, relative to the working folder."
    )
    dpi: int = Field(default=300, ge=50, le=1200, description="Resolution of the PNG.")

    @field_validator("labels")
    @classmethod
    def _can_be_typeset(cls, labels: dict[str, str]) -> dict[str, str]:
        for label in labels.values():
            if "$" not in label or label.count("$") % 2:  # Matplotlib draws these as plain text
                continue
            from matplotlib.mathtext import MathTextParser  # slow to import, and seldom needed

            try:
                MathTextParser("path").parse(label.replace("\n", " "))
            except ValueError:
                raise ValueError(f"cannot typeset {label!r}; check the part between dollar signs") from None
        return labels

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scale_range and not self.scale_range[0] < self.scale_range[1]:
            raise ValueError("scale_range is [lowest, highest]; swap or separate the two")
        if self.y is not None and self.y == self.x:
            raise ValueError(f"x and y are both {self.x!r}; name two different axes")
        if self.style in ("curves", "pairings") and (self.y is not None or self.lines):
            shown, key = "Λc" if self.style == "curves" else "λ", "lines" if self.lines else "y"
            raise ValueError(f"style: {self.style} has {shown} on the vertical axis; remove {key}")
        if self.quantities and self.style not in ("auto", "observables"):
            raise ValueError(f"quantities need style: observables, not {self.style}; remove one of them")
        if (self.style == "observables" or self.quantities) and (self.y is not None or self.lines):
            raise ValueError(
                f"the observables are on the vertical axis; remove {'lines' if self.lines else 'y'}"
            )
        if self.style == "pairings" and self.published:
            raise ValueError("style: pairings shows no Λc to compare with; remove published")
        return self

    def input_files(self) -> list[Path]:
        return [Path(self.published)] if self.published else []

    def check_axes(self, axes: list[str]) -> None:
        """Raise ValueError unless every axis named here is one of `axes` (or a column of a point table)."""
        for key, name in [("x", self.x), ("y", self.y), *(("labels", name) for name in self.labels)]:
            if name is not None and name not in axes:
                raise ValueError(f"{key}: {name!r} is not an axis; the axes are {', '.join(axes) or 'none'}")
        if self.electrons and "filling" not in map(plain_axis, axes):
            raise ValueError("electrons: there is no axis filling to convert; remove it")
        if "van_hove" in self.lines and not set(LEVELS) & set(map(plain_axis, axes)):
            raise ValueError("lines: van_hove needs one of the axes mu, filling and electrons")
        if self.lines and len(axes) < 2:
            raise ValueError("lines are drawn on a map, which needs two axes")


class Overlay(Plot):
    """Several scans in one figure."""

    scans: tuple[str, ...] = Field(min_length=1, max_length=8, description="The scans to draw, by name.")
    layout: Literal["same_axes", "side_by_side"] = Field(
        default="same_axes", description="One panel for all scans, or one each. Maps are always side by side."
    )
    names: dict[str, str] = Field(default={}, description="Scan → its name in the figure, as plain text.")

    @model_validator(mode="after")
    def _known_scans(self) -> Self:
        if len(set(self.scans)) < len(self.scans):
            raise ValueError("scans lists a scan twice; remove one")
        if unknown := set(self.names) - set(self.scans):
            raise ValueError(f"names: {min(unknown)!r} is not among this overlay's scans")
        if len({self.names.get(scan, scan) for scan in self.scans}) < len(self.scans):
            raise ValueError("names gives two scans the same name; change one")
        return self
