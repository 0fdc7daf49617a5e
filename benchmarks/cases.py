"""The points that the benchmarks time."""

from typing import Any

HUBBARD = {"name": "hubbard", "t_prime": -0.25, "U": 3.0, "mu": -1.0}
RASHBA = {"name": "rashba", "t_prime": -0.15, "alpha": 0.1, "U": 3.0, "mu": -0.6816}
GRAPHENE = {"name": "graphene", "t_prime": 0.1, "U": 3.6, "mu": 0.8}
KAGOME = {"name": "kagome", "U": 3.0, "mu": 0.0}
T2G = {"name": "t2g", "t_prime": 0.3, "U": 4.0, "J": 0.8, "mu": 1.0}
T2G_SPIN_ORBIT = T2G | {"spinful": True, "spin_orbit": 0.3, "t_delta": 0.1, "U": 2.0, "J": 0.0}


def _nickelate() -> dict[str, Any]:
    """La3Ni2O7 under pressure, in eV: x²−y² and z² in each of two layers (Luo et al., arXiv:2305.15564)."""
    hoppings = [(0, 2, [0, 0], 0.005), (1, 3, [0, 0], -0.635)]
    for x, z, other_z in ((0, 1, 3), (2, 3, 1)):
        hoppings += [(x, x, [0, 0], 0.776), (z, z, [0, 0], 0.409)]
        for cell, sign in (([1, 0], 1), ([0, 1], -1)):
            hoppings += [(x, x, cell, -0.483), (z, z, cell, -0.110)]
            hoppings += [(x, z, cell, 0.239 * sign), (z, x, cell, 0.239 * sign)]
            hoppings += [(x, other_z, cell, -0.034 * sign), (other_z, x, cell, -0.034 * sign)]
        for cell in ([1, 1], [1, -1]):
            hoppings += [(x, x, cell, 0.069), (z, z, cell, -0.017)]
    return {
        "name": "tight_binding",
        "lattice": [[1, 0], [0, 1]],
        "positions": [[0, 0, 0.5], [0, 0, 0.5], [0, 0, -0.5], [0, 0, -0.5]],
        "hoppings": [{"i": i, "j": j, "R": cell, "t": t} for i, j, cell, t in hoppings],
        "U": 3.0,
        "J": 0.3,
        "mu": 0.0,
    }


NICKELATE = _nickelate()


def tufrg(model: dict[str, Any], size: int, refine: int | str, bond_length: float) -> dict[str, Any]:
    method = {"name": "tufrg", "mesh": [size, size], "refine": refine, "bond_length": bond_length}
    return {"model": model, "method": method}


def grid(model: dict[str, Any], size: int, refine: int) -> dict[str, Any]:
    return {"model": model, "method": {"name": "grid", "mesh": [size, size], "refine": refine}}


def euler(point: dict[str, Any], steps: int, start: float = 0.05, step: float = 1e-5) -> dict[str, Any]:
    return point | {"flow": {"integrator": "euler", "start": start, "step": step, "steps": steps}}


STEPS = {
    "TUFRG Hubbard 24², 15, 2.01": tufrg(HUBBARD, 24, 15, 2.01),
    "TUFRG Rashba 16², 9, 1.5": tufrg(RASHBA, 16, 9, 1.5),
    "TUFRG graphene 18², 9, 1.16": tufrg(GRAPHENE, 18, 9, 1.16),
    "TUFRG Hubbard 24², 15, 4.01": tufrg(HUBBARD, 24, 15, 4.01),
    "TUFRG kagome 18², 9, 1.51": tufrg(KAGOME, 18, 9, 1.51),
    "TUFRG Rashba 16², 9, 3.01": tufrg(RASHBA, 16, 9, 3.01),
    "TUFRG t2g with spin-orbit coupling 8², 5, 1.01": tufrg(T2G_SPIN_ORBIT, 8, 5, 1.01),
    "Grid Hubbard 10², 9": grid(HUBBARD, 10, 9),
    "Grid graphene 6², 1": grid(GRAPHENE, 6, 1),
}
