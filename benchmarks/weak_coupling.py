"""The square lattice's pairing tendency at U → 0, against second-order theory on the Fermi surface."""

import sys
from pathlib import Path

import frgcore

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/continuum"))
from kohn_luttinger import eigenvalues  # noqa: E402

U = 0.05
POINTS = [(0.0, n) for n in (0.3, 0.45, 0.55, 0.65, 0.8, 0.9)] + [
    (-0.3, n) for n in (0.4, 0.6, 0.85, 1.0, 1.3)
]

if __name__ == "__main__":
    print("| t′ | Electrons | Second order | Automatic bonds | Bonds to 5.01 |\n|---|---|---|---|---|")
    for t_prime, electrons in POINTS:
        model, cells = {"name": "hubbard", "t_prime": t_prime, "U": U, "electrons": electrons}, []
        for bond_length in ("auto", 5.01):
            result = frgcore.run(
                {"model": model, "method": {"name": "tufrg", "mesh": "auto", "bond_length": bond_length}}
            )
            found = frgcore.analyze(result, methods=[]).tendency
            cells.append(f"{found.irrep} {1e4 * found.eigenvalue / U**2:.2g}" if found else "none")
        exact = sorted(eigenvalues(t_prime, result.model.mu, side=1024).items(), key=lambda item: -item[1])
        leading = ", ".join(f"{irrep} {1e4 * value:.2g}" for irrep, value in exact[:2])
        print(f"| {t_prime:g} | {electrons:g} | {leading} | {' | '.join(cells)} |", flush=True)
