"""Times frgcore's Euler steps one by one, and whole commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.config.point import parse_point
from frgcore.flow.euler import integrate_euler
from frgcore.flow.state import State
from frgcore.model.build import build_model
from frgcore.parallel import world
from frgcore.solvers.checks import checked_flow
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.registry import make_solver

BIN = Path(sys.executable).parent

# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"""


def step_times(point: dict[str, Any]) -> NDArray:
    """The seconds of each Euler step on one thread: loops, products, update and history."""
    parsed, marks = parse_point(point), []
    with world().threaded(1):
        model = build_model(parsed.model)
        flow = checked_flow(model, parsed.method, parsed.flow)
        solver = make_solver(model, BarePropagator(model), parsed.method, flow)
        state = State(solver.initial(), flow.start)
        integrate_euler(solver, flow, state, lambda: marks.append(time.perf_counter()))
    return np.diff([*marks, time.perf_counter()])


@dataclass(frozen=True)
class Run:
    seconds: float
    first_step: float  # seconds until the first step was logged
    peak_mb: float  # of the largest process
    outcome: str


def command(point: dict[str, Any], ranks: int = 1, threads: int = 1) -> Run:
    """`frgcore flow` from start to exit."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "point.yaml").write_text(json.dumps(point))
        launcher = [BIN / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
        words = [*launcher, BIN / "frgcore", "flow", "point.yaml", "-o", "flow.h5", "--threads", str(threads)]
        began = time.perf_counter()
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
        process = subprocess.Popen(
            [sys.executable, "-c", _METER, *words],
            cwd=folder,
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        assert process.stderr
        lines = [(time.perf_counter() - began, line.strip()) for line in process.stderr]
        if process.wait():
            raise RuntimeError("\n".join(line for _, line in lines))
        first = next(seconds for seconds, line in lines if line.startswith("step"))
        return Run(time.perf_counter() - began, first, int(lines[-1][1]) / 1024, lines[-2][1])
