"""The `publication` section: the paper's figures that are not plain scans. One left out is not made.

The models are the paper's and are fixed; what can be set is the resolution.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_serializer, model_validator

from frgcore.config.base import Section
from frgcore.config.method import Tufrg

Count = Annotated[int, Field(ge=1)]


class DopedModels(Section):
    """The Rashba and graphene scans side by side, the second against doping."""

    rashba: str = Field(description="The name of a scan over filling.")
    graphene: str = Field(description="The name of a scan over filling.")


class CriticalU(Section):
    """The least U at which half-filled graphene orders, by bisection, for several discretisations."""

    method: Tufrg
    fine_meshes: tuple[dict[str, Any], ...] = Field(default=(), description="Changes to method, for panel a.")
    meshes: tuple[dict[str, Any], ...] = Field(default=(), description="Changes to method, for panel b.")
    bond_lengths: tuple[dict[str, Any], ...] = Field(
        default=(), description="Changes to method, for panel c."
    )
    stop: float = Field(default=1e-4, gt=0, lt=1, description="A flow that reaches this Λ counts as stable.")
    precision: float = Field(default=0.02, ge=1e-4, description="The largest width of the bracket on U.")

    def groups(self) -> dict[str, list[Tufrg]]:
        """The methods of each panel, `method` itself first."""
        changes = {"fine_meshes": self.fine_meshes, "meshes": self.meshes, "bond_lengths": self.bond_lengths}
        return {
            name: [Tufrg.model_validate(self.method.model_dump() | change) for change in ({}, *listed)]
            for name, listed in changes.items()
        }

    @field_serializer("method")
    def _without_accuracy(self, method: Tufrg) -> dict[str, Any]:
        """A fixed mesh has none, and a new key in the settings would have stored data computed again."""
        return method.model_dump(exclude={"accuracy"})

    @model_validator(mode="after")
    def _fixed_meshes(self) -> Self:
        for method in (method for group in self.groups().values() for method in group):
            if method.refine == "auto" or isinstance(method.bond_length, str) or len(method.sides) != 2:
                raise ValueError(
                    "every method needs a two-dimensional mesh and numbers for refine and bond_length"
                )
        return self


class Loops(Section):
    """The integrated loops of the Hubbard model against Λ, on a mesh and on a finer one."""

    mesh: int = Field(default=20, ge=2, le=1024, multiple_of=2, description="Momenta along each side.")
    refine: Count = Field(default=25, le=1000)
    finer: Count = Field(default=100, le=1000, description="The refinement to compare with.")
    scales: int = Field(default=61, ge=2, le=1000, description="Values of Λ between 1e-5 and 10.")


class Benchmark(Section):
    """Grid flows with fixed Euler steps from Λ = 10 to 1."""

    mesh: Count = Field(default=6, le=12, description="Momenta along each side.")
    steps: int = Field(default=90, ge=2, le=10_000)


class Scaling(Section):
    """The occupation matrix of three small clusters against exact diagonalisation."""

    U: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        default=(0.1, 0.2, 0.4), description="The interactions; beyond 1 a ground state changes."
    )
    frequencies: int = Field(
        default=32, ge=4, le=1024, description="Points on each channel's frequency axis."
    )
    regulator: Literal["sharp", "omega"] = Field(default="omega", description="The frequency cutoff.")
    tolerance: float = Field(default=1e-7, ge=1e-13, le=1e-2, description="Relative error of a step.")

    @model_validator(mode="after")
    def _enough_for_a_slope(self) -> Self:
        if len(set(self.U)) < 2:
            raise ValueError("U needs two different values at least")
        return self


class Publication(Section):
    doped_models: DopedModels | None = None
    critical_u: CriticalU | None = None
    loops: Loops | None = None
    signs: Benchmark | None = Field(default=None, description="The four panels on signs and prefactors.")
    benchmark: Benchmark | None = Field(default=None, description="The data set of the three test systems.")
    scaling: Scaling | None = Field(default=None, description="The scaling test against exact results.")
    bands: bool = Field(default=False, description="The band structures of the three test systems.")
    meshes: bool = Field(default=False, description="The meshes and their refinement.")
