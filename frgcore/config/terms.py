"""The entries of a model's lists of hoppings and interactions."""

from collections.abc import Sized
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from frgcore.config.base import Section
from frgcore.config.expression import Complex, Real

MAX_SITES = 4096
MAX_SHELL = 50

Index = Annotated[int, Field(ge=0, lt=2 * MAX_SITES)]
Site = Index | str  # a number, or the name of an orbital
Cell = Annotated[tuple[Annotated[int, Field(ge=-1000, le=1000)], ...], Field(max_length=3)]
Triple = tuple[Real, Real, Real]


class ListedHopping(Section):
    """t_ab(R) = <0,a|H|R,b>. Its conjugate is listed too."""

    R: Cell = Field(default=(), description="The cell of b, in lattice vectors.")
    a: Index = Field(description="An orbital: the site, or 2·site + spin if spinful.")
    b: Index = Field(description="An orbital in cell R.")
    t: Complex = Field(description="A number, or [real, imaginary].")


class ListedDensity(Section):
    """V_ij(R) of ½ Σ V_ij(R) :n(0,i) n(R,j):. The reversed pair is listed too."""

    R: Cell = Field(default=(), description="The cell of j, in lattice vectors.")
    i: Index = Field(description="A site.")
    j: Index = Field(description="A site in cell R.")
    V: Real = Field(description="The interaction; Hubbard's U for a site with itself.")


class OnBonds(Section):
    """A term on a neighbour shell or on one bond. The reversed bonds are added."""

    shell: int | None = Field(
        default=None, ge=0, le=MAX_SHELL, description="0 within an atom, 1 for nearest neighbours, and so on."
    )
    R: Cell | None = Field(default=None, description="One bond, from site i in cell 0 to site j in cell R.")
    i: Site | None = Field(
        default=None, description="A site, by number or name. With shell, keeps only the bonds at it."
    )
    j: Site | None = Field(default=None, description="The site at the other end.")

    @model_validator(mode="after")
    def _shell_or_bond(self) -> Self:
        if self.shell is not None and self.R is not None:
            raise ValueError("give shell or R, not both")
        only_i = self.i is not None and self.j is None
        only_j = self.j is not None and self.i is None
        if only_j or (only_i and self.shell is None):
            raise ValueError("give both i and j")
        if self.shell is None and self.R is None and self.i is None:
            raise ValueError("say where the term acts: a shell, or a bond R, i, j")
        return self


class Hopping(OnBonds):
    """t c†(0,i) σ c(R,j) and its conjugate; on a site itself, t c† σ c once."""

    t: Complex = Field(
        default=(1.0, 0.0),
        description="With its sign: a number, or [real, imaginary]. Beside a matrix, a factor on that.",
    )
    spin: Literal["x", "y", "z"] | None = Field(default=None, description="The Pauli matrix σ, if any.")
    matrix: tuple[tuple[Complex, ...], ...] | None = Field(
        default=None,
        min_length=1,
        description="Rows for the sites from i on, and columns for those from j on.",
    )
    with_spin: bool = Field(
        default=False, description="Whether the matrix has ↑ and ↓ for each site in turn."
    )

    @property
    def needs_spin(self) -> bool:
        return bool(self.spin or self.with_spin)

    @model_validator(mode="before")
    @classmethod
    def _a_value(cls, data: Any) -> Any:
        if isinstance(data, dict) and "t" not in data and data.get("matrix") is None:
            raise ValueError("give t, or a matrix")
        return data

    @field_validator("t", "spin", mode="before")
    @classmethod
    def _no_rows(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple):
            raise ValueError("give a matrix as matrix, and add with_spin: true if it acts on the spin")
        return value

    @model_validator(mode="after")
    def _matrix_fits(self) -> Self:
        if self.matrix is None:
            if self.with_spin:
                raise ValueError("with_spin describes a matrix; give one, or use spin")
            return self
        sides = len(self.matrix), len(self.matrix[0])
        if not sides[1] or any(len(row) != sides[1] for row in self.matrix):
            raise ValueError("the rows of matrix must be equally long; a complex entry is [real, imaginary]")
        if self.with_spin and (self.spin or sides[0] % 2 or sides[1] % 2):
            raise ValueError("a matrix with_spin has two rows and columns for each site, and takes no spin")
        if self.shell is not None and sides != (1 + self.with_spin,) * 2:
            raise ValueError("a matrix between orbitals needs a direction; give a bond R, i, j for the shell")
        return self


