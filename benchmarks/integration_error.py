"""How far does `flow.tolerance` move Λc, and does the error bar's part `integration` cover that?

Seeded random models run on the automatic mesh and on a fixed one, against the same flow at a tight tolerance.
"""

import numpy as np
from random_points import SHORT_BONDS, random_models

import frgcore
from frgcore.flow.trust import integration_error

TOLERANCES, TIGHT = (1e-2, 1e-3, 1e-4, 1e-5), 1e-7
REGULATORS = ("sharp", "omega", "temperature")


def critical_scale(model: dict, mesh: list[int] | str, regulator: str, tolerance: float) -> float:
    method = {"name": "tufrg", "mesh": mesh, "bond_length": SHORT_BONDS[model["name"]], "skip_q_check": True}
    flow = {"stop": 0.005, "regulator": regulator, "tolerance": tolerance}
    return frgcore.run({"model": model, "method": method, "flow": flow}).critical_scale


def main() -> None:
    print("| Mesh | `tolerance` | Flows | Median | Largest | `integration` |\n|---|---|---|---|---|---|")
    for mesh in ("auto", [12, 12]):
        rows = []
        for number, model in enumerate(random_models(20, seed=3)):
            regulator = REGULATORS[number % len(REGULATORS)]
            if not np.isnan(tight := critical_scale(model, mesh, regulator, TIGHT)):
                rows.append([critical_scale(model, mesh, regulator, each) / tight for each in TOLERANCES])
        for tolerance, shifts in zip(TOLERANCES, abs(np.log(rows)).T):
            found = f"{np.median(shifts):.1e} | {shifts.max():.1e} | {integration_error(tolerance):.1e}"
            print(f"| {mesh} | {tolerance:g} | {len(shifts)} | {found} |", flush=True)


if __name__ == "__main__":
    main()
