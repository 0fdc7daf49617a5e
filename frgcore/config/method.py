"""The `method` section: which solver, on which discretisation."""

from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from frgcore.config.base import Section

MAX_MESH_POINTS = 2**20
MAX_FINE_POINTS = 2**32


class MeshMethod(Section):
    mesh: tuple[Annotated[int, Field(ge=1)], ...] = Field(
        default=(),
        max_length=3,
        description="Momenta along each reciprocal vector; none for a finite cluster.",
    )
    refine: Annotated[int, Field(ge=1)] | Literal["auto"] = Field(
        default="auto", description="The loops are integrated on mesh × refine; auto grows it as Λ falls."
    )
    loop_tolerance: float = Field(
        default=1e-3, gt=0, lt=1, description="The relative loop error that refine: auto aims for."
    )
    loop_memory_mb: float = Field(
        default=1024.0, gt=0, le=1e6, description="Cap on H(k) over the whole fine mesh under refine: auto."
    )
    channels: str = Field(default="PCD", description="The channels that flow: any of P, C and D.")
    symmetry: bool = Field(default=True, description="Use the point group to save work.")

    @field_validator("channels", mode="before")
    @classmethod
    def _order_channels(cls, value: Any) -> str:
        letters = "".join(map(str, value) if isinstance(value, list | tuple) else str(value)).upper()
        if not letters or set(letters) - set("PCD"):
            raise ValueError("name one or more of P, C and D, as in PC or [P, C]")
        return "".join(name for name in "PCD" if name in letters)

    @model_validator(mode="after")
    def _limit_size(self) -> Self:
        if prod(self.mesh) > MAX_MESH_POINTS:
            raise ValueError(f"mesh has more than {MAX_MESH_POINTS} points; lower it")
        if self.refine != "auto" and prod(n * self.refine for n in self.mesh) > MAX_FINE_POINTS:
            raise ValueError(f"mesh × refine has more than {MAX_FINE_POINTS} points; lower refine")
        return self


class Tufrg(MeshMethod):
    """Truncated unity in the per-site bond basis, in momentum space or on a finite cluster."""

    name: Literal["tufrg"] = "tufrg"
    bond_length: Annotated[float, Field(ge=0)] | Literal["all"] = Field(
        description="The longest bond kept, in the lattice's units; all keeps every pair of sites."
    )

    @model_validator(mode="after")
    def _all_bonds_unrefined(self) -> Self:
        if self.bond_length == "all" and self.mesh and self.refine != 1:
            raise ValueError("bond_length: all needs refine: 1; or give a length")
        return self


class Grid(MeshMethod):
    """The full vertex V(k1, k2, k3) on the mesh."""

    name: Literal["grid"] = "grid"
    basis: Literal["orbital", "band"] = Field(default="orbital", description="The basis in which V flows.")
    bands: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(
        default=None, min_length=1, description="With basis: band, the bands to keep, counted from 0 upwards."
    )

    @field_validator("refine")
    @classmethod
    def _odd(cls, value: int | str) -> int | str:
        if isinstance(value, int) and value % 2 == 0:
            raise ValueError(f"the grid needs an odd refinement, centred on each point; use {value + 1}")
        return value

    @field_validator("bands")
    @classmethod
    def _sorted(cls, value: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return value and tuple(sorted(set(value)))

    @model_validator(mode="after")
    def _bands_need_band_basis(self) -> Self:
        if self.bands is not None and self.basis != "band":
            raise ValueError("bands needs basis: band")
        return self


Method = Annotated[Tufrg | Grid, Field(discriminator="name")]
