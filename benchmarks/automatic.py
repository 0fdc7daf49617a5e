"""What `mesh: auto` costs, and the check of a fixed mesh."""

import time
from typing import Any

from cases import GRAPHENE, HUBBARD, RASHBA, tufrg
from timing import command

import frgcore

AGAINST_UNIFORM = {
    "Hubbard, incommensurate SDW": ({"name": "hubbard", "U": 3.0, "filling": 0.44}, 2.01),
    "Hubbard, d-wave": (HUBBARD, 2.01),
    "Rashba": (RASHBA, 1.01),
    "graphene": (GRAPHENE, 1.16),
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


def against_uniform() -> None:
    for name, (model, bond_length) in AGAINST_UNIFORM.items():
        ours, result = _seconds(_automatic(model, bond_length))
        theirs, uniform = _seconds(_unchecked(tufrg(model, 120, "auto", bond_length)), repeats=1)
        whole, _ = _seconds({"model": model}, repeats=1)
        print(
            f"{name}: {ours:.2f} s, and {theirs:.1f} s on 120²: {theirs / ours:.1f}×; Λc differs by "
            f"{result.critical_scale / uniform.critical_scale - 1:+.1%}. With automatic bonds, {whole:.1f} s"
        )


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
        "Hubbard 32², a missed peak": tufrg(
            AGAINST_UNIFORM["Hubbard, incommensurate SDW"][0], 32, "auto", 2.01
        ),
        "Rashba 16²": tufrg(RASHBA, 16, "auto", 1.5),
        "graphene 18²": tufrg(GRAPHENE, 18, "auto", 1.16),
    }
    for name, point in points.items():
        (checked, _), (unchecked, _) = _seconds(point), _seconds(_unchecked(point))
        print(f"{name}: {unchecked:.2f} s, and {checked / unchecked - 1:+.0%} with the check")
