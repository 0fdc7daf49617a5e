"""How often does the error bar reach a far tighter flow? `python benchmarks/error_bars.py [FIRST LAST]`

Each seed gives one model, which is drawn again until it orders. The seeds from 100 to 159 are the test. Those
below 100 have set the factors of frgcore/flow/trust.py. A tight flow takes a minute or two and up to 6 GB, so
results/error_bars/ keeps them, and several copies of this script can share the work.
"""

import json
import sys
from math import log, log1p
from pathlib import Path

import numpy as np

import frgcore

TEST_SEEDS = (100, 159)
TIGHT = 0.01
STOP = 1e-6  # the default, since all these models have t = 1
FOLDER = Path("results/error_bars")


def square(rng: np.random.Generator) -> dict:
    t_prime = rng.uniform(-0.5, 0)
    mu = 4 * t_prime + rng.uniform(-0.25, 0.25)
    return {"name": "hubbard", "t_prime": t_prime, "U": rng.uniform(2.5, 4), "mu": mu}


def doped(rng: np.random.Generator) -> dict:
    t_prime = rng.uniform(-0.35, -0.05)
    mu = 4 * t_prime + rng.choice([-1, 1]) * rng.uniform(0.1, 0.45)
    return {"name": "hubbard", "t_prime": t_prime, "U": rng.uniform(2.5, 3.5), "mu": mu}


def extended(rng: np.random.Generator) -> dict:
    values = {"t_prime": rng.uniform(-0.3, 0), "U": rng.uniform(-2, 3), "V": rng.uniform(-0.6, 1)}
    return {"name": "hubbard", "filling": rng.uniform(0.35, 0.55)} | values


def triangular(rng: np.random.Generator) -> dict:
    return {"name": "triangular", "U": rng.uniform(3.5, 5), "mu": 2 + rng.uniform(-0.15, 0.15)}


def graphene(rng: np.random.Generator) -> dict:
    t_prime = rng.uniform(0, 0.1)
    mu = 1 - 2 * t_prime + rng.uniform(-0.06, 0.06)
    return {"name": "graphene", "t_prime": t_prime, "U": rng.uniform(3.4, 4.5), "mu": mu}


def kagome(rng: np.random.Generator) -> dict:
    return {
        "name": "kagome",
        "U": rng.uniform(3, 6),
        "V": rng.uniform(0, 1.5),
        "mu": rng.uniform(-0.05, 0.05),
    }


def rashba(rng: np.random.Generator) -> dict:
    t_prime = rng.uniform(-0.25, 0)
    values = {"t_prime": t_prime, "alpha": rng.uniform(0.05, 0.4), "U": rng.uniform(3, 4)}
    return {"name": "rashba", "mu": 4 * t_prime + rng.uniform(-0.3, 0.3)} | values


def bilayer(rng: np.random.Generator) -> dict:
    values = {"t_perp": rng.uniform(0.3, 2.2), "t_prime": rng.uniform(-0.2, 0), "U": rng.uniform(3, 5)}
    return {"name": "bilayer", "filling": rng.uniform(0.44, 0.5)} | values


def emery(rng: np.random.Generator) -> dict:
    values = {
        "t_prime": rng.uniform(0.2, 0.6),
        "charge_transfer": rng.uniform(1, 2.5),
        "U": rng.uniform(3, 5),
    }
    return {"name": "emery", "U_p": 0, "electrons": rng.uniform(4.8, 5.1)} | values


def t2g(rng: np.random.Generator) -> dict:
    values = {"t_prime": rng.uniform(0.1, 0.4), "t_delta": 0.1, "U": rng.uniform(2.5, 3.5)}
    return {"name": "t2g", "J": rng.uniform(0.2, 0.6), "electrons": rng.uniform(2.8, 4)} | values


FAMILIES = (square, doped, extended, triangular, rashba, doped, graphene, bilayer, square, emery, kagome, t2g)


def measure(model: dict, method: dict) -> dict:
    result = frgcore.run({"model": model, "method": method})
    order = frgcore.analyze(result, methods=[])
    flagged = order.competing or not result.resolved
    found = {"scale": result.critical_scale, "error": result.scale_error, "parts": result.trust.errors}
    several = result.model.orbitals > 1
    return found | {"kind": order.kind, "name": order.name, "flagged": flagged, "several_orbitals": several}


def point_of(seed: int) -> dict:
    rng, family, file = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)], FOLDER / f"{seed}.json"
    while True:
        drawn = family(rng).items()
        model = {key: value if isinstance(value, str) else round(float(value), 3) for key, value in drawn}
        if (default := measure(model, {}))["kind"] != "none":
            break
    kept = json.loads(file.read_text()) if file.exists() else {}
    tight = kept["tight"] if kept.get("model") == model else measure(model, {"accuracy": TIGHT})
    point = {"seed": seed, "model": model, "default": default, "tight": tight}
    file.write_text(json.dumps(point))
    return point


def summarise(points: list[dict]) -> None:
    groups = {
        "all": points,
        "superconductors": [point for point in points if point["default"]["kind"] == "SC"],
        "several orbitals, or spin-orbit coupling": [p for p in points if p["default"]["several_orbitals"]],
    }
    print("| Points | Number | Inside the bar | Median bar | Median distance | New name | Without a flag |")
    print("|---|---|---|---|---|---|---|")
    for name, group in groups.items():
        pairs = [(point["default"], point["tight"]) for point in group]
        distances = np.array([abs(log(ours["scale"] / tight["scale"])) for ours, tight in pairs])
        bars = np.array([log1p(ours["error"]) for ours, _ in pairs])
        # Where the tight flow has no order, the bar must reach below its end.
        inside = [log(ours["scale"] / STOP) for ours, _ in pairs] <= bars
        inside = np.where(np.isnan(distances), inside, distances <= bars)
        flags = [ours["flagged"] for ours, tight in pairs if ours["name"] != tight["name"]]
        medians = f"{np.expm1(np.median(bars)):.1%} | {np.expm1(np.nanmedian(distances)):.1%}"
        counts = f"{len(pairs)} | {inside.sum()}"
        print(f"| {name} | {counts} | {medians} | {len(flags)} | {flags.count(False)} |")


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or TEST_SEEDS)
    FOLDER.mkdir(parents=True, exist_ok=True)
    points = []
    for seed in range(first, last + 1):
        points.append(point_of(seed))
        print(json.dumps(points[-1]), flush=True)
    summarise(points)
