"""The unit of a model's energies, and which of its keys are energies. A unit is a label on numbers."""

import re
from collections.abc import Mapping
from typing import Any

from frgcore.config.terms import INTEGRALS

_BOLTZMANN = 8.617333262e-5  # eV / K
IN_EV = {"eV": 1.0, "meV": 1e-3, "Ry": 13.605693123, "Ha": 27.211386246, "K": _BOLTZMANN}
IN_ANGSTROM = {"angstrom": 1.0, "nm": 10.0, "bohr": 0.529177210}
COULOMB = 14.39964548  # e² / 4πε₀, in eV Å
NEEDS_FOR_KELVIN = f"kelvin needs flow.regulator: temperature, and one of {', '.join(IN_EV)} as model.unit"

_ENERGIES = {
    *("mu", "U", "V", "J", "U_prime", "J_pair", "U_p", "D", "along", "across", "disorder"),
    *("t", "t_prime", "t_perp", "t_delta", "alpha", "spin_orbit", *INTEGRALS),
    *("crystal_field", "charge_transfer", "edge_energy", "start", "stop", "diverge_at"),
    *("g", "frequency", "temperature"),
}
_LOWERED = {key.lower() for key in _ENERGIES}


def unit_of(model: Mapping[str, Any]) -> str:
    """For a checked `model` section. Empty if it is not known."""
    if model.get("unit"):
        return str(model["unit"])
    if model["name"] == "wannier90":
        return "eV"
    return "t" if model.get("t") == 1 else ""


def kelvin_in(unit: str) -> float | None:
    """How many kelvin this unit is; None if it is no absolute one."""
    return IN_EV[unit] / _BOLTZMANN if unit in IN_EV else None


def is_energy(axis: str, model: Mapping[str, Any]) -> bool:
    """Whether a scan's axis is such a key of the `model` section, or a parameter that stands for one."""
    *path, name = axis.split(".")
    if path[-2:-1] == ["interactions"] and _is_coulomb(model, path[-1]):
        return False
    is_key = name.lower() in _LOWERED and not {"parameters", "springs"} & set(path) and name != "D"
    return is_key or _stands_for_an_energy(name, model)


def _is_coulomb(model: Mapping[str, Any], index: str) -> bool:
    """Its V is an energy times a length."""
    return index.isdecimal() and any(
        term.get("type") == "coulomb" for term in model.get("interactions", ())[int(index) : int(index) + 1]
    )


def _stands_for_an_energy(parameter: str, data: Any, is_in_energy: bool = False) -> bool:
    if isinstance(data, str):
        return is_in_energy and bool(re.fullmatch(rf"[-+]?{re.escape(parameter)}", data))
    if isinstance(data, Mapping) and data.get("type") not in ("coulomb", "springs"):
        return any(_stands_for_an_energy(parameter, item, key in _ENERGIES) for key, item in data.items())
    return isinstance(data, list | tuple) and any(
        _stands_for_an_energy(parameter, item, is_in_energy) for item in data
    )
