"""What every `model` section has: the Fermi level, interactions, parameters and the sample's shape."""

from collections.abc import Iterator
from keyword import iskeyword
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

from frgcore.config.base import Section
from frgcore.config.expression import Real, evaluate, names_in
from frgcore.config.phonons import BondMode, Holstein, Phonon, Springs
from frgcore.config.terms import (
    INTEGRALS,
    MAX_SITES,
    AnisotropicExchange,
    Coulomb,
    Density,
    DzyaloshinskiiMoriya,
    Exchange,
    FourLeg,
    Hund,
    Kanamori,
    PairHopping,
)

Vector = Annotated[tuple[Real, ...], Field(min_length=1, max_length=3)]
Boundary = Literal["infinite", "open", "periodic"]
Coordinates = Literal["cartesian", "reduced"]
Repeat = Annotated[int, Field(ge=-MAX_SITES, le=MAX_SITES)]
Stretch = Annotated[float, Field(gt=-0.25, lt=0.25)]
InteractionTerm = Annotated[
    Density
    | Exchange
    | Hund
    | PairHopping
    | AnisotropicExchange
    | DzyaloshinskiiMoriya
    | FourLeg
    | Kanamori
    | Coulomb
    | Holstein
    | BondMode
    | Phonon
    | Springs,
    Field(discriminator="type"),
]

LEVELS = ("mu", "filling", "electrons")
_RESERVED = ("name", "mu", "filling", "seed", "disorder", "pi")


class Flake(Section):
    """The sites of the lattice within a radius, with open edges."""

    radius: float = Field(gt=0, description="In the lattice's units.")
    centre: Vector = Field(default=(0.0, 0.0, 0.0), description="Cartesian.")
    min_neighbours: int = Field(
        default=2, ge=0, description="Atoms with fewer nearest neighbours are removed."
    )


class Strain(Section):
    """Each hopping is multiplied by (d / d′)^exponent, where the strain takes its length from d to d′."""

    xx: Stretch = Field(default=0.0, description="Of the Cartesian strain tensor; −0.01 compresses by 1%.")
    yy: Stretch = Field(default=0.0, description="Likewise.")
    zz: Stretch = Field(default=0.0, description="Likewise.")
    xy: Stretch = Field(default=0.0, description="Likewise; it is yx too.")
    xz: Stretch = Field(default=0.0, description="Likewise.")
    yz: Stretch = Field(default=0.0, description="Likewise.")
    poisson: float = Field(
        default=0.0,
        ge=-1,
        le=1,
        description="Each of xx, yy and zz adds −poisson times itself to the others.",
    )
    exponent: float = Field(default=2.0, ge=0, le=50, description="Of the law; Harrison's is 5 from d to d.")

    @property
    def is_zero(self) -> bool:
        return not any((self.xx, self.yy, self.zz, self.xy, self.xz, self.yz))