class SymmetricHopping(Hopping):
    """One bond, which stands for all that the point group makes of it."""

    @model_validator(mode="after")
    def _one_bond(self) -> Self:
        if self.shell is not None:
            raise ValueError("give one bond R, i, j in place of the shell; the point group adds the others")
        return self


class SlaterKoster(Section):
    """The two-centre integrals of one neighbour shell."""

    shell: int = Field(ge=1, le=MAX_SHELL, description="1 for nearest neighbours, and so on.")
    elements: tuple[str, str] | None = Field(
        default=None,
        description="Only between these: the first letter of an integral is the first's orbital.",
    )
    ss_sigma: Real | None = Field(default=None, description="(ssσ).")
    sp_sigma: Real | None = Field(default=None, description="(spσ).")
    sd_sigma: Real | None = Field(default=None, description="(sdσ).")
    pp_sigma: Real | None = Field(default=None, description="(ppσ).")
    pp_pi: Real | None = Field(default=None, description="(ppπ).")
    pd_sigma: Real | None = Field(default=None, description="(pdσ).")
    pd_pi: Real | None = Field(default=None, description="(pdπ).")
    dd_sigma: Real | None = Field(default=None, description="(ddσ).")
    dd_pi: Real | None = Field(default=None, description="(ddπ).")
    dd_delta: Real | None = Field(default=None, description="(ddδ).")

    def integrals(self) -> dict[str, float | str]:
        """Those that are given."""
        return {key: value for key, value in self if key in INTEGRALS and value is not None}

    @model_validator(mode="after")
    def _some_integral(self) -> Self:
        if not self.integrals():
            raise ValueError("give an integral, such as pd_sigma")
        return self


INTEGRALS = [key for key in SlaterKoster.model_fields if key not in ("shell", "elements")]


def _listed(value: Any, length: int, fix: str) -> Any:
    if not isinstance(value, Sized) or isinstance(value, str) or len(value) != length:
        raise ValueError(fix)
    return value


class Term(Section):
    """An entry of `interactions`."""

    @property
    def needs_spin(self) -> bool:
        return False


class Density(Term, OnBonds):
    """V n_i n_j on each bond; on a site itself, V n↑ n↓."""

    type: Literal["density"]
    V: Real = Field(description="The strength.")


class Exchange(Term, OnBonds):
    """J S_i·S_j on each bond."""

    type: Literal["exchange"]
    J: Real = Field(description="Positive for an antiferromagnetic coupling.")


class Hund(Term, OnBonds):
    """J Σ c†(i,σ) c†(j,σ′) c(i,σ′) c(j,σ) on each bond, which is −2J (S_i·S_j + n_i n_j / 4)."""

    type: Literal["hund"]
    J: Real = Field(description="Positive for Hund's rule, which aligns the spins.")


class PairHopping(Term, OnBonds):
    """J c†(i,↑) c†(i,↓) c(j,↓) c(j,↑) and its conjugate on each bond."""

    type: Literal["pair_hopping"]
    J: Real = Field(description="The amplitude.")


class SpinCoupling(Term, OnBonds):
    @property
    def needs_spin(self) -> bool:
        return True


class AnisotropicExchange(SpinCoupling):
    """Σ J_ab S_i^a S_j^b on each bond. Needs spinful: true."""

    type: Literal["anisotropic_exchange"]
    J: Triple | tuple[Triple, Triple, Triple] = Field(
        description="[Jx, Jy, Jz], or a symmetric 3 × 3 matrix."
    )

    @field_validator("J", mode="before")
    @classmethod
    def _three(cls, value: Any) -> Any:
        return _listed(value, 3, "give [Jx, Jy, Jz] or three rows; for one J take the type exchange")


