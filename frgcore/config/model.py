"""The `model` section: one class for each `name`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from frgcore.config.base import Section
from frgcore.config.expression import Real, evaluate, evaluate_complex
from frgcore.config.model_base import Coordinates, ModelSection, Vector
from frgcore.config.terms import (
    MAX_SITES,
    Hopping,
    Index,
    ListedDensity,
    ListedHopping,
    SlaterKoster,
    SymmetricHopping,
)
from frgcore.config.text import as_number
from frgcore.config.wannier90 import Wannier90

Character = Literal["s", "px", "py", "pz", "dxy", "dxz", "dyz", "dx2-y2", "dz2"]

Distances = tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]

_ROUNDING = 1e-9  # of the largest entry of a list, by which one may differ from its conjugate


class Atoms(Section):
    """Atoms of one element, each with the same orbitals."""

    element: str = Field(description="Any word. The point group maps an atom onto those of its element.")
    positions: tuple[Vector, ...] = Field(
        default=((0.0, 0.0, 0.0),), min_length=1, max_length=MAX_SITES, description="One for each atom."
    )
    orbitals: tuple[Character, ...] = Field(min_length=1, description="Their characters, in Cartesian axes.")
    names: tuple[str, ...] | None = Field(default=None, description="One for each orbital; the characters.")
    spin_orbit: Real = Field(default=0.0, description="λ of λ L·S among each atom's orbitals.")

    @model_validator(mode="after")
    def _one_name_each(self) -> Self:
        if self.names is not None and len(self.names) != len(self.orbitals):
            raise ValueError(f"give {len(self.orbitals)} names, one for each orbital")
        if any(as_number(name) is not None for name in self.names or ()):
            raise ValueError("a number cannot name an orbital, since it counts sites; use a word")
        return self


def site_names(atoms: Sequence[Atoms]) -> tuple[str, ...]:
    """Atom by atom: the orbital's name, with _1, _2, … where an entry has several positions."""
    return tuple(
        name if len(entry.positions) == 1 else f"{name}_{number + 1}"
        for entry in atoms
        for number in range(len(entry.positions))
        for name in entry.names or entry.orbitals
    )


class BuiltIn(ModelSection):
    t: float = Field(default=1.0, description="The nearest-neighbour hopping.")
    t_prime: float = Field(default=0.0, description="The next-nearest-neighbour hopping.")

    def energy_unit(self) -> float | None:
        return abs(self.t) or None

    def is_planar(self) -> bool:
        return True


class OneOrbital(BuiltIn):
    """Hoppings −t and −t′ (graphene: +t and +t′) on a lattice with lattice constant 1."""

    name: Literal["hubbard", "graphene", "triangular", "kagome", "cubic", "chain"]

    def is_planar(self) -> bool:
        return self.name not in ("cubic", "chain") or self.layer_normal is not None


class Lieb(BuiltIn):
    """The square lattice with a site on each edge: −t from corner to edge, and −t′ between edges."""

    name: Literal["lieb"]
    edge_energy: float = Field(default=0.0, description="The energy of the edge sites above the corners.")


class Emery(BuiltIn):
    """The CuO₂ plane for electrons: d, px and py, with t = t_pd and t′ = t_pp."""

    name: Literal["emery"]
    charge_transfer: float = Field(default=0.0, description="The energy of d above px and py.")
    U_p: float | None = Field(default=None, description="Hubbard's interaction on oxygen; U.")


class Bilayer(BuiltIn):
    """Two square lattices with −t and −t′, one lattice constant apart."""

    name: Literal["bilayer"]
    t_perp: float = Field(default=1.0, description="The hopping −t_perp between the layers.")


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

    def is_planar(self) -> bool:
        return self.dimension == 2 or self.layer_normal is not None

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

    def is_periodic(self) -> bool:
        return bool(self.lattice) and super().is_periodic()

    def is_planar(self) -> bool:
        return len(self.lattice) == 2 or self.layer_normal is not None


