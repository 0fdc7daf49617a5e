"""Seeded random models near a van Hove filling, where most of them order, with bonds that suit each."""

import numpy as np

# The share of each lattice in every ten points.
LATTICES = ["hubbard"] * 4 + ["triangular"] * 2 + ["graphene"] * 2 + ["rashba", "kagome"]
SHORT_BONDS = {"hubbard": 2.01, "triangular": 1.01, "graphene": 1.01, "rashba": 1.01, "kagome": 0.51}


def random_models(count: int, seed: int) -> list[dict]:
    rng = np.random.default_rng(seed)
    return [_model(LATTICES[number % len(LATTICES)], rng) for number in range(count)]


def _model(name: str, rng: np.random.Generator) -> dict:
    if name == "hubbard":
        t_prime = rng.uniform(-0.5, 0)
        values = {"t_prime": t_prime, "U": rng.uniform(2.5, 4), "mu": 4 * t_prime + rng.uniform(-0.2, 0.2)}
    elif name == "triangular":
        values = {"U": rng.uniform(3.5, 5), "mu": 2 + rng.uniform(-0.1, 0.1)}
    elif name == "graphene":
        t_prime = rng.uniform(0, 0.1)
        mu = 1 - 2 * t_prime + rng.uniform(-0.05, 0.05)
        values = {"t_prime": t_prime, "U": rng.uniform(3.4, 4.5), "mu": mu}
    elif name == "rashba":
        t_prime = rng.uniform(-0.2, 0)
        values = {"t_prime": t_prime, "alpha": rng.uniform(0.05, 0.4), "U": rng.uniform(3, 4)}
        values["mu"] = 4 * t_prime + rng.uniform(-0.2, 0.2)
    else:
        values = {"U": rng.uniform(3, 6), "V": rng.uniform(0, 1.5), "mu": rng.uniform(-0.05, 0.05)}
    return {"name": name} | {key: round(value, 3) for key, value in values.items()}