class DzyaloshinskiiMoriya(SpinCoupling):
    """D·(S_i × S_j) on each bond. Needs spinful: true."""

    type: Literal["dzyaloshinskii_moriya"]
    D: Triple | None = Field(default=None, description="The Cartesian vector, for one bond from i to j.")
    along: Real = Field(default=0.0, description="In place of D: its part along the bond's unit vector d.")
    across: Real = Field(default=0.0, description="In place of D: its part along z × d, as at a surface.")

    @field_validator("D", mode="before")
    @classmethod
    def _three(cls, value: Any) -> Any:
        if value is None:
            return None
        return _listed(value, 3, "give [Dx, Dy, Dz]; for one strength on a shell, give along or across")

    @model_validator(mode="after")
    def _vector_or_parts(self) -> Self:
        has_parts = bool({"along", "across"} & self.model_fields_set)
        if self.D is not None and self.shell is not None:
            raise ValueError("D changes sign with the bond's direction; give R, i, j, or along and across")
        if self.D is not None and (self.along or self.across):
            raise ValueError("give D, or along and across, not both")
        if self.D is None and not has_parts:
            raise ValueError("give the vector D, or its parts along and across")
        return self


class Leg(Section):
    """One operator of a four-leg term."""

    site: Site | None = Field(default=None, description="By number or name; needed if there are several.")
    R: Cell | None = Field(default=None, description="Its cell, in lattice vectors; 0.")
    spin: Literal["up", "down"] | None = Field(default=None, description="For all four legs, or for none.")


class FourLeg(Term):
    """V c†_1 c†_2 c_4 c_3 in every cell. Without spins, 1 and 3 share a summed spin, and so do 2 and 4."""

    type: Literal["four_leg"]
    V: Complex = Field(description="A number, or [real, imaginary].")
    legs: tuple[Leg, Leg, Leg, Leg] = Field(description="The legs 1, 2, 3 and 4.")
    add_conjugate: bool = Field(default=False, description="Add the Hermitian conjugate of the term.")

    @property
    def needs_spin(self) -> bool:
        return self.legs[0].spin is not None

    @field_validator("legs", mode="before")
    @classmethod
    def _four(cls, value: Any) -> Any:
        return _listed(value, 4, "give four legs, each as in {site: 0, R: [1, 0]}")

    @model_validator(mode="after")
    def _all_spins_or_none(self) -> Self:
        if len({leg.spin is None for leg in self.legs}) > 1:
            raise ValueError("give the spin of all four legs, or of none")
        return self


class Kanamori(Term):
    """The Hubbard-Kanamori interaction between the orbitals of an atom."""

    type: Literal["kanamori"]
    U: Real = Field(description="Within an orbital.")
    J: Real = Field(default=0.0, description="Hund's coupling.")
    U_prime: Real | None = Field(default=None, description="Between orbitals; U − 2J.")
    J_pair: Real | None = Field(default=None, description="Pair hopping; J.")
    sites: tuple[Site, ...] | None = Field(
        default=None, min_length=1, description="The correlated sites; all."
    )


class Coulomb(Term):
    """V / r between different atoms, up to r = range. It is screened exponentially, or by gates."""

    type: Literal["coulomb"]
    V: Real | None = Field(default=None, description="The prefactor, an energy times a length.")
    screening_length: Real | None = Field(
        default=None, description="Of the factor exp(−r / screening_length)."
    )
    range: float = Field(gt=0, description="The longest distance at which it acts.")
    gate_distance: Real | None = Field(default=None, description="From the layer to each metallic gate.")
    gates: Literal[1, 2] | None = Field(default=None, description="One gate, or one on each side; 2.")
    dielectric: Real | None = Field(default=None, description="ε, for V = e² / 4πε₀ε.")
    length_unit: Literal["angstrom", "nm", "bohr"] | None = Field(
        default=None, description="With dielectric, that of the lattice and of all lengths here; angstrom."
    )
    energy_unit: Literal["eV", "meV", "Ry", "Ha", "K"] | None = Field(
        default=None, description="With dielectric, that of the model's energies; eV."
    )

    @model_validator(mode="after")
    def _one_strength_and_screening(self) -> Self:
        if (self.V is None) == (self.dielectric is None):
            raise ValueError("give either V or dielectric")
        if self.dielectric is None and (self.length_unit or self.energy_unit):
            raise ValueError("V is in the model's own units; leave length_unit and energy_unit out")
        if (self.screening_length is None) == (self.gate_distance is None):
            raise ValueError("give either screening_length or gate_distance")
        if self.gates and self.gate_distance is None:
            raise ValueError("gates needs gate_distance")
        return self
