"""The words on a point's sheet: its verdict, its parameters and its unit of energy."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frgcore.analysis.verdict import is_mixed
from frgcore.config.units import unit_of
from frgcore.flow.dynamic_result import DynamicResult
from frgcore.flow.result import Result
from frgcore.flow.trust import error_text
from frgcore.model.bands.zone import band_path
from frgcore.model.model import Model
from frgcore.model.spin import SPINLESS
from frgcore.model.symmetry.isometries import lattice_rotations
from frgcore.plot.coordinate import irrep_text, number_text, typeset, unit_text, value_text
from frgcore.plot.style import literal
from frgcore.plot.zone_axes import point_name

_METHODS = {"tufrg": "TUFRG", "grid": "grid FRG", "npatch": "$N$-patch FRG"}
_REGULATORS = {"sharp": "sharp cutoff", "omega": r"$\Omega$ cutoff", "temperature": "temperature flow"}
_STRENGTHS = ("U", "U_prime", "V", "J", "J_pair", "D", "along", "across", "g", "frequency")
_SYMBOLS = {"along": "D along", "across": "D across"}
_TERMS = {
    **{name: name.title() for name in ("hund", "kanamori", "coulomb", "holstein")},
    **{"dzyaloshinskii_moriya": "DM", "ssh": "SSH", "springs": "phonons from springs"},
}
_FILES = ("seedname", "hr_file", "file")
_LINE = 135  # characters
_SAME_MOMENTUM = 1e-6


def energy_unit(result: Result, data: xr.Dataset) -> str:
    """Empty if it is not known. `data` is the flow's analysis."""
    return str(data.attrs.get("unit", unit_of(result.point["model"])))


def headline(result: Result, data: xr.Dataset) -> str:
    """The verdict in one line. `data` is the flow's analysis."""
    unit = energy_unit(result, data)
    if "fluctuation" in data:
        return _of_solution(result, data, unit)
    if data.diverged:
        label, name = data.label.item(), data.get("name", data.label).item()
        order = _with_family(name, label)
        if data.get("accidental_nodes", False) and "nodal" not in name:
            order += " with nodes"
        scale = _energy(data.critical_scale.item(), unit) + error_text(float(data.get("scale_error", np.nan)))
        parts = [rf"{order} at $\Lambda_\mathrm{{c}}$ = {scale}"]
    else:
        parts = [rf"No instability above $\Lambda$ = {_energy(data.final_scale.item(), unit)}"]
        if "tendency" in data and data.tendency.item():
            parts.append(rf"tendency to {data.tendency.item()}, $\lambda$ = {data.tendency_eigenvalue:.2g}")
    if data.kind != "none" and data.q.size:
        parts.append(f"$q$ = {momentum_text(result.model, data.q.values)}")
        if data.irrep.item():
            parts.append(f"irrep {irrep_text(data.irrep.item())}")
    if data.degeneracy > 1:
        parts.append(f"{data.degeneracy.item()}-fold")
    if data.kind.item() in ("SC", "none") and is_mixed(share := float(data.get("singlet_share", np.nan))):
        parts.append(f"{share:.0%} singlet")
    if data.kind == "SDW" and (direction := str(np.array(data.get("moment_direction", "any")))) != "any":
        parts.append(f"moments: {direction}")
    return ",  ".join(parts)


def _of_solution(result: Result, data: xr.Dataset, unit: str) -> str:
    temperature = f"$T$ = {_energy(data.final_scale.item(), unit)}"
    label, name = data.fluctuation_label.item(), data.fluctuation.item()
    state = _with_family(name, label)
    if label and data.fluctuation_q.size:
        state += f",  $q$ = {momentum_text(result.model, data.fluctuation_q.values)}"
    if data.diverged:
        return f"{state},  diverges at or above {temperature}"
    if result.status != "converged":
        return f"No solution at {temperature} ({result.status})"
    if not label:
        return f"Nothing is enhanced at {temperature}"
    return (
        rf"Strongest fluctuation at {temperature}:  {state},  $\lambda$ = {data.fluctuation_eigenvalue:.3f}"
    )


def details(result: Result, data: xr.Dataset) -> list[str]:
    """Lines on what casts doubt on the verdict, and on the model, the method and the ordered state."""
    model_lines = _broken_into_lines(_model_items(result))
    return [
        *_warnings(data),
        *model_lines,
        _method(result, data),
        *_mean_field(data, energy_unit(result, data)),
    ]


def _broken_into_lines(items: list[str]) -> list[str]:
    lines = [""]
    for item in items:
        if len(lines[-1]) + len(item) > _LINE:
            lines.append("")
        lines[-1] += f"{item}  " if item.endswith(":") else f"{item},  "
    lines[-1] = lines[-1].rstrip(", ")
    return lines


def _warnings(data: xr.Dataset) -> list[str]:
    flags = {
        "UNRESOLVED": ~data.resolved,
        "another order competes": data.competing,
        f"strong coupling: {'this' if 'fluctuation' in data else 'one loop'} is a hint only": data.get(
            "strong_coupling", False
        ),
        "the lattice is unstable from the start": data.get("lattice_unstable", False),
        "the analyses disagree": data.disagreement,
        "$q$ was not checked": not data.get("q_checked", False),
    }
    raised = ";  ".join(name for name, flag in flags.items() if flag)
    return [f"({raised})"] if raised else []


