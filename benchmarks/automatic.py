"""What `mesh: auto` costs, and the check of a fixed mesh."""

import time
from typing import Any
from unittest.mock import patch

from cases import GRAPHENE, HUBBARD, KAGOME, NICKELATE, RASHBA, T2G, tufrg
from timing import command

import frgcore
from frgcore.flow import mesh_check
from frgcore.flow.trust import error_text

MODELS = {
    "Hubbard, incommensurate SDW": {"name": "hubbard", "U": 3.0, "filling": 0.44},
    "Hubbard, d-wave": HUBBARD,
    "Rashba": RASHBA,
    "graphene": GRAPHENE,
    "kagome": KAGOME | {"U": 5.0, "V": 0.5},
    "triangular": {"name": "triangular", "U": 4.0, "mu": 2.0},
    "bilayer nickelate": NICKELATE,
}
SHORT_BONDS = {
    "Hubbard, incommensurate SDW": [2.01],
    "Hubbard, d-wave": [2.01],
    "Rashba": [1.01],
    "graphene": [1.16],
    "kagome": [0.51],
    "triangular": [2.01, 1.01],
}
WEAKER, SPIN_ORBIT = {"U": 3.0, "J": 0.6}, {"spinful": True, "spin_orbit": 0.3}
SEVERAL_ORBITALS = {
    "kagome, 3 sites; 18², 1.01": tufrg(KAGOME, 18, "auto", 1.01),
    "t2g, 3 orbitals; 16², 1.01": tufrg(T2G | WEAKER, 16, "auto", 1.01),
    "t2g at U = 4": tufrg(T2G, 16, "auto", 1.01),
    "bilayer nickelate, 4 orbitals; 16², 1.01": tufrg(NICKELATE, 16, "auto", 1.01),
    "t2g with spin-orbit coupling, 6 orbitals; 12², 0": tufrg(T2G | SPIN_ORBIT | WEAKER, 12, "auto", 0),
    "t2g with spin-orbit coupling at U = 4": tufrg(T2G | SPIN_ORBIT, 12, "auto", 0),
}
DOPED = {"name": "hubbard", "t_prime": -0.2, "U": 3.0, "mu": -0.6}
RIBBON, CLUSTER = (
    {"supercell": [1, 40], "boundary": ["infinite", "open"]},
    {"supercell": [12, 12], "boundary": "open"},
)
LARGE_CELLS = {
    "3 × 3 supercell": tufrg(DOPED | {"supercell": [3, 3]}, 8, "auto", 1.01),
    "4 × 4 supercell": tufrg(DOPED | {"supercell": [4, 4]}, 6, "auto", 0),
    "ribbon": {"model": DOPED | RIBBON, "method": {"name": "tufrg", "mesh": [24], "bond_length": 0}},
    "cubic supercell": {
        "model": {"name": "cubic", "U": 4.0, "mu": 0.3, "supercell": [2, 2, 1]},
        "method": {"name": "tufrg", "mesh": [4, 4, 8], "bond_length": 0},
    },
    "cluster": {
        "model": {"name": "hubbard", "U": 3.0} | CLUSTER,
        "method": {"name": "tufrg", "bond_length": 0},
    },
}
WEAK = {"name": "hubbard", "t_prime": -0.1, "U": 2.0, "mu": -0.6}  # d-wave at 5e-7


def _seconds(point: dict[str, Any], repeats: int = 2) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):  # the first loads kernels and libraries
        began = time.perf_counter()
        result = frgcore.run(point)
        times.append(time.perf_counter() - began)
    return min(times), result


def _automatic(model: dict[str, Any], bond_length: float | str, **flow: float) -> dict[str, Any]:
    return {
        "model": model,
        "method": {"name": "tufrg", "mesh": "auto", "bond_length": bond_length},
        "flow": flow,
    }


def _unchecked(point: dict[str, Any]) -> dict[str, Any]:
    return point | {"method": point["method"] | {"skip_q_check": True}}


def _flow_and_check(point: dict[str, Any]) -> tuple[float, float]:
    """Seconds of a flow with its error bar, and of the check that ends it.

    Both come from one run, since two runs differ by as much as the check takes.
    """
    search, searches = mesh_check._search_between_momenta, []

    def timed_search(*arguments: Any) -> Any:
        searches.append(time.perf_counter())
        return search(*arguments)

    with patch.object(mesh_check, "_search_between_momenta", timed_search):
        began = time.perf_counter()
        frgcore.run(point)
        ended = time.perf_counter()
    checking = searches[0] if searches else ended
    return checking - began, ended - checking


def converged() -> None:
    """From a model alone to Λc with its error bar."""
    print("| Model | Longest bond | Λc | Time |\n|---|---|---|---|")
    for name, model in MODELS.items():
        frgcore.run(_automatic(model, 0.51, stop=0.01))  # loads kernels and libraries
        seconds, result = _seconds({"model": model}, repeats=1)
        scale = f"{result.critical_scale:.3g}{error_text(result.scale_error)}"
        print(f"| {name} | {result.vertex.peaks.longest_bond:.1f} | {scale} | {seconds:.1f} s |", flush=True)


def short_bonds() -> None:
    print("| Model, bond length | Time |\n|---|---|")
    for name, lengths in SHORT_BONDS.items():
        for length in lengths:
            print(f"| {name}, {length} | {_seconds(_automatic(MODELS[name], length))[0]:.2f} s |", flush=True)


def several_orbitals() -> None:
    print("| Model; mesh, bond length | Time | With `skip_q_check` |\n|---|---|---|")
    for name, point in SEVERAL_ORBITALS.items():
        (checked, _), (unchecked, _) = _seconds(point), _seconds(_unchecked(point), repeats=1)
        print(f"| {name} | {checked:.1f} s | {unchecked:.1f} s |", flush=True)


def large_cells() -> None:
    for name, point in LARGE_CELLS.items():
        frgcore.run(point)  # loads kernels and libraries
        flow, check = _flow_and_check(point)
        print(f"{name}: {flow:.1f} s, and {check / flow:+.0%} with the check", flush=True)


def depth() -> None:
    for stop in (1e-3, 1e-6, 1e-9):
        seconds, result = _seconds(_automatic(WEAK | {"U": 1.0}, 2.01, stop=stop))
        print(f"U = 1 down to {stop:g}: {seconds:.2f} s, {result}")
    run = command(_automatic(WEAK, 2.01, stop=1e-9))
    print(f"U = 2, the whole command: {run.seconds:.1f} s, {run.peak_mb:.0f} MB, {run.outcome}")
    run = command(_unchecked(tufrg(WEAK, 24, "auto", 2.01)))
    print(f"the same on 24²: {run.seconds:.1f} s, {run.peak_mb:.0f} MB, {run.outcome}")


def cost_of_the_check() -> None:
    points = {
        "Hubbard 24²": tufrg(HUBBARD, 24, "auto", 2.01),
        "Hubbard 32², a missed peak": tufrg(MODELS["Hubbard, incommensurate SDW"], 32, "auto", 2.01),
        "Rashba 16²": tufrg(RASHBA, 16, "auto", 1.5),
        "graphene 18²": tufrg(GRAPHENE, 18, "auto", 1.16),
    }
    for name, point in points.items():
        flow, check = min((_flow_and_check(point) for _ in range(5)), key=sum)
        print(f"{name}: {flow:.2f} s, and {check / flow:+.0%} with the check")
