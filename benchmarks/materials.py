"""Models as heavy as those of real materials. Each runs in a process of its own, for its peak memory.

`python benchmarks/materials.py NAME [auto]` prints the figures of one, and works with earlier releases too.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import frgcore

D_SHELL, P_SHELL = ["dyz", "dxz", "dxy", "dx2-y2", "dz2"], ["px", "py", "pz"]
SQUARE = {"name": "tight_binding", "lattice": [[1, 0], [0, 1]]}


def _levels(orbitals: range, energies: list[float]) -> list[dict[str, Any]]:
    return [{"R": [0, 0], "i": i, "j": i, "t": energy} for i, energy in zip(orbitals, energies, strict=True)]


FIVE_ORBITALS = SQUARE | {
    "atoms": [{"element": "Fe", "orbitals": D_SHELL}],
    "slater_koster": [
        {"shell": 1, "dd_sigma": -0.45, "dd_pi": 0.3, "dd_delta": -0.05},
        {"shell": 2, "dd_sigma": -0.2, "dd_pi": 0.15, "dd_delta": -0.03},
    ],
    "hoppings": _levels(range(5), [0.1, 0.1, 0.25, -0.25, -0.2]),
    "U": 1.3,
    "J": 0.2,
    "electrons": 6,
}
# A layer like that of Sr2RuO4 with its oxygens and strontium. Only the three t2g orbitals interact.
WITH_LIGANDS = SQUARE | {
    "atoms": [
        {"element": "Ru", "orbitals": D_SHELL},
        {
            "element": "O",
            "positions": [[0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5], [0, 0, -0.5]],
            "orbitals": P_SHELL,
        },
        {
            "element": "Sr",
            "positions": [[0.5, 0.5, 0.5], [0.5, 0.5, -0.5]],
            "orbitals": D_SHELL,
            "names": list("abcde"),
        },
    ],
    "slater_koster": [
        {"shell": 1, "pd_sigma": -2.2, "pd_pi": 1.1},
        {"shell": 2, "elements": ["O", "O"], "pp_sigma": 0.5, "pp_pi": -0.12},
        {"shell": 2, "elements": ["O", "Sr"], "pd_sigma": -1.0, "pd_pi": 0.3},
    ],
    "hoppings": _levels(range(3, 27), [1.0] * 2 + [-2.2] * 12 + [6.0] * 10),
    "interactions": [{"type": "kanamori", "U": 0.8, "J": 0.1, "sites": [0, 1, 2]}],
    "electrons": 28,
}
_T2G = {"name": "t2g", "t_delta": 0.1}
_SPIN_ORBIT = _T2G | {"spinful": True, "t_prime": 0.4, "spin_orbit": 0.4, "U": 2.6, "J": 0.35, "electrons": 4}
_EMERY = {"name": "emery", "t_prime": 0.5, "charge_transfer": 1.5, "U": 4, "U_p": 0, "electrons": 4.85}
_CUBIC = _T2G | {"dimension": 3, "t_prime": 0.3, "U": 3, "J": 0.4, "electrons": 2}

# It loads the libraries and most kernels.
_WARM_UP = {
    "model": {"name": "graphene", "U": 3, "mu": 1},
    "method": {"name": "tufrg", "mesh": "auto", "bond_length": 0},
}

# Name → the model, its short bonds, and the flow's settings.
POINTS: dict[str, tuple[dict[str, Any], float, dict[str, float]]] = {
    "t2g with spin-orbit coupling": (_SPIN_ORBIT, 1.01, {}),
    "emery": (_EMERY, 2.01, {}),
    "t2g in three dimensions": (_CUBIC, 1.01, {"stop": 1e-3}),
    "five orbitals": (FIVE_ORBITALS, 1.01, {}),
    "27 orbitals": (WITH_LIGANDS, 1.01, {"stop": 1e-5}),
}


def _measure_here(name: str, automatic: bool) -> dict[str, Any]:
    model, bond_length, flow = POINTS[name]
    method = {"name": "tufrg", "mesh": "auto", "bond_length": "auto" if automatic else bond_length}
    frgcore.analyze(frgcore.run(_WARM_UP))
    began = time.perf_counter()
    result = frgcore.run({"model": model, "method": method, "flow": flow})
    order = frgcore.analyze(result)
    seconds, peak_kb = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with tempfile.TemporaryDirectory() as folder:
        result.save(file := Path(folder, "flow.h5"))
        file_mb = file.stat().st_size / 1e6
    return {"seconds": seconds, "memory_gb": peak_kb / 1e6, "file_mb": file_mb, "order": str(order)}


def measure(name: str, automatic: bool, threads: int = 1) -> dict[str, Any]:
    words = [sys.executable, __file__, name, *["auto"] * automatic]
    environment = os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
    return json.loads(subprocess.run(words, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def _table(automatic: bool) -> None:
    print("| Model | Flow and analysis | Memory | `flow.h5` | Result |\n|---|---|---|---|---|")
    for name in POINTS:
        run = measure(name, automatic)
        sizes = f"{run['memory_gb']:.2f} GB | {run['file_mb']:.1f} MB"
        print(f"| {name} | {run['seconds']:.1f} s | {sizes} | {run['order']} |", flush=True)


def short_bonds() -> None:
    _table(automatic=False)


def automatic() -> None:
    _table(automatic=True)


def two_cores() -> None:
    for name in ("t2g with spin-orbit coupling", "five orbitals"):
        one, two = (measure(name, automatic=True, threads=threads)["seconds"] for threads in (1, 2))
        print(f"{name}: {one:.0f} s on one core, {two:.0f} s on two: {one / two:.2f}×", flush=True)


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], automatic=sys.argv[2:] == ["auto"]), ensure_ascii=False))
