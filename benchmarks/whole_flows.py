"""Figures that need no peer."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cases import GRAPHENE, HUBBARD, RASHBA, euler, grid, tufrg
from timing import command, step_times

import frgcore

DEFAULT_SCANS = {
    "Hubbard": tufrg(HUBBARD, 24, 25, 2.01),
    "Rashba": tufrg(RASHBA, 16, 25, 1.5),
    "graphene": tufrg(GRAPHENE, 18, 21, 1.16),
}


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    work()  # loads kernels and libraries
    began = time.perf_counter()
    value = work()
    return time.perf_counter() - began, value


def start_up() -> None:
    for name, point in DEFAULT_SCANS.items():
        runs = [command(point) for _ in range(4)][1:]
        first, whole = np.median([(run.first_step, run.seconds) for run in runs], axis=0)
        print(f"{name}: first step done after {first:.2f} s, file written after {whole:.2f} s")


def analysis() -> None:
    for name, point in (DEFAULT_SCANS | {"grid Hubbard 10²": grid(HUBBARD, 10, 25)}).items():
        flow, result = _timed(partial(frgcore.run, point))
        print(f"{name}: flow {flow:.2f} s, analysis {_timed(partial(frgcore.analyze, result))[0]:.2f} s")


def fine_mesh() -> None:
    for refine in (25, 79, 251):
        point = euler(tufrg(HUBBARD, 24, refine, 2.01), 9)
        seconds, memory = np.median(step_times(point)), command(point).peak_mb
        print(f"fine mesh {24 * refine}²: {1e3 * seconds:.0f} ms a step, {memory:.0f} MB")
    sensitive = HUBBARD | {"t_prime": -0.4, "mu": -1.6}
    exact = frgcore.run(tufrg(sensitive, 24, 201, 2.01)).critical_scale
    for refine in (25, 57, 77, "auto"):
        seconds, result = _timed(partial(frgcore.run, tufrg(sensitive, 24, refine, 2.01)))
        print(
            f"t' = -0.4, refine {refine}: {seconds:.2f} s, Λc off by {result.critical_scale / exact - 1:+.2%}"
        )


def ranks() -> None:
    points = {
        "grid Hubbard 22², refine 25, down to Λ = 1": grid(HUBBARD, 22, 25) | {"flow": {"stop": 1.0}},
        "TUFRG Rashba 32², refine 35, bond length 2.3": tufrg(RASHBA, 32, 35, 2.3),
    }
    for name, point in points.items():
        one, two = command(point), command(point, ranks=2)
        print(
            f"{name}: one rank {one.seconds:.1f} s and {one.peak_mb:.0f} MB; two ranks "
            f"{one.seconds / two.seconds:.2f}× as fast with {two.peak_mb / one.peak_mb:.0%} of that each"
        )


def production() -> None:
    run = command(grid(HUBBARD, 20, 25), threads=2)
    print(
        f"grid Hubbard 20², refine 25, two threads: {run.seconds:.0f} s, {run.peak_mb:.0f} MB, {run.outcome}"
    )


def flake() -> None:
    for radius in (3.7, 5.2, 7.6):
        model = {"name": "graphene", "U": 3.6, "mu": 0.0, "flake": {"radius": radius}}
        sites = frgcore.bands(model, np.zeros((1, 0))).size
        run = command({"model": model, "method": {"name": "tufrg", "bond_length": 0.6}}, threads=2)
        print(f"graphene flake, {sites} sites: {run.seconds:.0f} s, {run.peak_mb:.0f} MB, {run.outcome}")
