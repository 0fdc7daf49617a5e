"""How far is `frgcore plan` from a flow's time? `python benchmarks/estimates.py [FIRST LAST]`, on one thread.

Each seed gives one point. Those from 100 to 159 are the test; lower ones have set the factors of the solvers'
`needs.py`. results/estimates/ keeps the measured times.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from error_bars import FAMILIES, t2g
from materials import FIVE_ORBITALS

import frgcore
from frgcore.config.point import parse_point
from frgcore.model.build import build_model
from frgcore.solvers.checks import check_and_estimate

TEST_SEEDS = (100, 159)
START_SECONDS = 1.2  # of `frgcore flow`, which the estimate includes
FOLDER = Path("results/estimates")


def far_hops(rng: np.random.Generator) -> dict:
    """One band, or two, with a hopping over two to four lattice constants."""
    far, sites = int(rng.integers(2, 5)), int(rng.integers(1, 3))
    amplitudes = [(1, rng.choice([0.0, -1.0])), (far, -rng.uniform(0.5, 1))]
    hoppings = [
        {"R": cell, "i": i, "j": i, "t": t}
        for length, t in amplitudes
        for cell in ([length, 0], [0, length])
        for i in range(sites)
        if t
    ]
    hoppings += [{"R": [0, 0], "i": 0, "j": 1, "t": rng.uniform(0.3, 1)}] * (sites - 1)
    cell = {"lattice": [[1, 0], [0, 1]], "positions": [[0, 0, layer] for layer in range(sites)]}
    return {
        "name": "tight_binding",
        "hoppings": hoppings,
        "U": rng.uniform(2, 4),
        "filling": rng.uniform(0.35, 0.5),
    } | cell


def cubic(rng: np.random.Generator) -> dict:
    return {"name": "cubic", "U": rng.uniform(3, 5), "filling": rng.uniform(0.42, 0.5)}


def spin_orbit(rng: np.random.Generator) -> dict:
    return t2g(rng) | {"spinful": True, "spin_orbit": rng.uniform(0.1, 0.5)}


def five_orbitals(rng: np.random.Generator) -> dict:
    return FIVE_ORBITALS | {"U": rng.uniform(1, 2), "electrons": rng.uniform(5, 6.5)}


KINDS = (*dict.fromkeys(FAMILIES), far_hops, far_hops, cubic, spin_orbit, five_orbitals)
HEAVY = (spin_orbit, five_orbitals)  # they get short bonds, so that the sample takes minutes


def point_of(seed: int) -> dict:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    model = json.loads(json.dumps(kind(rng), default=float))
    short = 1.01 if kind in HEAVY else float(rng.choice([1.01, 2.01]))
    on_mesh = {"mesh": [6] * 3 if kind is cubic else [12, 12], "bond_length": 1.01}
    methods = [{"bond_length": short}, on_mesh] + [{}] * (0 if kind in HEAVY else 3)
    return {"model": model, "method": methods[rng.integers(len(methods))]}


def seconds_of(seed: int, point: dict) -> float:
    file = FOLDER / f"{seed}.json"
    if not file.exists() or json.loads(file.read_text())["point"] != point:
        began = time.process_time()
        result = frgcore.run(point)
        seconds = time.process_time() - began
        file.write_text(json.dumps({"point": point, "seconds": seconds, "result": str(result)}))
    return START_SECONDS + json.loads(file.read_text())["seconds"]


def estimate_of(point: dict) -> float:
    parsed = parse_point(point)
    return check_and_estimate(build_model(parsed.model), parsed.method, parsed.flow).core_seconds


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or TEST_SEEDS)
    FOLDER.mkdir(parents=True, exist_ok=True)
    frgcore.run({"model": {"name": "graphene", "U": 5.0, "mu": 1.0}})  # loads kernels and libraries
    ratios = []
    for seed in range(first, last + 1):
        point = point_of(seed)
        seconds, estimate = seconds_of(seed, point), estimate_of(point)
        ratios.append(estimate / seconds)
        kind = KINDS[seed % len(KINDS)].__name__
        print(f"{seed} {kind} {point['method']}: {seconds:.1f} s, estimated {estimate:.1f} s", flush=True)
    within = sum(1 / 3 <= ratio <= 3 for ratio in ratios)
    print(f"{within} of {len(ratios)} within a factor 3; ratios from {min(ratios):.2f} to {max(ratios):.1f}")
