"""What a flow will need, before it runs. The rates are those of docs/performance.md, rounded down.

Each solver gives its own `Sizes` in its `needs.py`. Their plain factors are fitted to measured flows.
"""

import os
from dataclasses import dataclass
from math import log

from frgcore.basis.mesh import Mesh
from frgcore.config.flow import DEFAULT_TOLERANCE, CompleteFlow
from frgcore.config.method import MeshMethod
from frgcore.model.model import Model
from frgcore.solvers.propagators.refinements import LARGEST_TABLE, finest_refine, needs_large_tables
from frgcore.solvers.propagators.small_matrices import LARGEST
from frgcore.solvers.regulators import regulator_of

REAL_BYTES, COMPLEX_BYTES = 8, 16
EVALUATIONS = 220  # of an adaptive flow that diverges, at the default tolerance
SPARE_LOOPS = 4  # held beside the regulator's own

_FLOPS = 4e10  # of one core in matrix products
_PROCESS_MB, _PROCESS_SECONDS = 300.0, 1.5  # Python, the libraries, and Numba if it has to compile
_ORDER_OF_STEPS = 5
_STATES_OF_EULER, _STATES_OF_ADAPTIVE = 3, 10  # copies of the state that the integrator holds
_SPAN_ON_FINEST_MESH = 2.0  # in ln Λ, with refine: auto
_SHARE_OF_FINEST_MESH = 0.35  # of its time that counts, since many flows end before they need it
_FLOPS_OF_GREEN = 600  # for each element of G on the fine mesh
_BYTES_OF_TABLES = 18  # for each element of the largest: its single precision, rounded up sides, higher rungs
_FLOPS_OF_TABLES = 500  # for each byte, with the check that reads them
_FINE_MESHES = 5  # for which the bands are found


@dataclass(frozen=True)
class Cost:
    memory_mb: float  # of each rank
    core_seconds: float
    advice: str  # the setting to lower first

    @classmethod
    def of(cls, held_bytes: float, flops: float, ranks: int, advice: str) -> "Cost":
        """From one rank's arrays and the work of all ranks."""
        return cls.from_time(held_bytes, flops / _FLOPS, ranks, advice)

    @classmethod
    def from_time(cls, held_bytes: float, seconds: float, ranks: int, advice: str) -> "Cost":
        return cls(_PROCESS_MB + held_bytes / 2**20, _PROCESS_SECONDS * ranks + seconds, advice)


@dataclass(frozen=True)
class Sizes:
    """One rank's bytes, and the flops of all ranks."""

    mesh: Mesh
    state: float
    workspace: float
    loop: float
    step_flops: float
    point_flops: float  # of the loops, for each irreducible point of the fine mesh
    order: int  # of the group
    advice: str


def machine_memory_mb() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2**20


def bytes_of_tables(model: Model, points: float) -> float:
    """Of G for the loops off the mesh, on up to so many points. Every rank holds them."""
    elements = min(points * model.orbitals**2, LARGEST_TABLE)
    return _BYTES_OF_TABLES * elements if needs_large_tables(model.dimension, model.orbitals) else 0.0


def cost_on_mesh(
    model: Model, method: MeshMethod, flow: CompleteFlow, sizes: Sizes, ranks: int, tables: float = 0.0
) -> Cost:
    """Of a flow on a fixed mesh, with the bytes of its check's `tables`.

    With `refine: auto`, the memory is that at its cap. The time lies between that and an early divergence.
    """
    regulator, n = regulator_of(flow), model.orbitals
    points = sizes.mesh.refined(finest_refine(n, sizes.mesh, method)).size / sizes.order
    fine = 2 * points * COMPLEX_BYTES * (n * n + n) / ranks  # the bands' vectors and energies, and G
    states = _STATES_OF_EULER if flow.steps else _STATES_OF_ADAPTIVE
    held = states * sizes.state + sizes.workspace + (regulator.capacity + SPARE_LOOPS) * sizes.loop

    evaluations = flow.steps or EVALUATIONS * (DEFAULT_TOLERANCE / flow.tolerance) ** (1 / _ORDER_OF_STEPS)
    span = _SPAN_ON_FINEST_MESH if method.refine == "auto" else log(flow.start / flow.stop)
    loops = evaluations if regulator.direct else span / regulator.spacing + regulator.capacity
    of_point = loops * (sizes.point_flops + _FLOPS_OF_GREEN * n * n) + _FINE_MESHES * _flops_of_bands(n)
    of_loops = points * of_point
    if method.refine == "auto":
        of_loops = _SHARE_OF_FINEST_MESH * (of_loops + _FLOPS_OF_TABLES * tables)
    flops = evaluations * sizes.step_flops + of_loops
    finer = "method.loop_memory_mb" if method.refine == "auto" else "method.refine"
    holders = {sizes.advice: held, finer: fine}
    holders["method.loop_memory_mb"] = holders.get("method.loop_memory_mb", 0.0) + tables
    return Cost.of(held + fine + tables, flops, ranks, max(holders, key=holders.__getitem__))


def _flops_of_bands(orbitals: int) -> float:
    """As much time as one momentum takes: in closed form, by Jacobi's rotations, or in LAPACK."""
    if orbitals <= 2:
        return 1e3
    if orbitals <= LARGEST:
        return 200 * orbitals**3
    return 1.5e4 * orbitals**2 + 100 * orbitals**3
