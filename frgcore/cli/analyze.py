"""`frgcore analyze` and `frgcore sheet`: name the order of a stored flow, and draw the evidence."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgcore.errors import InputError

if TYPE_CHECKING:
    from frgcore.analysis.order import Order
    from frgcore.flow.result import Result


def register(commands: Any) -> None:
    parser = commands.add_parser("analyze", help="name the order of a stored flow")
    parser.add_argument("flow", type=Path, metavar="FLOW.h5")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="ANALYSIS.nc", help="store the verdict and evidence"
    )
    parser.add_argument("--settings", default="{}", metavar="JSON", help='such as \'{"methods": ["gap"]}\'')
    parser.set_defaults(run=_analyze)

    parser = commands.add_parser("sheet", help="draw a flow, its susceptibilities and its order on one page")
    parser.add_argument("flow", type=Path, metavar="FLOW.h5")
    parser.add_argument("--analysis", type=Path, metavar="ANALYSIS.nc", help="computed afresh if left out")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="SHEET.png", help=".png, .pdf or .svg"
    )
    parser.add_argument("--unit", help="of the energies, in place of the model's")
    parser.set_defaults(run=_sheet)


def _analyze(options: argparse.Namespace) -> None:
    from frgcore.analysis import order_of
    from frgcore.analysis.verdict import write_order
    from frgcore.config.analysis import Analysis
    from frgcore.config.validate import validate
    from frgcore.flow.loading import load

    try:
        settings = validate(Analysis, json.loads(options.settings), "--settings")
    except json.JSONDecodeError as error:
        raise InputError(f'--settings is not JSON ({error}); write it like {{"methods": ["gap"]}}') from None
    if options.output and options.output.resolve() == options.flow.resolve():
        raise InputError(
            f"{options.output}: that is the flow itself; give -o another name, such as analysis.nc"
        )
    result = load(options.flow)
    order = order_of(result, settings)
    if options.output:
        write_order(order, options.output)
    print(_describe_solution(order) if "fluctuation" in order._variables else _describe(result, order))


def _describe_solution(order: "Order") -> str:
    from math import isnan

    from frgcore.analysis.verdict import OBSERVABLES

    data, lines = order._variables, repr(order).split("; ")
    for name in OBSERVABLES:
        if f"{name}_error" in OBSERVABLES and not isnan(data[name]):
            lines.append(f"{name}: {data[name]:.5g} ± {data[f'{name}_error']:.1g}")
    if attractive := _attractive(order):
        lines.append(f"pairings: {attractive}")
    return "\n".join(lines)


def _attractive(order: "Order") -> str:
    return ", ".join(
        f"{irrep or 'any irrep'} {value:.3g}" for irrep, value in order.pairings.items() if value
    )


def _describe(result: "Result", order: "Order") -> str:
    import numpy as np

    from frgcore.analysis.verdict import is_mixed
    from frgcore.flow.trust import error_text
    from frgcore.flow.validity import STRONG_COUPLING

    data = order._variables
    if not result.diverged:
        lines = [f"none: no instability above Λ = {result.final_scale:.4g} (ended by: {result.status})"]
        if tendency := order.tendency:
            lines.append(
                f"tendency: {tendency.label}, irrep {tendency.irrep or 'undefined'}, eigenvalue "
                f"{tendency.eigenvalue:.3g}, which would diverge at Λ = {tendency.scale:.2g}"
            )
    elif order.kind == "none":
        lines = [f"undetermined: what diverges at Λ = {result.final_scale:.4g} is no order"]
    else:
        momentum = f", q = ({', '.join(f'{each:.4g}' for each in order.q)})" if order.q else ""
        lines = [
            f"{order.label} at Λc = {result.critical_scale:.4g}{error_text(result.scale_error)}",
            f"kind {order.kind}{momentum}, irrep {order.irrep or 'undefined'}, degeneracy {order.degeneracy}",
        ]
    if order.name != order.label:
        lines.append(f"name: {order.name}")
    if order.accidental_nodes:
        lines.append("the gap has accidental nodes")
    if is_mixed(order.singlet_share):
        lines.append(f"singlet share of the leading pairing: {order.singlet_share:.2f}")
    if data["runner_up"]:
        lines.append(f"runner-up: {data['runner_up']}, eigenvalue {data['runner_up_eigenvalue']:.3g}")
    if data["moment_direction"] not in ("", "any"):
        lines.append(f"direction of the moments: {data['moment_direction']}")
    if not np.isnan(order.phonon_frequency):
        lines.append(
            f"softest phonon: {order.phonon_frequency:.3g}, from {data['bare_phonon_frequency']:.3g}"
        )
    if order.lattice_unstable:
        lines.append("the lattice is unstable from the start")
    if not np.isnan(data["moved_filling"]):
        lines.append(f"with the self-energy: mu {data['mu']:.5g}, filling {data['moved_filling']:.3f}")
    if order.state:
        lines.append(f"mean field: {order.state}")
    eigenvalues = data["peak_eigenvalue" if "peak_eigenvalue" in data else "eigenvalue"][1]
    tops = {kind: np.nanmax(values) for kind, values in zip(data["order"], eigenvalues)}
    lines.append("leading eigenvalues: " + ", ".join(f"{kind} {top:.3g}" for kind, top in tops.items()))
    if attractive := _attractive(order):
        lines.append(f"pairings: {attractive}")
    if order.competing:
        lines.append("competing: another kind of order is close")
    if order.disagreement and order.kind != "none":
        names = {
            "element_kind": "elements",
            "chi_leading_kind": "susceptibility",
            "gap_irrep": "gap equation",
        }
        found = [f"{method} {data[name]}" for name, method in names.items() if name in data]
        lines.append("the analyses disagree: " + ", ".join(found))
    lines += [f"unresolved: {doubt}" for doubt in result.doubts]
    lines += filter(None, [result.trust.shortfall, STRONG_COUPLING if result.strong_coupling else ""])
    if not result.q_checked:
        lines.append("q was not checked: a peak between the mesh's momenta could change the order")
    return "\n".join(lines)


def _sheet(options: argparse.Namespace) -> None:
    import xarray as xr

    from frgcore.analysis import analyze
    from frgcore.analysis.verdict import read_verdict
    from frgcore.flow.loading import load
    from frgcore.plot.sheet import draw

    result = load(options.flow)
    if options.analysis is None:
        dataset = analyze(result).dataset
    else:
        read_verdict(options.analysis)
        dataset = xr.load_dataset(options.analysis, engine="h5netcdf")
        if dataset.final_scale != result.final_scale or dataset.sizes["site"] != result.model.sites:
            raise InputError(f"{options.analysis}: not the analysis of {options.flow}")
    draw(
        result, dataset if options.unit is None else dataset.assign_attrs(unit=options.unit), [options.output]
    )
