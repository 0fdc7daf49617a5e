"""The `model` section of a Wannier90 calculation, and the files that its seed name stands for."""

import os
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from frgcore.config.model_base import Coordinates, ModelSection, Vector
from frgcore.config.terms import MAX_SITES
from frgcore.errors import InputError

_ENDINGS = {
    "hr_file": "_hr.dat",
    "tb_file": "_tb.dat",
    "wsvec_file": "_wsvec.dat",
    "win_file": ".win",
    "centres_file": "_centres.xyz",
    "wout_file": ".wout",
}
_HAMDATA = "hamdata"


class Wannier90(ModelSection):
    """Wannier90's output, in eV and Å."""

    _default_mu: ClassVar[bool] = False

    name: Literal["wannier90"]
    mu: float | Literal["van_hove", "fermi_energy"] | None = Field(  # type: ignore[assignment]
        default=None, description="The Fermi level; fermi_energy takes that of the .win file."
    )
    unit: Literal["eV"] | None = Field(default=None, description="Always eV.")
    seedname: Path | None = Field(default=None, description="Reads the files of this name that exist.")
    hr_file: Path | None = Field(default=None, description="seedname_hr.dat.")
    tb_file: Path | None = Field(default=None, description="seedname_tb.dat, or FPLO's +hamdata.")
    wsvec_file: Path | None = Field(default=None, description="seedname_wsvec.dat.")
    win_file: Path | None = Field(default=None, description="seedname.win, for the lattice and the atoms.")
    centres_file: Path | None = Field(default=None, description="seedname_centres.xyz, for the positions.")
    wout_file: Path | None = Field(default=None, description="seedname.wout: lattice, atoms and centres.")
    hr_down_file: Path | None = Field(
        default=None, description="The spin-down partner of hr_file or tb_file."
    )
    wsvec_down_file: Path | None = Field(default=None, description="The spin-down partner of wsvec_file.")
    ur_file: Path | None = Field(default=None, description="Screened direct integrals, laid out as hr_file.")
    jr_file: Path | None = Field(default=None, description="Screened exchange integrals, likewise.")
    interaction_range: float | None = Field(
        default=None, ge=0, description="The longest distance at which these two act, in Å; no limit."
    )
    interaction_scale: float | None = Field(default=None, description="A factor on these two; 1.")
    lattice: tuple[Vector, Vector, Vector] | None = Field(default=None, description="In place of win_file.")
    positions: tuple[Vector, ...] | None = Field(
        default=None, max_length=MAX_SITES, description="One for each site, in place of centres_file."
    )
    coordinates: Coordinates = Field(default="cartesian", description="The basis of positions.")
    atom_radius: float = Field(default=0.3, ge=0, description="Centres this close form one atom, in Å.")
    spinors: Literal["blocked", "interleaved", "auto"] | StrictBool | None = Field(
        default=None, description="The order of a file with spin: all up then all down, or alternating."
    )
    stacking_axis: Literal[1, 2, 3] | None = Field(
        default=None, description="The lattice vector to remove, which leaves a model in 2D."
    )
    interlayer: Literal["sum", "drop"] = Field(
        default="sum",
        description="Hoppings between layers: summed, or dropped as layer_normal does by default.",
    )

    @model_validator(mode="before")
    @classmethod
    def _a_layer_is_alone_by_default(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("layer_normal") is not None:
            return {"interlayer": "drop"} | data
        return data

    @field_validator("spinors")
    @classmethod
    def _true_is_auto(cls, value: Any) -> Any:
        return "auto" if value is True else value

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        for first, second in (
            ("positions", "centres_file"),
            ("lattice", "win_file"),
            ("stacking_axis", "layer_normal"),
        ):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"give {first} or {second}, not both")
        if self.interlayer == "drop" and not self.is_planar():
            raise ValueError("interlayer needs layer_normal or stacking_axis")
        return self

    @model_validator(mode="after")
    def _files_fit(self) -> Self:
        if not (self.seedname or self.hr_file or self.tb_file):
            raise ValueError("the hoppings are missing; give seedname, hr_file or tb_file")
        if self.hr_down_file and self.spinors:
            raise ValueError("hr_down_file is for two files of one spin each; remove it, or spinors")
        if self.wsvec_down_file and not self.hr_down_file:
            raise ValueError("wsvec_down_file needs hr_down_file")
        for key in ("interaction_range", "interaction_scale"):
            if getattr(self, key) is not None and not (self.ur_file or self.jr_file):
                raise ValueError(f"{key} needs ur_file or jr_file")
        return self

    def inter_orbital(self) -> float | None:
        """ur_file holds the whole of U′, so J takes nothing from it."""
        return self.U if self.ur_file and self.J and self.U_prime is None else self.U_prime

    def hoppings_file(self) -> Path:
        """Once the seed name's files are found."""
        path = self.hr_file or self.tb_file
        assert path
        return path

    def is_planar(self) -> bool:
        return self.layer_normal is not None or self.stacking_axis is not None

    def missing_geometry(self) -> str | None:
        """What must be added before distances mean anything."""
        if self.tb_file or self.wout_file:
            return None
        missing = []
        if self.lattice is None and self.win_file is None:
            missing.append("win_file or lattice")
        if self.positions is None and self.centres_file is None:
            missing.append("centres_file or positions")
        return ", and ".join(missing) or None

    def with_files_found(self) -> Self:
        """With files in place of the seed name, so that their contents are hashed. Given keys stay."""
        found = self._seed_files(self.seedname) if self.seedname else {}
        if self.hr_file and not self.tb_file and _HAMDATA in self.hr_file.name:  # it brings its geometry
            found |= {"hr_file": None, "tb_file": self.hr_file}
        has_wsvec = self.wsvec_file or found.get("wsvec_file")
        if self.hr_down_file and has_wsvec and not self.wsvec_down_file:
            found["wsvec_down_file"] = wsvec_beside(self.hr_down_file)
        return self.model_copy(update=found | {"seedname": None})

    def _seed_files(self, seedname: Path) -> dict[str, Path | None]:
        seed = _seed_of(seedname) or str(seedname)
        found = {key: _existing(seed + ending) for key, ending in _ENDINGS.items() if not getattr(self, key)}
        if not (self.hr_file or self.tb_file or found["hr_file"] or found["tb_file"]):
            of_fplo = _existing(seed if _HAMDATA in seedname.name else os.path.join(seed, f"+{_HAMDATA}"))
            if of_fplo:
                return {"tb_file": of_fplo}
            raise InputError(
                f"there is no file {seed}_hr.dat or {seed}_tb.dat; Wannier90 writes them with write_hr or "
                "write_tb"
            )
        if self.tb_file:
            found.pop("hr_file", None)
        if self.lattice is not None:
            found.pop("win_file", None)
        if self.positions is not None:
            found.pop("centres_file", None)
        return found


def wsvec_beside(path: Path) -> Path | None:
    """The _wsvec.dat that shares its seed name with a file of hoppings."""
    seed = _seed_of(path)
    return _existing(seed + _ENDINGS["wsvec_file"]) if seed else None


def _seed_of(path: Path) -> str | None:
    name = str(path).removesuffix(".gz")
    return next((name.removesuffix(ending) for ending in _ENDINGS.values() if name.endswith(ending)), None)


def _existing(name: str) -> Path | None:
    return next((Path(each) for each in (name, f"{name}.gz") if os.path.isfile(each)), None)
