"""What phonons and the self-energy cost, and how far `mesh: auto` with Σ lies from a fine fixed mesh.

The phonons are weak, so that the flows with and without them end at about the same scale.
"""

import time
import warnings
from math import log, sqrt
from typing import Any

import frgcore
from frgcore.flow.result import Result

MESH = {"mesh": [16, 16], "bond_length": 2.01}
FINE = {"mesh": [36, 36]}
CUPRATE = {"name": "hubbard", "U": 3, "t_prime": -0.25, "filling": 0.42}
TWO_ORBITALS = {
    "name": "tight_binding",
    "lattice": [[1, 0], [0, 1]],
    "positions": [[0, 0], [0, 0]],
    "hoppings": [{"shell": 1, "t": -1}, {"shell": 2, "i": 0, "j": 0, "t": 0.1}, {"i": 1, "j": 1, "t": 2.4}],
    **{"U": 3, "J": 0.15, "electrons": 1.05},
}
WITH_SELF_ENERGY = {
    "square, half filled": {"name": "hubbard", "U": 3, "filling": 0.5},
    "square, doped": CUPRATE,
    "square, with V": {"name": "hubbard", "U": 3.5, "V": 0.5, "t_prime": -0.15, "filling": 0.46},
    "square, attractive": {"name": "hubbard", "U": -2.5, "filling": 0.3},
    "graphene": {"name": "graphene", "U": 4.5, "V": 0.5, "filling": 0.5},
    "two orbitals": TWO_ORBITALS,
}
WEAK_PHONONS = {
    "holstein": {"type": "holstein", "g": sqrt(0.02), "frequency": 0.2},
    "ssh": {"type": "ssh", "g": 0.05, "frequency": 0.2},
    "springs": {
        "type": "springs",
        "springs": [{"stiffness": 0.02, "g": 0.02}, {"shell": 2, "stiffness": 0.01}],
    },
}


def timed(model: dict[str, Any], method: dict[str, Any]) -> tuple[Result, float]:
    """With the CPU seconds of the flow and its analysis."""
    start = time.process_time()
    result = frgcore.run({"model": model, "method": method})
    frgcore.analyze(result)
    return result, time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore")
    for method in ({"self_energy": True}, MESH):  # so that all kernels are loaded
        timed(TWO_ORBITALS | {"interactions": [WEAK_PHONONS["ssh"]], "U": 5}, method)
    print("time with the phonon over that without: automatic, fixed mesh")
    plain = [timed(CUPRATE, method)[1] for method in ({}, MESH)]
    for name, term in WEAK_PHONONS.items():
        seconds = [timed(CUPRATE | {"interactions": [term]}, method)[1] for method in ({}, MESH)]
        print(f"{name:10}", *(f"{own / other:6.1f}" for own, other in zip(seconds, plain)))
    print("time with Σ over that without: automatic, fixed mesh; |Δ ln Λc| to a fine mesh, and its estimate")
    for name, model in WITH_SELF_ENERGY.items():
        bonds = {"bond_length": 1.5}
        ratios = [
            timed(model, each | {"self_energy": True})[1] / timed(model, each)[1] for each in ({}, MESH)
        ]
        automatic, fine = (timed(model, each | bonds | {"self_energy": True})[0] for each in ({}, FINE))
        distance = abs(log(automatic.critical_scale / fine.critical_scale))
        errors = automatic.trust.errors
        print(
            f"{name:20} {ratios[0]:5.1f} {ratios[1]:5.1f}   Λc {fine.critical_scale:.3g}  {distance:6.1%}",
            f"{errors.get('self-energy', float('nan')):6.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
