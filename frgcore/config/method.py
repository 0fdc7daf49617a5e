"""The `method` section: which solver, on which discretisation."""

from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from frgcore.config.base import Section
from frgcore.config.validate import Place, validate
from frgcore.errors import InputError

MAX_MESH_POINTS = 2**20
MAX_FINE_POINTS = 2**32
MAX_PATCHES = 1024
MAX_LOOPS = 100
BOND_BUDGET = 40
ACCURACY = 0.1
_FEWEST_CARRIERS = 1e-4  # of the dynamic solver, as a filling

# The sides that npatch tries. Each holds the symmetry points of every lattice.
PATCH_MESHES = (48, 72, 96, 144, 192)

Sides = Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(max_length=3)]


class AnyMethod(Section):
    """Each has a `name`, a `mesh` and its `refine`."""

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape of a fixed mesh; else empty."""
        return () if (mesh := vars(self)["mesh"]) == "auto" else mesh

    @property
    def follows_fermi_surface(self) -> bool:
        """Whether the size of the flow depends on μ."""
        return False

    @property
    def has_automatic_bonds(self) -> bool:
        return False

    @property
    def is_automatic(self) -> bool:
        """Whether it leaves both the bonds and the mesh to the flow."""
        return self.has_automatic_bonds and vars(self)["mesh"] == "auto"

    def on_lattice(self, source: object, prefix: Place = ()) -> Self:
        """The section as it is meant for a periodic model. `source` and `prefix` are for messages."""
        return self

    def solver_for(self, dimension: int) -> str:
        """The solver's name in the registry, for a model that is periodic in so many directions."""
        return vars(self)["name"]

    @model_validator(mode="after")
    def _limit_size(self) -> Self:
        if prod(self.sides) > MAX_MESH_POINTS:
            raise ValueError(f"mesh has more than {MAX_MESH_POINTS} points; lower it")
        refine = vars(self)["refine"]
        if refine != "auto" and prod(n * refine for n in self.sides) > MAX_FINE_POINTS:
            raise ValueError(f"mesh × refine has more than {MAX_FINE_POINTS} points; lower refine")
        return self


class MeshMethod(AnyMethod):
    mesh: Sides = Field(default=(), description="Momenta along each reciprocal vector.")
    refine: Annotated[int, Field(ge=1)] | Literal["auto"] = Field(
        default="auto", description="The loops are integrated on mesh × refine; auto grows it as Λ falls."
    )
    loop_tolerance: float = Field(
        default=3e-4, ge=1e-6, lt=1, description="The relative loop error that refine: auto aims for."
    )
    loop_memory_mb: float = Field(
        default=2048.0,
        gt=0,
        le=1e6,
        description="Cap on the fine mesh of refine: auto, in MB over all ranks.",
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


class Tufrg(MeshMethod):
    """Truncated unity in the per-site bond basis, in momentum space or on a finite cluster."""

    name: Literal["tufrg"] = "tufrg"
    mesh: Sides | Literal["auto"] = Field(  # type: ignore[assignment]
        default=(),
        description="Momenta along each reciprocal vector, or auto for continuous q; auto on a lattice.",
    )
    bond_length: Annotated[float, Field(ge=0)] | Literal["auto", "all"] = Field(
        default="auto",
        description="The longest bond kept, in the lattice's units; all keeps every pair of sites.",
    )
    bond_budget: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description=f"With bond_length: auto, the most bonds in a cell of the flow on a mesh; {BOND_BUDGET} "
        "on a fixed mesh or a cluster, and otherwise as accuracy needs.",
    )
    accuracy: float | None = Field(
        default=None,
        ge=1e-3,
        lt=1,
        description=f"The relative error of Λc that mesh: auto aims for; {ACCURACY}.",
    )
    skip_q_check: bool = Field(
        default=False, description="On a fixed mesh, do not look for peaks between its momenta."
    )
    self_energy: bool = Field(
        default=False, description="Let Σ flow too: it moves the bands, or gives a cluster's occupation."
    )
    subtract_mean_field: bool | None = Field(
        default=None,
        description="With self_energy on a lattice: the bands hold their Hartree-Fock term already; true "
        "for Wannier90 models.",
    )
    frequencies: Annotated[int, Field(ge=4, le=1024)] | Literal[0] = Field(
        default=0,
        description="With self_energy on a cluster, points on each frequency axis; 0 is a static flow.",
    )

    @classmethod
    def automatic(cls) -> Self:
        """What a point without a method runs."""
        return cls(mesh="auto", bond_length="auto")

    @property
    def has_automatic_bonds(self) -> bool:
        return self.bond_length == "auto"

    def on_lattice(self, source: object, prefix: Place = ()) -> Self:
        if self.mesh:
            return self
        return validate(type(self), self.model_dump() | {"mesh": "auto"}, source, prefix)

    def solver_for(self, dimension: int) -> str:
        if not dimension:
            return "dressed" if self.self_energy else "tufrg"
        name = "automatic" if self.mesh == "auto" else "tufrg"
        return f"{name} with moving bands" if self.self_energy else name

    @model_validator(mode="after")
    def _automatic_settings_fit(self) -> Self:
        if self.mesh == "auto" and self.refine != "auto":
            raise ValueError("refine needs a fixed mesh; give one, as in mesh: [12, 12], or leave refine out")
        if self.mesh == "auto" and self.bond_length == "all":
            raise ValueError("bond_length: all needs a fixed mesh; give one, or a length, or auto")
        if self.accuracy and self.sides:
            raise ValueError("accuracy needs mesh: auto; leave out either the mesh or accuracy")
        if self.bond_budget and self.bond_length != "auto":
            raise ValueError("bond_budget needs bond_length: auto")
        return self

    @model_validator(mode="after")
    def _keys_of_self_energy(self) -> Self:
        for key in ("frequencies", "subtract_mean_field"):
            if getattr(self, key) and not self.self_energy:
                raise ValueError(f"{key} needs self_energy: true")
        return self

    @model_validator(mode="after")
    def _all_bonds_unrefined(self) -> Self:
        if self.bond_length == "all" and self.sides and self.refine != 1:
            raise ValueError("bond_length: all needs refine: 1; or give a length")
        return self


