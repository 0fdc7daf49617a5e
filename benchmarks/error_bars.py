"""How often does the error bar reach Λc with long bonds? `python benchmarks/error_bars.py [POINTS]`

Each random model runs with the automatic settings, with short bonds, and with short bonds on a fixed mesh.
"""

import json
import sys
from math import isnan, log, log1p

import numpy as np
from random_points import SHORT_BONDS, random_models

import frgcore

LONG_BONDS = {"hubbard": 5.01, "triangular": 4.6, "graphene": 2.4, "rashba": 2.3, "kagome": 1.35}
FLOW = {"stop": 1e-3}


def methods(lattice: str) -> dict[str, dict]:
    short = SHORT_BONDS[lattice]
    return {
        "automatic": {"mesh": "auto", "bond_length": "auto"},
        "short bonds": {"mesh": "auto", "bond_length": short},
        "short bonds, 24²": {"mesh": [24, 24], "bond_length": short},
        "long bonds": {"mesh": "auto", "bond_length": LONG_BONDS[lattice]},
    }


def measure(model: dict) -> dict[str, dict]:
    """Empty if the automatic flow does not diverge: it then has no error bar to test."""
    found = {}
    for name, method in methods(model["name"]).items():
        flow = {"stop": FLOW["stop"] / 30} if name == "long bonds" else FLOW
        result = frgcore.run({"model": model, "method": {"name": "tufrg", **method}, "flow": flow})
        if name == "automatic" and not result.diverged:
            break
        order = frgcore.analyze(result, methods=[])
        found[name] = {
            "scale": result.critical_scale,
            "error": result.scale_error,
            "parts": result.trust.errors,
        }
        found[name] |= {"label": order.label, "competing": order.competing, "resolved": result.resolved}
    return found


def summarise(points: list[dict[str, dict]]) -> None:
    print("| Settings | Points | Inside the bar | Inside twice the bar | Median bar | Median distance |")
    print("|---|---|---|---|---|---|")
    for name in list(methods("hubbard"))[:-1]:
        pairs = [(point[name], point["long bonds"]) for point in points if not isnan(point[name]["scale"])]
        distances = np.array([abs(log(ours["scale"] / truth["scale"])) for ours, truth in pairs])
        bars = np.array([log1p(ours["error"]) for ours, _ in pairs])
        counts = f"{len(pairs)} | {(distances <= bars).sum()} | {(distances <= 2 * bars).sum()}"
        medians = f"{np.expm1(np.median(bars)):.1%} | {np.expm1(np.nanmedian(distances)):.1%}"
        print(f"| {name} | {counts} | {medians} |")


if __name__ == "__main__":
    points = []
    for model in random_models(int(sys.argv[1]) if sys.argv[1:] else 45, seed=2):
        if found := measure(model):
            points.append(found)
            print(json.dumps({"model": model} | found), flush=True)
    summarise(points)
