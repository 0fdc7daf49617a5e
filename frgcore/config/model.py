"""The `model` section: one class for each `name`."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from frgcore.config.expression import evaluate, evaluate_complex
from frgcore.config.model_base import ModelSection, Vector
from frgcore.config.terms import MAX_SITES, Hopping, Index, ListedDensity, ListedHopping

Distances = tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]
Coordinates = Literal["cartesian", "reduced"]


class BuiltIn(ModelSection):
    t: float = Field(default=1.0, description="The nearest-neighbour hopping.")
    t_prime: float = Field(default=0.0, description="The next-nearest-neighbour hopping.")

    def energy_unit(self) -> float | None:
        return abs(self.t) or None


class OneOrbital(BuiltIn):
    """Hoppings −t and −t′ (graphene: +t and +t′) on a lattice with lattice constant 1."""

    name: Literal["hubbard", "graphene", "triangular", "kagome", "cubic", "chain"]


class Rashba(BuiltIn):
    """The square lattice with −iα (σx d_y − σy d_x) on each nearest bond d."""

    name: Literal["rashba"]
    alpha: float = Field(default=0.0, description="The Rashba coupling.")
    spinful: Literal[True] = Field(default=True, description="Always true.")


class T2g(BuiltIn):
    """The orbitals yz, xz and xy, each hopping by −t and −t′ in its own plane."""

    name: Literal["t2g"]
    dimension: Literal[2, 3] = Field(default=2, description="A square layer, or the cubic lattice.")
    t_delta: float = Field(default=0.0, description="The hopping −t_delta normal to an orbital's plane.")
    crystal_field: float = Field(default=0.0, description="The energy of xy above yz and xz.")
    spin_orbit: float = Field(default=0.0, description="λ of λ L·S; needs spinful: true.")

    @model_validator(mode="after")
    def _spin_orbit_needs_spin(self) -> Self:
        if self.spin_orbit and not self.spinful:
            raise ValueError("spin_orbit needs spinful: true")
        return self


class Written(ModelSection):
    lattice: tuple[Vector, ...] = Field(default=(), max_length=3, description="None for a finite cluster.")
    positions: tuple[Vector, ...] = Field(
        default=((0.0, 0.0, 0.0),),
        min_length=1,
        max_length=MAX_SITES,
        description="One for each site. Sites at one position are the orbitals of an atom.",
    )
    coordinates: Coordinates = Field(default="cartesian", description="The basis of positions.")
    distances: Distances | None = Field(default=None, description="A finite cluster's own distance matrix.")


class Custom(Written):
    """Every hopping and every ordered density pair, listed."""

    name: Literal["custom"]
    hoppings: tuple[ListedHopping, ...] = Field(description="All matrix elements; equal entries add up.")
    density: tuple[ListedDensity, ...] = Field(default=(), description="All ordered pairs.")

    @model_validator(mode="after")
    def _hermitian(self) -> Self:
        known, sites = self.parameters, len(self.positions)
        hoppings = [(term.R, term.a, term.b, evaluate_complex(term.t, known)) for term in self.hoppings]
        density = [(term.R, term.i, term.j, evaluate(term.V, known)) for term in self.density]
        _check_listed("hoppings", hoppings, len(self.lattice), sites * (1 + self.spinful), "Hermitian")
        _check_listed("density", density, len(self.lattice), sites, "symmetric")
        return self


def _check_listed(key: str, entries: Iterable[Any], dimension: int, size: int, quality: str) -> None:
    total: dict[Any, complex] = defaultdict(complex)
    for n, (cell, a, b, value) in enumerate(entries):
        if len(cell) < dimension or any(cell[dimension:]):
            raise ValueError(f"{key}.{n}: R needs one integer for each of the {dimension} lattice vectors")
        if max(a, b) >= size:
            raise ValueError(f"{key}.{n}: index {max(a, b)} does not exist; they run from 0 to {size - 1}")
        total[cell[:dimension], a, b] += value
    slack = 1e-9 * max(map(abs, total.values()), default=0)
    for (cell, a, b), value in total.items():
        back = tuple(-x for x in cell)
        if abs(total.get((back, b, a), 0) - value.conjugate()) > slack:
            raise ValueError(
                f"the list of {key} is not {quality}: the entry R = {list(cell)}, {a} → {b} needs its "
                f"conjugate at R = {list(back)}, {b} → {a}. Add or correct it, or use name: tight_binding, "
                "which adds conjugates"
            )


class TightBinding(Written):
    """Hoppings by shell or by bond, with their conjugates added."""

    name: Literal["tight_binding"]
    hoppings: tuple[Hopping, ...] = Field(min_length=1, description="The terms, all added.")

    @model_validator(mode="after")
    def _spin_terms_need_spin(self) -> Self:
        if not self.spinful and any(term.spin for term in self.hoppings):
            raise ValueError("a hopping with spin needs spinful: true")
        return self


class Graph(ModelSection):
    """A finite cluster with the hopping −t on each edge."""

    name: Literal["graph"]
    t: float = Field(default=1.0, description="The hopping.")
    edges: tuple[tuple[Index, Index] | tuple[Index, Index, float], ...] = Field(
        min_length=1, description="[i, j], or [i, j, w] for the hopping −w t. Each edge once."
    )
    distances: Literal["hops", "euclidean"] | Distances = Field(
        default="hops", description="Edges on the shortest path, the positions' distances, or a matrix."
    )
    positions: tuple[Vector, ...] | None = Field(
        default=None, max_length=MAX_SITES, description="Where the sites are drawn; on a circle."
    )

    def energy_unit(self) -> float | None:
        return abs(self.t) or None

    @model_validator(mode="after")
    def _euclidean_needs_positions(self) -> Self:
        if self.distances == "euclidean" and self.positions is None:
            raise ValueError("distances: euclidean needs positions")
        return self


class Python(ModelSection):
    """A function in your own file, called with the parameters, that returns another model section."""

    _default_mu: ClassVar[bool] = False

    name: Literal["python"]
    file: Path = Field(description="The Python file. Its contents enter the hash.")
    function: str = Field(default="model", description="The function's name.")

    def _unused(self, used: set[str]) -> set[str]:
        return set()


class Wannier90(ModelSection):
    """Wannier90's output, in eV and Å."""

    _default_mu: ClassVar[bool] = False

    name: Literal["wannier90"]
    hr_file: Path = Field(description="seedname_hr.dat.")
    wsvec_file: Path | None = Field(default=None, description="seedname_wsvec.dat.")
    win_file: Path | None = Field(default=None, description="seedname.win, for the lattice and the atoms.")
    centres_file: Path | None = Field(default=None, description="seedname_centres.xyz, for the positions.")
    lattice: tuple[Vector, Vector, Vector] | None = Field(default=None, description="In place of win_file.")
    positions: tuple[Vector, ...] | None = Field(
        default=None, max_length=MAX_SITES, description="One for each site, in place of centres_file."
    )
    coordinates: Coordinates = Field(default="cartesian", description="The basis of positions.")
    atom_radius: float = Field(default=0.3, ge=0, description="Centres this close form one atom, in Å.")
    spinors: Literal["blocked", "interleaved"] | None = Field(
        default=None, description="The order of a file with spin: all up then all down, or alternating."
    )
    stacking_axis: Literal[1, 2, 3] | None = Field(
        default=None, description="The lattice vector to remove, which leaves a model in 2D."
    )
    interlayer: Literal["sum", "drop"] = Field(
        default="sum", description="Hoppings along that vector: summed (the plane k = 0), or dropped."
    )

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if self.positions is not None and self.centres_file is not None:
            raise ValueError("give positions or centres_file, not both")
        if self.lattice is not None and self.win_file is not None:
            raise ValueError("give lattice or win_file, not both")
        if self.interlayer == "drop" and self.stacking_axis is None:
            raise ValueError("interlayer needs stacking_axis")
        return self

    def missing_geometry(self) -> str | None:
        """What must be added before distances mean anything."""
        missing = ["win_file or lattice"] * (self.lattice is None and self.win_file is None)
        missing += ["centres_file or positions"] * (self.positions is None and self.centres_file is None)
        return ", and ".join(missing) or None


ModelSpec = Annotated[
    OneOrbital | Rashba | T2g | Custom | TightBinding | Graph | Python | Wannier90,
    Field(discriminator="name"),
]
