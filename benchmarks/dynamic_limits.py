"""How far the dynamic solver can be trusted: `python benchmarks/dynamic_limits.py coupling|errors`.

`coupling` sets it beside exact diagonalisation as U grows, and `errors` its estimates beside a tighter run.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import frgcore

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/dynamic"))
from diagonalised import Cluster  # noqa: E402

KINDS = ("spin", "charge", "pairing")
LONG_BONDS = {"hubbard": 2.9, "triangular": 2.1, "chain": 8, "graphene": 1.6}  # of the tighter run


def solve(model: dict, temperature: float, **method: object) -> Any:
    return frgcore.run({"model": model, "method": {"name": "dynamic", "temperature": temperature, **method}})


def coupling() -> None:
    print("| U / t | Flag | Spin χ | Charge χ | Im Σ(πT) | Double occupancy |\n|---|---|---|---|---|---|")
    for u in (1, 2, 3):
        ring = {"name": "chain", "supercell": [4], "boundary": "periodic", "U": u, "mu": u / 2}
        ours, exact = solve(ring, 0.5, bond_length="all", tolerance=1e-3), Cluster(ring, 0.5)
        pairs = [(ours.susceptibility(kind, [[]])[0], exact.susceptibility(kind)) for kind in KINDS[:2]]
        off = [np.linalg.eigvalsh(first)[-1] / np.linalg.eigvalsh(second)[-1] - 1 for first, second in pairs]
        off.append(ours.self_energy([[]])[0, 0, 0].imag / exact.self_energy()[0, 0].imag - 1)
        off.append(ours.double_occupancy / exact.double_occupancy - 1)
        cells = [str(u), "yes" if ours.strong_coupling else "no", *(f"{each:+.1%}" for each in off)]
        print(f"| {' | '.join(cells)} |", flush=True)


def random_point(seed: int) -> tuple[dict, float]:
    random = np.random.default_rng(seed)
    name = list(LONG_BONDS)[seed % len(LONG_BONDS)]
    model = {"name": name, "t_prime": random.uniform(-0.3, 0.3), "filling": random.uniform(0.2, 0.6)}
    model["U"] = random.uniform(1, 2.5) * (-1 if seed % 3 == 2 else 1)
    if seed % 5 == 0:
        model["V"] = random.uniform(0.1, 0.4)
    if seed % 5 == 1:
        model["interactions"] = [{"type": "holstein", "g": random.uniform(0.3, 0.6), "frequency": 1.0}]
    return model, random.uniform(0.2, 0.35)


def errors(points: int = 4) -> None:
    """Each distance from the tighter run, over its estimate."""
    ratios = []
    for model, temperature in map(random_point, range(points)):
        usual = solve(model, temperature)
        tight = solve(
            model, temperature, tolerance=0.005, bond_length=LONG_BONDS[model["name"]], core_minutes=3
        )
        q = np.random.default_rng(0).random((400, usual.model.dimension))
        off = {
            name: abs(getattr(usual, name) - getattr(tight, name)) for name in ("energy", "double_occupancy")
        }
        off["self_energy"] = abs(usual.self_energy(q) - tight.self_energy(q)).max()
        for kind in KINDS:
            ours, theirs = (
                np.linalg.eigvalsh(each.susceptibility(kind, q))[:, -1] for each in (usual, tight)
            )
            off[f"chi_{kind}"] = abs(ours - theirs).max() / theirs.max()
        ratios.append([distance / usual.errors[name] for name, distance in off.items()])
        print(
            model,
            f"T = {temperature:.2f}",
            usual.settings,
            tight.settings,
            np.round(ratios[-1], 2),
            sep="\n  ",
            flush=True,
        )
    print(f"{np.sum(np.array(ratios) <= 1)} of {np.size(ratios)} within their estimate")
    print(f"median ratio {np.median(ratios):.2f}, largest {np.max(ratios):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=["coupling", "errors"])
    {"coupling": coupling, "errors": errors}[parser.parse_args().section]()
