"""The analysis file: NetCDF, written and read without xarray, which takes longer to load than an analysis."""

import os
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import h5py
import numpy as np

from frgcore.errors import DamagedFile, InputError
from frgcore.netcdf import write_netcdf

FORMAT_VERSION = 4

# The scalars of the first version, by the function that converts them.
_TYPES: dict[Callable, tuple[str, ...]] = {
    float: ("critical_scale", "final_scale", "resolved_scale", "mu"),
    bool: ("diverged", "resolved", "competing", "disagreement"),
    int: ("degeneracy",),
    bytes.decode: ("status", "kind", "label", "irrep"),
}

# What each version added, and what stands in for it in an older file. There the name is the label.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"q_checked": False}
    | dict.fromkeys(("scale_error", "longest_bond", "tendency_eigenvalue", "tendency_scale"), np.nan)
    | dict.fromkeys(("doubts", "tendency", "tendency_irrep"), ""),
    3: dict.fromkeys(("name", "mean_field", "form", "spectrum"), "")
    | dict.fromkeys(("gap", "gap_minimum", "condensation_energy", "chern"), np.nan),
    4: dict.fromkeys(("shortfall", "tendency_symmetry", "runner_up", "moment_direction"), "")
    | dict.fromkeys(("strong_coupling", "accidental_nodes", "lattice_unstable"), False)
    | dict.fromkeys(("singlet_share", "runner_up_eigenvalue", "winner_eigenvalue"), np.nan)
    | dict.fromkeys(("phonon_frequency", "bare_phonon_frequency", "moved_filling"), np.nan),
}

MEASURED = {
    "filling": "the occupied share of all states",
    "double_occupancy": "the mean of n↑ n↓ over the sites",
    "energy": "⟨H⟩ of a cell, without the term in μ",
    "chi_spin_max": "the largest static spin susceptibility",
    "chi_charge_max": "the largest static charge susceptibility",
    "chi_pairing_max": "the largest static susceptibility of on-site pairs",
    "quasiparticle_weight": "the mean of Z over the Fermi surface",
    "scattering_rate": "the mean of the quasiparticles' half width over the Fermi surface",
    "fluctuation_eigenvalue": "λ = 1 − χ⁰/χ of the strongest fluctuation, which orders at 1",
}

# What only the analysis of a dynamic solution has: each variable's blank value, and its meaning.
OBSERVABLES: dict[str, tuple[Any, str]] = {
    "fluctuation": ("", "the name of the strongest fluctuation"),
    "fluctuation_label": ("", "its family"),
    "fluctuation_kind": ("", "SDW, CDW or SC"),
    "fluctuation_irrep": ("", "its irreducible representation"),
    **{name: (np.nan, meaning) for name, meaning in MEASURED.items()},
    **{
        f"{name}_error": (np.nan, f"the numerical error of {name}")
        for name in (*MEASURED, "pairing_eigenvalue")
    },
}

MIXED = ", singlet + triplet"  # ends the name of such a state
_LEAST_SHARE = 0.1  # of each, from which a pairing counts as mixed

# The variables of an analysis or a scan that are energies, and their inverses.
_ENERGIES = {
    *("critical_scale", "final_scale", "resolved_scale", "tendency_scale", "mu", "chemical_potential"),
    *("critical_scale_min", "critical_scale_max", "check_critical_scale"),
    *(
        "gap",
        "gap_minimum",
        "condensation_energy",
        "candidate_energy",
        "normal_energy",
        "quasiparticle_energy",
    ),
    *(
        "eigenvalue",
        "peak_eigenvalue",
        "element",
        "peak_element",
        "runner_up_eigenvalue",
        "winner_eigenvalue",
    ),
    *("growth_rate", "phonon_frequency", "bare_phonon_frequency"),
    *("energy", "scattering_rate", "transition_temperature"),
}
_INVERSE_ENERGIES = {
    *("chi_spin_max", "chi_charge_max", "chi_pairing_max"),
    *("chi_bare", "chi_spin", "chi_charge", "chi_pairing", "chi_spin_by_direction"),
    *("chi_leading", "peak_chi_leading"),
}


def blank_verdict() -> dict[str, Any]:
    """The scalars that an analysis need not set."""
    return {name: blank for added in _ADDED.values() for name, blank in added.items()}


def name_text(name: str, label: str) -> str:
    return name if label in name else f"{name} ({label})"


def reduced_q_text(q: Iterable[float]) -> str:
    return f"({', '.join(f'{round(each, 3) + 0:g}' for each in q)})"


def is_mixed(singlet_share: float) -> bool:
    return _LEAST_SHARE <= singlet_share <= 1 - _LEAST_SHARE


def units_of(names: Iterable[str], unit: str) -> dict[str, str]:
    """Of those among the variables that have one, if the unit of energy is known."""
    units = dict.fromkeys(_ENERGIES, unit) | dict.fromkeys(_INVERSE_ENERGIES, f"1/{unit}")
    quantities = {name: name.removesuffix("_error") for name in names}
    return {name: units[quantity] for name, quantity in quantities.items() if unit and quantity in units}


class _Analysed(Protocol):
    """What an `Order` holds for its dataset."""

    @property
    def _variables(self) -> dict[str, Any]: ...

    @property
    def _attributes(self) -> dict[str, Any]: ...


def write_order(order: _Analysed, path: str | os.PathLike) -> None:
    """Store what `xarray.load_dataset` reads back as `order.dataset`."""
    write_netcdf(
        path, order._variables, order._attributes, units_of(order._variables, order._attributes["unit"])
    )


def read_verdict(path: str | os.PathLike) -> dict[str, Any]:
    """The scalar variables of the file, momenta as lists, and the pairings by irrep."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = file.attrs["format_version"]
            is_flow = "format" in file.attrs  # whose versions are its own; it fails below
            if version > FORMAT_VERSION and not is_flow:
                raise InputError(f"{path}: written by a newer frgcore (format {version}); upgrade frgcore")
            momenta = {
                name: file[name][()].tolist()
                for name in ("q", "runner_up_q", "fluctuation_q")
                if name in file
            }
            return _scalars(file, version) | momenta | {"pairings": _pairings(file)}
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise DamagedFile(f"{path}: not an analysis file, or damaged; run `frgcore analyze` again") from error


def _pairings(file: h5py.File) -> dict[str, float]:
    """A cluster has none, and nor has a file before version 4."""
    if "pairing_irrep" not in file:
        return {}
    return dict(zip(file["pairing_irrep"].asstr()[()], file["pairing_eigenvalue"][()].tolist()))


def _scalars(file: h5py.File, version: int) -> dict[str, Any]:
    scalars = {}
    for convert, names in _TYPES.items():
        for name in names:
            scalars[name] = convert(file[name][()])
    for since, added in _ADDED.items():
        for name, blank in added.items():
            scalars[name] = _like(blank, file[name][()]) if version >= since else blank
    if "fluctuation" in file:
        scalars |= {name: _like(blank, file[name][()]) for name, (blank, _) in OBSERVABLES.items()}
    if not scalars["name"]:
        scalars["name"] = scalars["label"]
    return scalars


def _like(blank: Any, stored: Any) -> Any:
    return stored.decode() if isinstance(blank, str) else type(blank)(stored)
