"""The `flow` section: the regulator, the integrator and where it stops."""

from typing import Literal, Self

from pydantic import Field, model_validator

from frgcore.config.base import Section

DEFAULT_TOLERANCE = 1e-4

_ROUNDING = 1e-12  # relative

# The default scales, in the model's energy unit.
_IN_UNITS = {"start": 50.0, "stop": 1e-4, "diverge_at": 50.0}
_STOP_WITHOUT_MESH = 1e-6


class Flow(Section):
    """Scales left out follow the model's energy unit, which is t for the usual built-in models."""

    regulator: Literal["sharp", "omega", "temperature"] = Field(
        default="sharp", description="A frequency cutoff, or the temperature as the scale."
    )
    integrator: Literal["adaptive", "euler"] = Field(
        default="adaptive", description="Runge-Kutta in ln Λ, or fixed steps in Λ."
    )
    start: float | None = Field(default=None, gt=0, description="The first Λ; 50 units.")
    stop: float | None = Field(
        default=None, gt=0, description="The last Λ; 1e-4 units, or 1e-6 with mesh: auto."
    )
    diverge_at: float | None = Field(
        default=None, gt=0, description="The largest vertex element that marks a divergence; 50 units."
    )
    tolerance: float = Field(
        default=DEFAULT_TOLERANCE, ge=1e-13, le=1e-2, description="Relative error of an adaptive step."
    )
    step: float | None = Field(default=None, gt=0, description="Euler only: the step in Λ.")
    steps: int | None = Field(default=None, ge=1, le=10**7, description="Euler only: the number of steps.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.integrator == "euler":
            if self.start is None or self.step is None or self.steps is None:
                raise ValueError("integrator: euler needs start, step and steps")
            if self.steps * self.step > self.start * (1 + _ROUNDING):
                raise ValueError("steps × step passes Λ = 0; lower one of them, or raise start")
        elif self.step is not None or self.steps is not None:
            raise ValueError("step and steps need integrator: euler")
        elif self.start is not None and self.stop is not None and not self.stop < self.start:
            raise ValueError(f"stop ({self.stop:g}) must lie below start ({self.start:g})")
        return self

    def in_units(self, unit: float, meshless: bool = False) -> "CompleteFlow":
        """This section with every scale filled in."""
        defaults = _IN_UNITS | {"stop": _STOP_WITHOUT_MESH} if meshless else _IN_UNITS
        missing = {key: value * unit for key, value in defaults.items() if getattr(self, key) is None}
        return CompleteFlow.model_validate(self.model_dump() | missing)


class CompleteFlow(Flow):
    """What solvers and integrators are given: no scale is left out."""

    start: float
    stop: float
    diverge_at: float
