"""The files of one calculation, and which of them is asked for what. Each is read once, if at all."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.wannier90 import Wannier90
from frgcore.errors import InputError
from frgcore.model.frame import vectors
from frgcore.model.wannier90 import wsvec
from frgcore.model.wannier90.centres import Wout, read_wout, read_xyz
from frgcore.model.wannier90.formats import read_hoppings
from frgcore.model.wannier90.matrices import HoppingsFile
from frgcore.model.wannier90.win import Win

_SAME_CELL = 1e-3  # Å


class Calculation:
    def __init__(self, spec: Wannier90) -> None:
        self.spec, self.hoppings_file = spec, spec.hoppings_file()
        self.win = Win(spec.win_file) if spec.win_file else None

    @cached_property
    def listed(self) -> HoppingsFile:
        return read_hoppings(self.hoppings_file)

    @cached_property
    def lattice(self) -> NDArray:
        """Bands need none, so a unit cube stands in for a missing one."""
        spec = self.spec
        if spec.lattice is not None:
            return vectors(spec.lattice, spec.parameters)
        if self.win:
            return self.win.lattice
        if spec.tb_file:
            return self._tb_lattice
        return self._wout.lattice if spec.wout_file else np.eye(3)

    @cached_property
    def centres(self) -> NDArray | None:
        """Where the hoppings have each function; None if positions are given, or nothing."""
        if self.spec.positions is not None or self.spec.missing_geometry():
            return None
        found, around = self._found_centres(), self.win.translation_centre if self.win else None
        if around is None and not self.is_translated:
            return found
        if (
            self.spec.wout_file
            and (listed := self._wout.translated) is not None
            and len(listed) == len(found)
        ):
            return listed
        if around is None:
            raise InputError(f"{self.spec.wout_file} lacks some Translated centres; is it cut off?")
        return found - np.floor(found @ np.linalg.pinv(self.lattice) - around + 0.5) @ self.lattice

    @cached_property
    def is_translated(self) -> bool:
        """Whether Wannier90 has moved the functions into one cell, as `cut` and `transport` make it do."""
        if self.win:
            return self.win.translation_centre is not None
        return bool(self.spec.wout_file and self.spec.positions is None and self._wout.translated is not None)

    def is_applied(self, wsvec_file: Path) -> bool:
        return wsvec.is_applied(wsvec_file) or bool(self.win and self.win.is_true("write_ndegen_applied"))

    def _found_centres(self) -> NDArray:
        spec = self.spec
        in_home_cell = self.win and self.win.is_true("translate_home_cell") and not self.is_translated
        if spec.centres_file and not in_home_cell:
            return self._xyz[0]
        if spec.wout_file and self._wout.centres is not None:
            self._check_cell(self._wout.lattice, spec.wout_file)
            return self._wout.centres
        if spec.tb_file and self._tb.centres is not None:
            self._check_cell(self._tb_lattice, spec.tb_file)
            return self._tb.centres
        if spec.centres_file:
            raise InputError(
                f"{spec.win_file} sets translate_home_cell, so the centres do not belong to the hoppings; "
                "give positions or wout_file in place of centres_file"
            )
        lack = f"{spec.wout_file} has no Final State" if spec.wout_file else f"{spec.tb_file} has no blocks"
        raise InputError(f"{lack} with the centres; is it cut off? Else give centres_file or positions")

    @cached_property
    def atoms(self) -> NDArray:
        listed = [self._xyz[1]] if self.spec.centres_file else []
        if self.win:
            listed.append(self.win.atoms)
        elif self.spec.wout_file and self.spec.positions is None:
            listed.append(self._wout.atoms)
        return np.concatenate([np.zeros((0, 3)), *listed])

    def _check_cell(self, lattice: NDArray, path: Path) -> None:
        if abs(lattice - self.lattice).max() > _SAME_CELL:
            raise InputError(
                f"{path} holds the centres of another lattice; are the files from one run? If so, give "
                "positions"
            )

    @cached_property
    def _tb(self) -> HoppingsFile:
        assert self.spec.tb_file
        return read_hoppings(self.spec.tb_file) if self.spec.hr_file else self.listed

    @property
    def _tb_lattice(self) -> NDArray:
        if self._tb.lattice is None:
            raise InputError(
                f"{self.spec.tb_file} is laid out as an _hr.dat, with no lattice; give it as hr_file"
            )
        return self._tb.lattice

    @cached_property
    def _wout(self) -> Wout:
        assert self.spec.wout_file
        return read_wout(self.spec.wout_file)

    @cached_property
    def _xyz(self) -> tuple[NDArray, NDArray]:
        assert self.spec.centres_file
        called_x = self.win.atom_names.count("x") if self.win else 0
        return read_xyz(self.spec.centres_file, self.listed.hoppings.size, called_x)
