"""One entry of `scans`: a point, the axes along which it varies, and what is made of it."""

import json
from itertools import pairwise
from math import prod
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from frgcore.config.analysis import Analysis
from frgcore.config.axis import MAX_POINTS, Axis, Range, axis_values, between, is_number
from frgcore.config.base import Section
from frgcore.config.plot import Plot

MAX_AXES = 8


class Boundaries(Section):
    """Halve the spacing of the axes, but only between neighbours whose orders differ."""

    rounds: int = Field(ge=0, le=16, description="How often the spacing is halved.")
    axes: tuple[str, ...] | None = Field(
        default=None, min_length=1, max_length=2, description="The one or two axes to refine; all that vary."
    )


class Resources(Section):
    """What each flow asks for at its first attempt, in place of the estimates."""

    memory_mb: int | None = Field(default=None, ge=1, description="Memory of all ranks together.")
    minutes: int | None = Field(default=None, ge=1, description="Wall time.")


class Scan(Section):
    """The sections of a point stay raw here: only with the axes' values are they complete."""

    model: dict[str, Any] = Field(description="The model, less what the axes set.")
    method: dict[str, Any] = Field(
        default={"name": "tufrg", "mesh": "auto", "bond_length": "auto"},
        description="The solver and its meshes; TUFRG, all auto.",
    )
    flow: dict[str, Any] = Field(default={}, description="The regulator, the integrator and its ends.")
    axes: dict[str, Axis] = Field(
        default={},
        max_length=MAX_AXES,
        description="A model parameter, temperature, or a dotted key such as method.mesh → a list or range.",
    )
    points: str | None = Field(
        default=None, description="In place of axes, a CSV file: a column per parameter, a row per point."
    )
    analysis: Analysis = Field(default_factory=Analysis, description="How each flow is analysed.")
    plot: Plot = Field(default_factory=Plot, description="How the diagram is drawn.")
    sheets: bool = Field(default=False, description="Draw a sheet of evidence for each point.")
    convergence: tuple[dict[str, Any], ...] = Field(
        default=(), max_length=16, description="Changes to method; each point is rerun once with each."
    )
    boundaries: Boundaries | None = Field(default=None, description="Refine the phase boundaries.")
    ranks: int | None = Field(default=None, ge=1, le=65536, description="MPI ranks of each flow.")
    threads: int = Field(default=1, ge=1, le=1024, description="Threads of each rank.")
    resources: Resources = Field(default_factory=Resources, description="Requests to the scheduler.")

    @field_validator("flow", "axes", "analysis", "plot", "resources", mode="before")
    @classmethod
    def _empty_section(cls, value: Any) -> Any:
        return {} if value is None else value

    @field_validator("method", mode="before")
    @classmethod
    def _empty_method(cls, value: Any) -> Any:
        return cls.model_fields["method"].get_default() if value in (None, {}) else value

    @field_validator("axes")
    @classmethod
    def _finite(cls, axes: dict[str, Any]) -> dict[str, Any]:
        for name, axis in axes.items():
            try:
                json.dumps(axis if isinstance(axis, list) else [], allow_nan=False)
            except (TypeError, ValueError):
                raise ValueError(f"{name} holds NaN, an infinity or a date; give finite numbers") from None
        return axes

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.points is not None and (self.axes or self.boundaries):
            raise ValueError("points takes the place of axes and cannot be refined; remove one of them")
        self._limit(prod(axis.num if isinstance(axis, Range) else len(axis) for axis in self.axes.values()))
        if self.boundaries:
            self._check_refined_axes()
            sides = {name: len(axis_values(axis)) for name, axis in self.axes.items()}
            for name in set(self.refined_axes()):
                sides[name] = (sides[name] - 1) * 2**self.boundaries.rounds + 1
            self._limit(prod(sides.values()))
        return self

    def _limit(self, points: int) -> None:
        if points * (1 + len(self.convergence)) > MAX_POINTS:
            raise ValueError(
                f"{points * (1 + len(self.convergence))} points, and the limit is {MAX_POINTS}; "
                "use fewer values on the axes, fewer rounds or fewer convergence checks"
            )

    def _check_refined_axes(self) -> None:
        names = self.refined_axes()
        if not 1 <= len(names) <= 2:
            raise ValueError("boundaries needs one or two axes that vary; name them in boundaries.axes")
        for name in names:
            if name not in self.axes:
                raise ValueError(f"boundaries.axes: {name!r} is not one of {', '.join(self.axes)}")
            values = axis_values(self.axes[name])
            if len(values) < 2:
                raise ValueError(f"boundaries.axes: {name} has one value; give it more, or leave it out")
            if not all(map(is_number, values)) or values not in (sorted(values), sorted(values)[::-1]):
                raise ValueError(f"boundaries needs rising or falling numbers on the axis {name}")

    def refined_axes(self) -> list[str]:
        if self.boundaries is None:
            return []
        varying = [name for name, axis in self.axes.items() if len(axis_values(axis)) > 1]
        return list(self.boundaries.axes or varying)

    def log_axes(self) -> list[str]:
        return [name for name, axis in self.axes.items() if isinstance(axis, Range) and axis.log]

    def grid(self) -> dict[str, list[Any]]:
        """The values of each axis, with all that refinement could add."""
        grid = {name: axis_values(axis) for name, axis in self.axes.items()}
        for name in self.refined_axes():
            assert self.boundaries
            axis, steps = self.axes[name], 2**self.boundaries.rounds
            # A range is subdivided as a whole, so that its points are those of the uniform fine scan.
            if isinstance(axis, Range):
                grid[name] = between(axis.start, axis.stop, (axis.num - 1) * steps, axis.log)
            else:
                gaps = [between(low, high, steps, log=False) for low, high in pairwise(grid[name])]
                grid[name] = grid[name][:1] + [value for gap in gaps for value in gap[1:]]
        return grid
