"""The dynamic solver's time and memory, with the settings that it chooses, beside the estimates."""

import timing

from frgcore.config.point import parse_point
from frgcore.model.build import build_model
from frgcore.solvers.checks import check_and_estimate

SQUARE = {"name": "hubbard", "U": 2.0, "filling": 0.5}
TWO_ORBITALS = {
    "name": "tight_binding",
    "lattice": [[1, 0], [0, 1]],
    "atoms": [{"element": "Fe", "orbitals": ["dxz", "dyz"]}],
    "slater_koster": [{"shell": 1, "dd_pi": -1.0, "dd_delta": -0.3}, {"shell": 2, "dd_pi": -0.2}],
    "U": 2.0,
    "J": 0.3,
    "filling": 0.45,
}
POINTS = {
    "square, U = 2, T = 0.2": (SQUARE, 0.2),
    "the same, T = 0.4": (SQUARE, 0.4),
    "the same, T = 0.1": (SQUARE, 0.1),
    "two orbitals with Hund's coupling, T = 0.25": (TWO_ORBITALS, 0.25),
    "Rashba, T = 0.25": ({"name": "rashba", "U": 2.0, "alpha": 0.3, "filling": 0.4}, 0.25),
    "t2g, T = 0.25": ({"name": "t2g", "U": 2.0, "J": 0.3, "filling": 0.6}, 0.25),
}


def solutions() -> None:
    print("| Model | Time of `frgcore flow` | Memory | Estimate | Outcome |\n|---|---|---|---|---|")
    for name, (model, temperature) in POINTS.items():
        point = {"model": model, "method": {"name": "dynamic", "temperature": temperature}}
        run, parsed = timing.command(point), parse_point(point)
        cost = check_and_estimate(build_model(parsed.model), parsed.method, parsed.flow)
        estimate = f"{cost.core_seconds:.0f} s, {cost.memory_mb:.0f} MB"
        print(
            f"| {name} | {run.seconds:.0f} s | {run.peak_mb:.0f} MB | {estimate} | {run.outcome} |",
            flush=True,
        )
