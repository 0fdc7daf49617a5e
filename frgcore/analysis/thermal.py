"""The verdict on a dynamic solution, and its numbers as the variables of a dataset."""

from dataclasses import replace
from math import nan

import numpy as np

from frgcore.analysis import evidence, fermi_gap
from frgcore.analysis.bond_basis import BondBasis
from frgcore.analysis.fluctuation import Fluctuation, Fluctuations, peak_mesh
from frgcore.analysis.gap import singlet_and_triplet
from frgcore.analysis.mean_field.ordered import NOT_APPLICABLE
from frgcore.analysis.order import Order, provenance
from frgcore.analysis.symmetry.mode import member
from frgcore.analysis.verdict import OBSERVABLES, blank_verdict
from frgcore.basis.bonds import Bonds
from frgcore.basis.group import Group
from frgcore.config.analysis import Analysis
from frgcore.flow.dynamic_result import DynamicResult
from frgcore.solvers.dynamic.quasiparticles import moved_model
from frgcore.solvers.dynamic.response import kinds_of

_FROM_RESULT = ("critical_scale", "final_scale", "resolved_scale", "diverged", "resolved", "status", "mu")
_CLOSE = 0.7  # of the strongest χ / χ⁰ − 1: from here on another kind competes
_DIGITS = 12  # so that a pure singlet has a share of exactly 1


def find_fluctuation(result: DynamicResult, settings: Analysis) -> Order:
    """The order is "none" unless a susceptibility has diverged. Then it is the fluctuation that did."""
    solution, layout = result.solution, result.vertex.layout()
    group, bonds = Group.restore(layout), Bonds.restore(layout, "bond")
    fluctuations = Fluctuations(solution, bonds, group.mesh.momenta[group.irreducible])
    ranking, nowhere = fluctuations.ranking(), (nan,) * result.model.dimension
    strongest = fluctuations.named(ranking[0]) if ranking else None
    gains = [1 / (1 - fluctuations.eigenvalues[kind]) - 1 for kind in ranking]
    rival = fluctuations.named(ranking[1]).label if len(gains) > 1 and gains[1] > _CLOSE * gains[0] else ""
    nothing = Fluctuation("none", "none", "none", nowhere, "", 0, nan)
    order = strongest if strongest and result.diverged else nothing
    if strongest and not result.converged:
        strongest = replace(strongest, eigenvalue=nan)
    verdict = {name: getattr(order, name) for name in ("kind", "label", "name", "irrep", "degeneracy")}
    verdict |= {"competing": bool(rival), "disagreement": False, "accidental_nodes": False}

    variables = blank_verdict() | verdict | {name: getattr(result, name) for name in _FROM_RESULT}
    variables |= {"q": ("component", np.array(order.q)), "q_checked": True, "doubts": " ".join(result.doubts)}
    variables |= {
        "runner_up": rival,
        "shortfall": result.trust.shortfall,
        "strong_coupling": result.strong_coupling,
    }
    variables |= {"longest_bond": bonds.lengths.max(), "position": (("site", "xyz"), result.model.positions)}
    variables |= {"mean_field": NOT_APPLICABLE} if "mean_field" in settings.methods else {}
    variables |= {name: blank for name, (blank, _) in OBSERVABLES.items()} | _of_fluctuation(
        strongest, nowhere
    )
    pairings: dict[str, float] = {}
    if result.converged:
        variables |= _numbers(result) | _quasiparticles(result)
        variables["fluctuation_eigenvalue_error"] = result.errors["eigenvalue"]
        eigenvalues = fluctuations.eigenvalues
        variables |= {"order": list(eigenvalues), "leading_eigenvalue": ("order", list(eigenvalues.values()))}
        if solution.pairings:
            pairings = dict(zip(solution.pairings.irreps, solution.pairings.eigenvalues.tolist()))
            variables |= _pairs(result, settings)
    return Order(
        **verdict,
        q=order.q,
        tendency=None,
        pairings=pairings,
        singlet_share=variables["singlet_share"],
        state=None,
        fluctuation=strongest,
        _variables=variables,
        _attributes=provenance(result, settings),
    )


def _of_fluctuation(found: Fluctuation | None, nowhere: tuple[float, ...]) -> evidence.Variables:
    variables: evidence.Variables = {"fluctuation_q": ("component", np.array(found.q if found else nowhere))}
    if found:
        variables |= {
            f"fluctuation_{name}": getattr(found, name) for name in ("kind", "label", "irrep", "eigenvalue")
        }
        variables["fluctuation"] = found.name
    return variables


def _numbers(result: DynamicResult) -> evidence.Variables:
    solution, errors = result.solution, result.errors
    variables: evidence.Variables = {
        "part": ["real", "imag"],
        "pairing_eigenvalue_error": errors.get("pairing_eigenvalue", nan),
    }
    for name in ("filling", "double_occupancy", "energy"):
        variables |= {name: getattr(result, name), f"{name}_error": errors.get(name, nan)}
    mesh = solution.torus.mesh
    axes = [f"q{d + 1}" for d in range(len(mesh.shape))]
    variables |= {name: np.arange(side) / side for name, side in zip(axes, mesh.shape)}
    for kind in kinds_of(solution.model):
        largest = solution.response.leading(kind, peak_mesh(solution)).max()
        variables |= {f"chi_{kind}_max": largest, f"chi_{kind}_max_error": largest * errors[f"chi_{kind}"]}
        chi = solution.response.between_sites(kind, mesh, 0)
        mean = np.einsum("qmimj->qij", chi) / chi.shape[1]
        variables[f"chi_{kind}"] = evidence.complex_variable(
            (*axes, "site", "site2"), mean.reshape(mesh.shape + mean.shape[1:])
        )
    return variables


def _quasiparticles(result: DynamicResult) -> evidence.Variables:
    """Their means over the Fermi surface. They are NaN if some part of it has none."""
    if not result.model.dimension or not (found := result.quasiparticles()).sizes["point"]:
        return {}
    names = {"quasiparticle_weight": "weight", "scattering_rate": "scattering_rate"}
    return {
        name + part: found[own + part].values @ found.density_of_states.values
        for name, own in names.items()
        for part in ("", "_error")
    }


def _pairs(result: DynamicResult, settings: Analysis) -> evidence.Variables:
    solution = result.solution
    pairings = solution.pairings
    assert pairings
    variables: evidence.Variables = {
        "pairing_irrep": list(pairings.irreps),
        "pairing_eigenvalue": ("pairing_irrep", pairings.eigenvalues),
        "pairing_degeneracy": ("pairing_irrep", pairings.degeneracies),
    }
    if not len(gaps := pairings.gaps_of(0)):
        return variables
    basis = BondBasis(solution.model, pairings.bonds, solution.torus.mesh)
    weights = (abs(singlet_and_triplet(basis, gaps)) ** 2).sum(axis=(0, 1))
    variables["singlet_share"] = float((weights[0] / weights.sum()).round(_DIGITS))
    if "gap" in settings.methods:
        basis.model = moved_model(solution)  # it has the same symmetry
        variables |= fermi_gap.on_fermi_surface(basis, member(gaps), basis.rewriting)
    return variables
