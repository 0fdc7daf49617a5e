"""A finished flow."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from frgcore.flow import storage
from frgcore.model.model import Model
from frgcore.solvers.protocol import Vertex

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The input, history and final vertex of one flow. Under MPI, `vertex` and `save` are collective.

    `status` tells why it ended: "diverged", "stop" (no instability above `final_scale`), "mesh limit" (the
    same, but the mesh of `refine: auto` may grow no more) or "steps" (Euler).
    """

    point: dict[str, Any]
    model: Model
    vertex: Vertex
    columns: dict[str, NDArray]
    status: str
    critical_scale: float  # NaN if it did not diverge
    final_scale: float
    resolved_scale: float  # the lowest Λ whose loops the mesh resolves
    warnings: list[str]
    one_particle: dict[str, NDArray] = field(default_factory=dict)  # of a regular flow with `self_energy`

    @property
    def occupation(self) -> NDArray | None:
        """⟨c†_a c_b⟩, of one spin for SU(2) models. None without `self_energy`, or if the flow diverged."""
        return self.one_particle.get("occupation")

    @property
    def diverged(self) -> bool:
        return not np.isnan(self.critical_scale)

    @property
    def resolved(self) -> bool:
        """Whether the mesh supports the outcome: the divergence, or its absence down to `stop`."""
        reached = self.critical_scale if self.diverged else self.final_scale
        return self.status != "mesh limit" and reached >= self.resolved_scale

    @cached_property
    def history(self) -> "xarray.Dataset":
        """A row after each step."""
        import xarray

        return xarray.Dataset({name: ("step", column) for name, column in self.columns.items()})

    def save(self, path: str | os.PathLike) -> None:
        summary = {name: getattr(self, name) for name in _STORED + ("diverged", "resolved")}
        storage.write_flow(path, summary, self.model, self.columns, self.vertex, self.one_particle)

    def __repr__(self) -> str:
        outcome = "diverged at" if self.diverged else "no instability above"
        scale = self.critical_scale if self.diverged else self.final_scale
        doubt = "" if self.resolved else f"; the mesh resolves only Λ ≥ {self.resolved_scale:.3g}"
        return f"{outcome} Λ = {scale:.6g}{doubt}"


_STORED = ("point", "status", "critical_scale", "final_scale", "resolved_scale", "warnings")


def load(path: str | os.PathLike) -> Result:
    """Open a flow that `Result.save` or `frgcore flow` wrote."""
    summary, model, columns, vertex, one_particle = storage.read_flow(path)
    return Result(
        model=model,
        vertex=vertex,
        columns=columns,
        one_particle=one_particle,
        **{name: summary[name] for name in _STORED},
    )
