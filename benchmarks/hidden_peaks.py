"""Does one band's peak hide another's? Seeded pairs of square lattices that order at nearly the same scale.

The two share a cell and nothing else, and only the spin ladder flows. So the pair must order where the first
of them does alone. A fixed mesh runs too, which must come within 5% of that or be flagged.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import frgcore
from frgcore.flow.result import Result

STOP, DIVERGE_AT, WEAK = 0.05, 50.0, 0.2
SIDE = 12


class Band(NamedTuple):
    level: float
    nearest: float
    diagonal: float
    U: float


def ladder_point(bands: list[Band], mesh: list[int] | str, stop: float = STOP) -> dict:
    hoppings = []
    for i, band in enumerate(bands):
        cells = [[0, 0], [1, 0], [0, 1], [1, 1], [1, -1]]
        values = [band.level, band.nearest, band.nearest, band.diagonal, band.diagonal]
        hoppings += [{"R": cell, "i": i, "j": i, "t": t} for cell, t in zip(cells, values)]
    model = {
        "name": "tight_binding",
        "lattice": [[1, 0, 0], [0, 1, 0]],
        "positions": [[0, 0, 3 * i] for i in range(len(bands))],
        "hoppings": hoppings,
        "interactions": [{"type": "kanamori", "sites": [i], "U": band.U} for i, band in enumerate(bands)],
        "mu": 0,
    }
    method = {"name": "tufrg", "mesh": mesh, "bond_length": 0, "channels": "C"}
    flow = {"start": 50, "stop": stop, "diverge_at": DIVERGE_AT}
    return {"model": model, "method": method, "flow": flow}


def spin_ladder(bands: list[Band], mesh: list[int] | str, stop: float = STOP) -> Result:
    return frgcore.run(ladder_point(bands, mesh, stop))


def random_band(rng: np.random.Generator, scale: float) -> Band:
    """One that orders near this scale. The ladder's sum is U / (1 − U χ), so a weak U measures χ."""
    t = rng.uniform(0.5, 1.8)
    band = Band(t * rng.uniform(-0.9, 0.9), -t, t * rng.uniform(-0.1, 0.2), WEAK)
    grown = float(spin_ladder([band], [48, 48], stop=scale).history["spin_eigenvalue"][-1])
    susceptibility = 1 / WEAK - 1 / (WEAK + grown)
    return band._replace(U=1 / (susceptibility + 1 / DIVERGE_AT))


def random_pairs(count: int) -> Iterator[list[Band]]:
    rng = np.random.default_rng(1)
    for _ in range(count):
        scale = STOP * rng.uniform(1.2, 2.5)
        yield [random_band(rng, scale * rng.uniform(0.85, 1.15)) for _ in range(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=100)
    pairs = parser.parse_args().pairs
    too_low, unflagged = 0, 0
    for bands in random_pairs(pairs):
        alone = max(spin_ladder([band], "auto").final_scale for band in bands)
        automatic, fixed = spin_ladder(bands, "auto"), spin_ladder(bands, [SIDE, SIDE])
        too_low += alone > 1.02 * automatic.final_scale
        unflagged += fixed.resolved and alone > 1.05 * fixed.final_scale
        print(f"alone {alone:.4f}, auto {automatic.final_scale:.4f}, {SIDE}² {fixed}", flush=True)
    print(f"Of {pairs} pairs, mesh: auto is more than 2% too low at {too_low}.")
    print(f"The {SIDE}² mesh is more than 5% too low and not flagged at {unflagged}.")


if __name__ == "__main__":
    main()