class ModelSection(Section):
    # Whether μ = 0 stands in when neither mu nor filling is given.
    _default_mu: ClassVar[bool] = True

    mu: float | Literal["van_hove"] | None = Field(default=None, description="The Fermi level; 0.")
    filling: float | None = Field(default=None, description="The occupied share of all states, 0 to 1.")
    electrons: float | None = Field(
        default=None, ge=0, description="In place of filling: electrons in a cell."
    )
    U: float = Field(default=0.0, description="Hubbard's interaction on every site.")
    V: float = Field(default=0.0, description="The density interaction of nearest neighbours.")
    J: float = Field(default=0.0, description="Hund's coupling between the orbitals of an atom.")
    U_prime: float | None = Field(default=None, description="Between the orbitals of an atom; U − 2J.")
    J_pair: float | None = Field(default=None, description="Pair hopping within an atom; J.")
    interactions: tuple[InteractionTerm, ...] = Field(default=(), description="Further terms, all added.")
    parameters: dict[str, float] = Field(default={}, description="Named numbers for expressions and axes.")
    spinful: bool = Field(default=False, description="Keep spin as an index in place of using SU(2).")
    spinless: bool = Field(default=False, description="One state on each site: fermions without spin.")
    symmetrize: Annotated[float, Field(gt=0)] | Literal["auto"] | StrictBool | None = Field(
        default=None, description="Impose every symmetry that the hoppings obey to within this energy."
    )
    layer_normal: Literal["auto"] | tuple[float, float, float] | None = Field(
        default=None, description="Keep one layer of a crystal: its Cartesian normal, or auto."
    )
    strain: Strain | None = Field(default=None, description="Scales the hoppings by their bonds' lengths.")
    unit: str | None = Field(
        default=None,
        pattern=r"^[^\s$\\{}]{1,12}$",
        description="Of all energies, such as meV. A label: it changes no number.",
    )
    supercell: tuple[Repeat, ...] | tuple[tuple[Repeat, ...], ...] | None = Field(
        default=None, description="Cells along each lattice vector, or new vectors as rows of integers."
    )
    boundary: Boundary | tuple[Boundary, ...] = Field(
        default="infinite", description="How the supercell ends, for all its vectors or for each."
    )
    flake: Flake | None = Field(default=None, description="Cut a disc or ball out of the lattice.")
    disorder: float = Field(default=0.0, ge=0, description="Site energies uniform in ± disorder / 2.")
    seed: int = Field(default=0, ge=0, lt=2**63, description="Picks the realisation of the disorder.")

    def input_files(self) -> dict[str, Path]:
        """The files that the model reads, by key."""
        return {key: value for key, value in vars(self).items() if isinstance(value, Path)}

    def energy_unit(self) -> float | None:
        """The unit of the flow's default scales, where it is known without the bands."""
        return None

    def inter_orbital(self) -> float | None:
        """U′, or None for Kanamori's U − 2J."""
        return self.U_prime

    def has_level(self) -> bool:
        return any(getattr(self, key) is not None for key in LEVELS)

    def is_periodic(self) -> bool:
        """Whether the model is known to be infinite in some direction, before it is built."""
        ends = (self.boundary,) if isinstance(self.boundary, str) else self.boundary
        return "infinite" in ends and not self.flake

    def is_planar(self) -> bool:
        """Whether the lattice is known to have two vectors, before any sample is cut from it."""
        return self.layer_normal is not None

    @field_validator("symmetrize")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return "auto" if value else None
        return value

    @field_validator("strain", mode="before")
    @classmethod
    def _a_tensor(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError(f"name the component, as in strain: {{xx: {value}}}, or the axis strain.xx")
        return value

    @field_validator("layer_normal")
    @classmethod
    def _a_direction(cls, value: Any) -> Any:
        if isinstance(value, tuple) and not any(value):
            raise ValueError("the zero vector is no direction; give one such as [0, 0, 1], or auto")
        return value

    @field_validator("interactions", "parameters", mode="before")
    @classmethod
    def _empty(cls, value: Any, info: ValidationInfo) -> Any:
        """What is left when every entry is commented out."""
        return cls.model_fields[str(info.field_name)].default if value is None else value

    @model_validator(mode="before")
    @classmethod
    def _mu_defaults_to_zero(cls, data: Any) -> Any:
        if cls._default_mu and isinstance(data, dict) and all(data.get(key) is None for key in LEVELS):
            return data | {"mu": 0.0}
        return data

    @model_validator(mode="after")
    def _one_fermi_level(self) -> Self:
        given = [key for key in LEVELS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"both {given[0]} and {given[1]} are given, as a key or as an axis; remove one")
        if self.filling is not None and not 0 <= self.filling <= 1:
            raise ValueError(
                f"filling must lie between 0 and 1, with 0.5 at half filling, not {self.filling:g}; "
                "for the number of electrons in a cell, give electrons"
            )
        return self

    @model_validator(mode="after")
    def _one_spin_structure(self) -> Self:
        if self.spinful and self.spinless:
            raise ValueError("a model that is spinful cannot be spinless; remove one, or take another model")
        return self

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        for n, term in enumerate(self.interactions):
            if not isinstance(term, Coulomb) or term.dielectric is None:
                continue
            if self.unit not in (None, own := term.energy_unit or "eV"):
                raise ValueError(
                    f"interactions.{n} is in {own}, but the model's unit is {self.unit}; set its energy_unit"
                )
        return self

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        ends = {self.boundary} if isinstance(self.boundary, str) else set(self.boundary)
        if self.flake and (self.supercell is not None or ends != {"infinite"}):
            raise ValueError("a flake takes neither supercell nor boundary")
        if self.supercell is None and ends != {"infinite"}:
            raise ValueError("boundary needs supercell, the number of cells along each lattice vector")
        if {"infinite", "periodic"} <= ends:
            raise ValueError("boundary cannot mix infinite and periodic; a short mesh closes a direction too")
        if self.seed and not self.disorder and "disorder" not in self.model_fields_set:
            raise ValueError("seed has no effect without disorder")
        return self

    @model_validator(mode="after")
    def _parameters_fit(self) -> Self:
        for name in self.parameters:
            if name in _RESERVED or iskeyword(name) or not name.isidentifier():
                raise ValueError(f"{name!r} cannot name a parameter; choose another name")
        used: set[str] = set()
        for text in set(_expressions(self)):
            evaluate(text, self.parameters)
            used |= names_in(text)
        if unused := self._unused(used):
            raise ValueError(f"no expression uses the parameter {min(unused)}; use it or remove it")
        return self

    def _unused(self, used: set[str]) -> set[str]:
        return self.parameters.keys() - used


def _expressions(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _expressions(item)
    elif isinstance(value, Section):
        for key, item in value.__dict__.items():
            if key in _WITH_EXPRESSIONS and isinstance(item, str | tuple | Section):
                yield from _expressions(item)


_WITH_EXPRESSIONS = {
    *("lattice", "positions", "hoppings", "density", "interactions", "flake", "centre"),
    *("atoms", "symmetric_hoppings", "slater_koster", *INTEGRALS),
    *("t", "U", "V", "J", "U_prime", "J_pair", "screening_length", "D", "along", "across"),
    *("matrix", "spin_orbit", "gate_distance", "dielectric"),
    *("g", "frequency", "springs", "mass", "stiffness", "deformation"),
}
