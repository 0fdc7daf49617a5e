"""The `atoms` of a tight-binding model: where they are, and which orbitals they carry."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from frgcore.config.base import Section
from frgcore.config.model_base import Vector
from frgcore.config.terms import MAX_SITES
from frgcore.config.text import as_number

Character = Literal["s", "px", "py", "pz", "dxy", "dxz", "dyz", "dx2-y2", "dz2"]


class Atoms(Section):
    """Atoms of one element, each with the same orbitals."""

    element: str = Field(description="Any word. The point group maps an atom onto those of its element.")
    positions: tuple[Vector, ...] = Field(
        default=((0.0, 0.0, 0.0),), min_length=1, max_length=MAX_SITES, description="One for each atom."
    )
    orbitals: tuple[Character, ...] = Field(min_length=1, description="Their characters, in Cartesian axes.")
    names: tuple[str, ...] | None = Field(default=None, description="One for each orbital; the characters.")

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
