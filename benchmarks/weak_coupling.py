"""The square lattice's pairing eigenvalues at U → 0, against second-order theory on the Fermi surface."""

import sys
from pathlib import Path

import frgcore

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/continuum"))
from kohn_luttinger import eigenvalues  # noqa: E402

U = 0.05
ELECTRONS = {0.0: (0.3, 0.45, 0.55, 0.65, 0.8, 0.9), -0.2: (0.5,), -0.3: (0.4, 0.5, 0.6, 0.85, 1.0, 1.3)}
POINTS = [(t_prime, n) for t_prime, electrons in ELECTRONS.items() for n in electrons]


def _leading(values: dict[str, float], count: int) -> str:
    ranked = sorted(values, key=values.__getitem__, reverse=True)[:count]
    rounded = [float(f"{1e4 * values[irrep]:.2g}") for irrep in ranked]
    return ", ".join(f"{irrep} {value:g}" for irrep, value in zip(ranked, rounded))


if __name__ == "__main__":
    print("| t′ | Electrons | Second order | frgcore |\n|---|---|---|---|")
    for t_prime, electrons in POINTS:
        result = frgcore.run(
            {"model": {"name": "hubbard", "t_prime": t_prime, "U": U, "electrons": electrons}}
        )
        exact = eigenvalues(t_prime, result.model.mu, side=1024)
        found = frgcore.analyze(result, methods=[]).pairings
        ours = {irrep: found[irrep] / U**2 for irrep in exact}
        print(f"| {t_prime:g} | {electrons:g} | {_leading(exact, 2)} | {_leading(ours, 2)} |", flush=True)
