"""How far is `result.susceptibility` from a rider at the same momentum? `python benchmarks/susceptibility.py`

A rider is the flow's own answer at any q, but needs the tape, which a result does not keep.
"""

from unittest.mock import patch

import numpy as np

import frgcore
from frgcore.flow import automatic
from frgcore.solvers.propagators.matsubara import poles_for
from frgcore.solvers.riders.final import Ride
from frgcore.solvers.riders.riders import Riders
from frgcore.solvers.riders.track import Track

MODELS = {
    "Néel": {"name": "hubbard", "U": 3.0},
    "incommensurate SDW": {"name": "hubbard", "U": 3.0, "filling": 0.44},
    "d-wave": {"name": "hubbard", "U": 3.0, "t_prime": -0.25, "mu": "van_hove"},
    "no order": {"name": "hubbard", "U": 2.0, "V": 0.3, "t_prime": -0.2, "filling": 0.3},
    "graphene": {"name": "graphene", "U": 3.6, "t_prime": 0.1, "filling": 0.625},
}
POINTS, NEAR = 12, 0.03  # momenta of each kind; how far those near the order lie from it


def ridden(track: Track, scale: float, q: np.ndarray) -> float:
    """The largest eigenvalue of the spin susceptibility, on the longest bonds."""
    rider, bonds = Riders(track, track.channels_of(False), q[None], remember=True), track.crosstalk.bonds
    rider.crossing(np.inf, scale)
    ride = Ride(rider, scale)
    bare, whole = (
        -ride.loop_sum(bonds, *poles_for(track.propagator, scale)),
        ride.between(bonds, rider.whole(scale)),
    )
    local = np.flatnonzero((bonds.start == bonds.end) & ~bonds.cells.any(axis=1))
    return np.linalg.eigvalsh((bare + bare @ whole[0] @ bare)[np.ix_(local, local)])[-1]


if __name__ == "__main__":
    print("| Flow | Anywhere: median | largest | Near the highest peak: median | largest |")
    print("|---|---|---|---|---|")
    random = np.random.default_rng(0)
    for name, model in MODELS.items():
        with patch.object(automatic, "_ending", wraps=automatic._ending) as ending:
            result = frgcore.run({"model": model, "flow": {"stop": 0.002}})
        track, peaks = ending.call_args.args[1].long, result.vertex.peaks.q
        peak = peaks[np.linalg.eigvalsh(result.susceptibility("spin", peaks))[:, -1].argmax()]
        cells = []
        for momenta in (random.random((POINTS, 2)), peak + random.uniform(-NEAR, NEAR, (POINTS, 2))):
            ours = np.linalg.eigvalsh(result.susceptibility("spin", momenta))[:, -1]
            errors = abs(ours / [ridden(track, result.final_scale, q) for q in momenta] - 1)
            cells += [f"{np.median(errors):.1%}", f"{errors.max():.1%}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