def _model_items(result: Result) -> list[str]:
    model = result.point["model"]
    numbers = {
        key: value
        for key, value in model.items()
        if isinstance(value, float) and key not in ("mu", "fit_error")
    }
    shown = {key: value for key, value in numbers.items() if value} | model.get("parameters", {})
    items = [f"{literal(model['name'].replace('_', ' '))}:"]
    if result.model.spin == SPINLESS:
        items.append("spinless")
    items += [f"{typeset(key, {})} = {value_text(value)}" for key, value in shown.items()]
    strain = model.get("strain") or {}
    items += [
        f"{typeset(f'strain.{ij}', {})} = {value_text(v)}" for ij, v in strain.items() if len(ij) == 2 and v
    ]
    items += [literal(Path(model[key]).name) for key in _FILES if model.get(key)]
    if model.get("supercell"):
        items.append(f"supercell {value_text(str(model['supercell']))}")
    if not result.model.dimension:
        items.append(f"{result.model.sites} sites")
    # Terms that differ only in their bonds or legs are shown once.
    items += dict.fromkeys(_term_text(term) for term in model.get("interactions", []))
    mu = round(result.mu, 9) + 0  # without rounding noise around zero, and without −0
    if np.isfinite(mu):
        items.append(rf"$\mu$ = {value_text(float(f'{mu:.4g}'))}")
    if result.bare_model is not result.model or (
        result.status == "converged" and result.model.filling is None
    ):
        items.append(rf"with $\Sigma$ at a filling of {result.filling:.3f}")
    return items


def _term_text(term: dict[str, Any]) -> str:
    """As in "J = 0.3 (exchange, shell 1)"."""
    given = [key for key in _STRENGTHS if term.get(key)]
    strengths = ", ".join(f"{typeset(_SYMBOLS.get(key, key), {})} = {_numbers(term[key])}" for key in given)
    where = "" if term.get("shell") is None else f", shell {term['shell']}"
    kind = _TERMS.get(term["type"], term["type"].replace("_", " "))
    return f"{strengths} ({kind}{where})".lstrip()


def _numbers(value: Any) -> str:
    """A number or an expression, or lists of them in brackets."""
    if not isinstance(value, list):
        return value_text(value)
    if len(value) == 2:  # a complex number
        real, imaginary = map(value_text, value)
        return f"{real} + {imaginary}i".replace("+ −", "− ") if value[1] else real
    return f"({', '.join(map(_numbers, value))})"


def _method(result: Result, data: xr.Dataset) -> str:
    method: dict[str, Any] = result.point["method"]
    if isinstance(result, DynamicResult):
        order = "parquet" if method["loops"] == "converged" else f"{method['loops']}-loop flow"
        return f"dynamic, {order}:  {result.settings.replace(', ', ',  ')}"
    parts = []
    if "patches" in method:
        parts.append(f"{method['patches']} patches")
    elif method["mesh"] == "auto":
        parts.append("continuous $q$")
    elif method["mesh"]:
        parts.append(f"{'×'.join(map(str, method['mesh']))} momenta")
    if method["name"] == "tufrg":
        longest = np.fmax(data.bond_length.max(), data.get("longest_bond", 0)).item()  # riders reach further
        parts.append(f"bonds up to {longest:.3g}" if longest else "on-site bonds")
    regulator = result.point["flow"]["regulator"]
    parts.append(_REGULATORS.get(regulator, f"{regulator} regulator"))
    if len(method["channels"]) < len("PCD"):
        parts.append(f"only ${method['channels']}$ flows")
    return f"{_METHODS[method['name']]}:  {',  '.join(parts)}"


def _mean_field(data: xr.Dataset, unit: str) -> list[str]:
    status = data.mean_field.item() if "mean_field" in data else ""
    if not status:
        return []
    if status != "converged":
        return [f"mean field:  {status}"]
    gapped = data.spectrum == "gapped"
    parts = [data.form.item(), f"gap {_energy(data.gap.item(), unit)}"]
    parts.append(f"minimum {_energy(data.gap_minimum.item(), unit)}" if gapped else data.spectrum.item())
    parts.append(f"condensation energy {_energy(data.condensation_energy.item(), unit)}")
    if data.q.size:  # a cluster has no cells
        parts[-1] += " per cell"
    if np.isfinite(data.chern):
        parts.append(f"Chern number {value_text(data.chern.item())}")
    return [f"mean field:  {',  '.join(parts)}"]


def _energy(value: float, unit: str) -> str:
    return (number_text(value) + unit_text(unit)).replace("$$", "")


def momentum_text(model: Model, q: NDArray) -> str:
    """The name of its point in the zone, or else its reduced components."""
    components = ", ".join(value_text(round(each, 3) + 0) for each in q)
    return momentum_name(model, q, _SAME_MOMENTUM) or f"({components}) r.l.u."


def momentum_name(model: Model, q: NDArray, within: float) -> str:
    """Empty if no named point is so near."""
    star = q @ np.array(lattice_rotations(model.lattice))
    for name, point in band_path(model.lattice):
        distances = abs((star - point + 0.5) % 1 - 0.5).max(axis=1)  # up to reciprocal vectors
        if distances.min() < within:
            return point_name(name)
    return ""


def _with_family(name: str, label: str) -> str:
    return name if label in name else f"{label}: {name}"
