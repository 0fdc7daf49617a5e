"""The entries of `interactions` that are phonons."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from frgcore.config.expression import Real
from frgcore.config.terms import Cell, Hopping, OnBonds, Site, Term


class LocalMode(Term):
    """ω b†b + g (b + b†) O for each mode, with an operator O of the electrons."""

    g: Real = Field(description="The coupling, an energy.")
    frequency: Real = Field(description="ω, as an energy.")


class OnNearestBonds(OnBonds):
    @model_validator(mode="before")
    @classmethod
    def _first_shell(cls, data: Any) -> Any:
        """Unless a shell or a bond is named."""
        if isinstance(data, dict) and all(data.get(key) is None for key in ("shell", "R", "j")):
            return data | {"shell": 1}
        return data


class Holstein(LocalMode):
    """One mode on each atom, with O the atom's electrons."""

    type: Literal["holstein"]
    sites: tuple[Site, ...] | None = Field(default=None, min_length=1, description="Those that couple; all.")


class BondMode(LocalMode, OnNearestBonds):
    """One mode on each bond. O is c†_i c_j + h.c. (ssh), n_i − n_j (breathing) or n_i + n_j (buckling)."""

    type: Literal["ssh", "breathing", "buckling"]


class ModulatedHopping(Hopping):
    """A hopping or an on-site energy, as one part of the operator to which a mode couples."""

    cell: Cell | None = Field(default=None, description="The cell of i, from which R counts; 0.")

    @model_validator(mode="after")
    def _one_bond(self) -> Self:
        if self.shell:
            raise ValueError("list the bonds R, i, j one by one; for a mode on each bond take the type ssh")
        return self


class Phonon(LocalMode):
    """One mode in each cell, with O any sum of hoppings and on-site energies."""

    type: Literal["phonon"]
    hoppings: tuple[ModulatedHopping, ...] = Field(min_length=1, description="Their sum is O.")

    @property
    def needs_spin(self) -> bool:
        return any(each.needs_spin for each in self.hoppings)


class Spring(OnNearestBonds):
    """½ stiffness · s² for the stretch s of each bond, which changes hoppings and energies in proportion."""

    stiffness: Real = Field(description="An energy over a length squared.")
    g: Real = Field(default=0.0, description="dt/ds, of the hopping along the bond.")
    deformation: Real = Field(default=0.0, description="dε/ds, of the levels of both its atoms.")
    hoppings: tuple[ModulatedHopping, ...] = Field(
        default=(), description="For a single bond: any further part of dH/ds."
    )

    @model_validator(mode="after")
    def _between_atoms(self) -> Self:
        if self.shell == 0:
            raise ValueError("a spring joins two atoms; give a shell from 1 on, or a bond R, i, j")
        if self.hoppings and self.shell is not None:
            raise ValueError("hoppings belong to one bond; give R, i, j in place of the shell")
        return self


class Springs(Term):
    """Dispersing phonons, of atoms that are joined by springs. With ħ = 1, stiffness / mass is an ω²."""

    type: Literal["springs"]
    mass: Real | tuple[Real, ...] = Field(default=1.0, description="Of all atoms, or of each in turn.")
    springs: tuple[Spring, ...] = Field(min_length=1, description="All of the crystal's, coupled or not.")

    @property
    def needs_spin(self) -> bool:
        return any(each.needs_spin for spring in self.springs for each in spring.hoppings)