class Custom(Written):
    """Every hopping and every ordered density pair, listed."""

    name: Literal["custom"]
    hoppings: tuple[ListedHopping, ...] = Field(description="All matrix elements; equal entries add up.")
    density: tuple[ListedDensity, ...] = Field(default=(), description="All ordered pairs.")
    fit_error: float | None = Field(
        default=None, ge=0, description="From model_from: how far these hoppings are from its H(k). A label."
    )

    @model_validator(mode="after")
    def _hermitian(self) -> Self:
        known, sites = self.parameters, len(self.positions)
        hoppings = [(term.R, term.a, term.b, evaluate_complex(term.t, known)) for term in self.hoppings]
        density = [(term.R, term.i, term.j, evaluate(term.V, known)) for term in self.density]
        orbitals = 2 * sites if self.spinful else sites
        _check_listed("hoppings", hoppings, len(self.lattice), orbitals, "Hermitian")
        _check_listed("density", density, len(self.lattice), sites, "symmetric")
        return self


def _check_listed(key: str, entries: Iterable[Any], dimension: int, size: int, quality: str) -> None:
    """Refuse entries (R, a, b, value) unless they add up to an M with M_ab(R) = conj M_ba(−R)."""
    total: dict[Any, complex] = defaultdict(complex)
    for n, (cell, a, b, value) in enumerate(entries):
        if len(cell) < dimension or any(cell[dimension:]):
            raise ValueError(f"{key}.{n}: R needs one integer for each of the {dimension} lattice vectors")
        if max(a, b) >= size:
            raise ValueError(f"{key}.{n}: index {max(a, b)} does not exist; they run from 0 to {size - 1}")
        total[cell[:dimension], a, b] += value
    slack = _ROUNDING * max(map(abs, total.values()), default=0)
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
    atoms: tuple[Atoms, ...] = Field(
        default=(), description="In place of positions: atoms with named orbitals."
    )
    hoppings: tuple[Hopping, ...] = Field(default=(), description="The terms, all added.")
    symmetric_hoppings: tuple[SymmetricHopping, ...] = Field(
        default=(), description="Bonds that each stand for all that the point group makes of them."
    )
    slater_koster: tuple[SlaterKoster, ...] = Field(default=(), description="Two-centre integrals, by shell.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.hoppings or self.symmetric_hoppings or self.slater_koster):
            raise ValueError("the model has no hopping; give hoppings, symmetric_hoppings or slater_koster")
        if self.atoms and self.positions != Written.model_fields["positions"].default:
            raise ValueError("give atoms or positions, not both")
        if self.slater_koster and not self.atoms:
            raise ValueError("slater_koster needs the orbitals' characters; give atoms in place of positions")
        if self.symmetric_hoppings and not self.lattice:
            raise ValueError("symmetric_hoppings needs a lattice; list a cluster's bonds under hoppings")
        names = site_names(self.atoms)
        if len(names) > MAX_SITES:
            raise ValueError(f"atoms: {len(names)} orbitals are more than the limit of {MAX_SITES}")
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"atoms: two orbitals are called {twice[0]}; tell them apart with names")
        return self

    @model_validator(mode="after")
    def _spin_terms_need_spin(self) -> Self:
        if not self.spinful and any(term.needs_spin for term in self.hoppings + self.symmetric_hoppings):
            raise ValueError("a hopping with spin needs spinful: true")
        if not self.spinful and any(entry.spin_orbit for entry in self.atoms):
            raise ValueError("atoms: spin_orbit needs spinful: true")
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

    def is_periodic(self) -> bool:
        return False

    @model_validator(mode="after")
    def _euclidean_needs_positions(self) -> Self:
        if self.distances == "euclidean" and self.positions is None:
            raise ValueError("distances: euclidean needs positions")
        return self


class Python(ModelSection):
    """A function in your own file, called with the parameters, that returns another model."""

    _default_mu: ClassVar[bool] = False

    name: Literal["python"]
    file: Path = Field(description="The Python file. What the function returns enters the hash.")
    function: str = Field(default="model", description="The function's name.")
    lattice: tuple[Vector, ...] = Field(default=(), max_length=3, description="If the function returns H(k).")
    positions: tuple[Vector, ...] = Field(
        default=(), max_length=MAX_SITES, description="Likewise: one for each site, Cartesian."
    )

    def is_periodic(self) -> bool:
        return False  # only the function knows

    def _unused(self, used: set[str]) -> set[str]:
        return set()


ModelSpec = Annotated[
    OneOrbital | Rashba | T2g | Lieb | Emery | Bilayer | Custom | TightBinding | Graph | Python | Wannier90,
    Field(discriminator="name"),
]