class CellMethod(MeshMethod):
    """Each mesh point stands for the cell around it."""

    @field_validator("refine")
    @classmethod
    def _odd(cls, value: int | str) -> int | str:
        if isinstance(value, int) and value % 2 == 0:
            raise ValueError(f"this method needs an odd refinement, centred on each point; use {value + 1}")
        return value


class Grid(CellMethod):
    """The full vertex V(k1, k2, k3) on the mesh."""

    name: Literal["grid"] = "grid"
    basis: Literal["orbital", "band"] = Field(default="orbital", description="The basis in which V flows.")
    bands: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(
        default=None, min_length=1, description="With basis: band, the bands to keep, counted from 0 upwards."
    )

    @field_validator("bands")
    @classmethod
    def _sorted(cls, value: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return None if value is None else tuple(sorted(set(value)))

    @model_validator(mode="after")
    def _bands_need_band_basis(self) -> Self:
        if self.bands is not None and self.basis != "band":
            raise ValueError("bands needs basis: band")
        return self


class NPatch(CellMethod):
    """The full vertex at a few momenta on the Fermi surface. Without `mesh`, one that fits it is chosen."""

    name: Literal["npatch"] = "npatch"
    patches: Annotated[int, Field(ge=1, le=MAX_PATCHES)] | Literal["all"] = Field(
        default=48,
        description="Patches on all sheets together, rounded up to whole stars; all is every mesh point.",
    )
    loop_memory_mb: float = Field(
        default=256.0, gt=0, le=1e6, description="Cap on the fine mesh of refine: auto, in MB over all ranks."
    )

    @property
    def whole_mesh(self) -> bool:
        return bool(self.mesh) and self.patches in ("all", prod(self.mesh))

    @property
    def follows_fermi_surface(self) -> bool:
        return not self.whole_mesh

    @model_validator(mode="after")
    def _patches_fit(self) -> Self:
        if self.patches == "all" and not self.mesh:
            raise ValueError("patches: all needs a mesh, as in mesh: [6, 6]")
        if self.patches == "all" and prod(self.mesh) > MAX_PATCHES:
            raise ValueError(f"patches: all allows {MAX_PATCHES} mesh points at most; use the grid")
        if self.patches != "all" and self.mesh and self.patches > prod(self.mesh):
            raise ValueError(f"the mesh has only {prod(self.mesh)} points; lower patches, or leave mesh out")
        if (
            not self.mesh
            and self.refine != "auto"
            and (PATCH_MESHES[-1] * self.refine) ** 2 > MAX_FINE_POINTS
        ):
            raise ValueError("refine is too large for the meshes of npatch; lower it")
        return self


class Dynamic(AnyMethod):
    """The vertex with its three frequencies and the self-energy, at a temperature."""

    name: Literal["dynamic"] = "dynamic"
    temperature: float = Field(gt=0, description="In the model's unit of energy.")
    loops: Annotated[int, Field(ge=1, le=MAX_LOOPS)] | Literal["converged"] = Field(
        default="converged", description="The order of the flow; converged is the parquet approximation."
    )
    tolerance: float = Field(
        default=0.03, ge=1e-6, le=0.5, description="The relative numerical error of χ and of G to aim for."
    )
    mesh: Sides | Literal["auto"] = Field(default="auto", description="Momenta along each reciprocal vector.")
    refine: Annotated[int, Field(ge=1)] | Literal["auto"] = Field(
        default="auto", description="G lives on mesh × refine. With 1, a given mesh is a finite lattice."
    )
    bond_length: Annotated[float, Field(ge=0)] | Literal["auto", "all"] = Field(
        default="auto", description="The longest bond kept; all keeps every pair of sites of a finite system."
    )
    core_minutes: float = Field(
        default=6.0, gt=0, le=1e6, description="The estimated work beyond which no finer settings are tried."
    )
    memory_mb: float = Field(
        default=2500.0, gt=0, le=1e7, description="The same for the estimated arrays of each rank, in MB."
    )
    subtract_mean_field: bool | None = Field(
        default=None, description="The bands hold their Hartree-Fock term already; true for Wannier90 models."
    )
    symmetry: bool = Field(default=True, description="Use the point group to save work.")

    @staticmethod
    def require_carriers(filling: float | None, place: str) -> None:
        if filling is not None and not _FEWEST_CARRIERS <= filling <= 1 - _FEWEST_CARRIERS:
            raise InputError(
                f"{place}: at a temperature no μ leaves all states empty or full; give a filling between "
                f"{_FEWEST_CARRIERS:g} and {1 - _FEWEST_CARRIERS:g}, or mu."
            )


def _named(section: Any) -> Any:
    """Without a name, a method is TUFRG."""
    if not isinstance(section, dict) or "name" in section:
        return section
    for other in (Grid, NPatch, Dynamic):
        for key in section:
            if key in other.model_fields and key not in Tufrg.model_fields:
                raise ValueError(f"{key} needs name: {other.model_fields['name'].default}")
    return section | {"name": "tufrg"}


Method = Annotated[Tufrg | Grid | NPatch | Dynamic, Field(discriminator="name"), BeforeValidator(_named)]
