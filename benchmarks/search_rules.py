"""What does each rule of the search change? It is switched off, and the same seeded cases run again.

The cases are the synthetic peaks of the tests, their hard models, pairs of bands from `hidden_peaks.py`, and
the random models of `against_uniform.py`. Models run with `mesh: auto`, and with the check of a fixed mesh.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from math import inf, log
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import hidden_peaks
import numpy as np
from random_points import SHORT_BONDS, random_models

import frgcore
from frgcore.config.point import parse_point
from frgcore.flow import mesh_check
from frgcore.flow.driver import run_point
from frgcore.flow.trust import PeakOffMesh
from frgcore.solvers.policy import Policy
from frgcore.solvers.riders import peak_search
from frgcore.solvers.search.climb import SearchGrid
from frgcore.solvers.search.search import Goal, Outlook, Role, Search, SearchState

TESTS = Path(__file__).parents[1] / "tests"
sys.path += [str(TESTS / folder) for folder in ("", "search", "continuum")]

import synthetic_peaks  # noqa: E402
import test_hard_peaks as hard  # noqa: E402
from points import tufrg  # noqa: E402

MOVED = 0.003  # of Λc: the least error bar that a flow has
SEEDS, CAN_DIVERGE = Search.seeds, Outlook.can_diverge


def seeds_without_pinned(search: Search, branches: list) -> SearchState:
    return SearchState([peak for peak in SEEDS(search, branches).followed if peak.role is Role.SUMMIT])


def seeds_without_elements(search: Search, branches: list) -> SearchState:
    return SEEDS(search, [heights._replace(loudness=heights.strength) for heights in branches])


# Other numbers for the policy, or what replaces a method.
WITHOUT: dict[str, dict[str, float] | tuple[Any, str, Callable]] = {
    "pinned seeds": (Search, "seeds", seeds_without_pinned),
    "seeds from elements": (Search, "seeds", seeds_without_elements),
    "watching seeds": (Search, "_worth_watching", lambda *_: []),
    "formed": {"formed": 1.0},
    "followed": {"followed": 1},
    "followed_elements": {"followed_elements": 1},
    "promising": {"promising": 1.0},
    "junctions": (SearchGrid, "is_junction", lambda *_: False),
    "most_climbers": {"most_climbers": 1},
    "kinds of site": {"kind_growth": inf},
    "ridges": (Search, "_may_have_shoulders", lambda *_: False),
    "ridges on finer grids": {"ridge_growth": inf},
    "collapse": {"collapse": -inf},
    "safety": {"safety": 1.0},
    "fastest_decay": {"fastest_decay": 0.0},
    "seeming_decay": {"seeming_decay": 1.0},
    "hope beside a peak": (Outlook, "can_diverge", lambda self, point, **_: CAN_DIVERGE(self, point)),
    "the loudest point": (Search, "_loudest_beside", lambda *_: []),
    "flat": {"flat": inf},
    "coarsest_final": {"coarsest_final": inf},
    "contender": {"contender": inf},
    "moved": {"moved": inf},
    "sharp": {"sharp": 0.0},
    # These are there to save work.
    "kind_growth": {"kind_growth": -inf},
    "ridge_growth": {"ridge_growth": -inf},
    "fastest_rise": {"fastest_rise": 1e3},
    "hopeless": {"hopeless": -inf},
    "overshoot": {"overshoot": 1.0},
    "sparing the winner": (mesh_check, "Goal", lambda *scales, winner: Goal(*scales)),
    "pairs at rest": (peak_search, "flips_spins_with_time", lambda _: False),
}


def hard_points() -> list[dict]:
    points = []
    for chains, side in (each.values for each in hard.CHAINS):
        model = hard.two_chains(*chains)
        points += [tufrg(model, mesh, "auto", 0, {"stop": 0.03}, channels="C") for mesh in ("auto", [side])]
    for layers in hard.LAYERS:
        flow = {"start": 50, "stop": 0.05, "diverge_at": 50}
        points.append(tufrg(hard.two_layers(*layers), "auto", "auto", 0, flow, channels="C"))
    for model, threshold, side in (each.values for each in hard.SHOULDERS):
        flow = {"stop": 0.05, "diverge_at": threshold}
        points += [tufrg(model, mesh, "auto", 0, flow, channels="C") for mesh in ("auto", [side, side])]
    late, nested = {"name": "triangular", "U": 3.726, "mu": 1.996}, {"name": "hubbard", "U": 3.0, "mu": 0.0}
    return [
        *points,
        tufrg(late, "auto", "auto", 1.01, {"stop": 0.005}),
        tufrg(nested, "auto", "auto", 1.0, {"start": 0.03, "stop": 8e-3}),
        tufrg({"name": "chain", "U": 0.85, "mu": -0.9}, "auto", "auto", 0, {"stop": 1e-9}, channels="C"),
    ]


def seeded_points(pairs: int, models: int) -> list[dict]:
    points = []
    for bands in hidden_peaks.random_pairs(pairs):
        points += [hidden_peaks.ladder_point(bands, mesh) for mesh in ("auto", [12, 12])]
    for model in random_models(models, seed=1):
        length = SHORT_BONDS[model["name"]]
        points += [tufrg(model, mesh, "auto", length, {"stop": 0.005}) for mesh in ("auto", [12, 12])]
    return points


def mixed_points(count: int) -> list[dict]:
    """Bands that share their sites or their cell: coupled layers, two chains, kagome, and t2g."""
    rng, points = np.random.default_rng(4), []
    for number in range(count):
        layer = (rng.uniform(-0.6, 0.6), -1.0, rng.uniform(-0.1, 0.25), rng.uniform(2.0, 3.0))
        levels, strengths = rng.uniform(-0.8, 0.8, 2), rng.uniform(1.8, 3.0, 2)
        kagome = {"name": "kagome", "U": rng.uniform(2.5, 5), "mu": rng.uniform(-0.3, 0.3)}
        t2g = {"name": "t2g", "t_prime": 0.3, "U": rng.uniform(1.5, 2.5), "J": 0.3}
        t2g["mu"] = rng.uniform(0.4, 1.4)
        models = [
            (hard.two_layers(layer, layer, between=rng.uniform(0.05, 0.4)), [12, 12]),
            (hard.two_chains(1 + number % 4, levels.tolist(), strengths.tolist()), [8]),
            (t2g if number % 2 else kagome, [12, 12]),
        ]
        for model, side in models:
            points += [tufrg(model, mesh, "auto", 0, {"stop": 0.03}, channels="C") for mesh in ("auto", side)]
    return points


class Verdict(NamedTuple):
    scale: float  # Λc or `stop`; for a fixed mesh, the higher one that its check has found
    words: tuple

    def differs_from(self, other: "Verdict") -> bool:
        return abs(log(self.scale / other.scale)) > MOVED or self.words != other.words


def verdict(point: dict, policy: Policy) -> Verdict:
    result = run_point(parse_point(point), policy=policy)
    order = frgcore.analyze(result, methods=[])
    found = [doubt.scale for doubt in result.trust.doubts if isinstance(doubt, PeakOffMesh)]
    words = order.label, order.irrep, order.competing, result.resolved
    return Verdict(max([result.final_scale, *found]), words)


class Run(NamedTuple):
    found: set[tuple[str, int]]  # the synthetic peaks whose Λc is right
    verdicts: list[Verdict]
    riders: int  # that the flows' searches asked for


def run(points: list[dict], seeds: int, without: list[str]) -> Run:
    policy = Policy()
    with ExitStack() as patches:
        for change in (WITHOUT[name] for name in without):
            if isinstance(change, dict):
                policy = replace(policy, **change)
            else:
                patches.enter_context(patch.object(*change))
        surveys = patches.enter_context(patch.object(peak_search, "_survey", wraps=peak_search._survey))
        found = {
            (kind, seed)
            for kind in synthetic_peaks.KINDS
            for seed in range(seeds)
            if synthetic_peaks.is_found(kind, seed, policy)
        }
        verdicts, riders = [], 0
        for point in points:
            verdicts.append(verdict(point, policy))
            riders += sum(len(call.args[3]) for call in surveys.call_args_list)
            surveys.reset_mock()
    return Run(found, verdicts, riders)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help=f"a+b are off together; of: {'; '.join(WITHOUT)}")
    parser.add_argument("--seeds", type=int, default=30, help="of each kind of synthetic peak")
    parser.add_argument("--pairs", type=int, default=10)
    parser.add_argument("--models", type=int, default=10)
    parser.add_argument("--mixed", type=int, default=0, help="of each kind of model with mixed bands")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    points = hard_points() + seeded_points(given.pairs, given.models) + mixed_points(given.mixed)
    usual = run(points, given.seeds, [])
    for kind in synthetic_peaks.KINDS:
        print(f"{kind}: {sum(each == kind for each, _ in usual.found)} of {given.seeds} found")
    print(f"\n| Without | Peaks lost | Gained | Changed of {len(points)} flows | Largest shift | Riders |")
    print("|---|---|---|---|---|---|", flush=True)
    for name in given.rules or WITHOUT:
        ours = run(points, given.seeds, name.split("+"))
        pairs = list(zip(ours.verdicts, usual.verdicts))
        changed = sum(one.differs_from(other) for one, other in pairs)
        shift = max(abs(one.scale / other.scale - 1) for one, other in pairs)
        peaks = f"{len(usual.found - ours.found)} | {len(ours.found - usual.found)}"
        print(
            f"| {name} | {peaks} | {changed} | {shift:.2%} | {ours.riders / usual.riders - 1:+.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
