"""frgcore and divERGe side by side, on one thread each."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
from cases import HUBBARD, STEPS, euler, tufrg
from timing import step_times

import frgcore


def _peer_steps(point: dict[str, Any], symmetric: bool, scales: Any) -> Iterator[tuple[float, float]]:
    from peer import Peer  # only these sections need divERGe

    with closing(Peer(point, symmetric)) as peer:
        for scale, following in zip(scales, scales[1:]):
            yield peer.step(scale, scale - following)


def steps() -> None:
    """One step at Λ = 0.05: the median, and the peer's faster choice of symmetries."""
    print("| Work | divERGe | frgcore | Ratio | Largest elements differ by |\n|---|---|---|---|---|")
    for name, point in STEPS.items():
        # Long steps, so that every channel feeds back before the comparison.
        ours = frgcore.run(euler(point, 4, 0.8, 0.15)).history.vertex_max
        difference, theirs = 0.0, []
        for symmetric in (False, True):
            largest = [value for _, value in _peer_steps(point, symmetric, 0.8 - 0.15 * np.arange(5))]
            difference = max(difference, float(abs(ours - largest).max()))
            times = [seconds for seconds, _ in _peer_steps(point, symmetric, 0.05 - 1e-5 * np.arange(6))]
            theirs.append(np.median(times))
        if not difference < 1e-11:
            raise SystemExit(f"{name}: the two codes differ by {difference:.1e}")
        seconds = np.median(step_times(euler(point, 200)))
        ratio = min(theirs) / seconds
        print(f"| {name} | {min(theirs):.2f} s | {1e3 * seconds:.1f} ms | {ratio:.0f}× | {difference:.0e} |")


def critical_scale() -> None:
    """The peer's Euler error is linear in its step, so one coarse run tells the step that gives 1%."""
    point = tufrg(HUBBARD, 12, 11, 1.5)
    exact = frgcore.run(point | {"flow": {"tolerance": 1e-8}}).critical_scale
    times = []
    for _ in range(5):
        began = time.perf_counter()
        result = frgcore.run(point)
        times.append(time.perf_counter() - began)
    ours = np.median(times)
    print(f"converged Λc = {exact:.6f}")
    print(f"frgcore, set-up included: {ours:.3f} s, off by {result.critical_scale / exact - 1:+.2%}")

    def peer_flow(fraction: float, symmetric: bool) -> tuple[float, float]:
        scales, total = 50 * (1 - fraction) ** np.arange(int(12 / fraction)), 0.0
        for count, (seconds, largest) in enumerate(_peer_steps(point, symmetric, scales), start=1):
            total += seconds
            if largest >= 50:
                error = scales[count] / exact - 1
                print(f"divERGe, {count} steps of {fraction:.3%}: {total:.1f} s, off by {error:+.2%}")
                return total, error
        raise SystemExit("the peer's flow did not diverge")

    trials = {symmetric: peer_flow(0.02, symmetric) for symmetric in (False, True)}
    symmetric = min(trials, key=lambda choice: trials[choice][0])
    theirs, _ = peer_flow(0.02 * 0.01 / abs(np.log1p(trials[symmetric][1])), symmetric)
    print(f"ratio: {theirs / ours:.0f}×")
