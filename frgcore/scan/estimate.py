"""From a point to its request, refusing what is wrong or cannot fit."""

import json
from math import ceil

from frgcore.config.axis import is_number
from frgcore.config.method import NPatch
from frgcore.config.point import Point
from frgcore.config.scan import Scan
from frgcore.config.workflow import Config
from frgcore.errors import InputError
from frgcore.model.build import build_model
from frgcore.scan.identity import file_digest
from frgcore.scan.request import Request
from frgcore.solvers.cost import Cost, check_and_estimate, machine_memory_mb

# Headroom over the estimates. The constants cover Snakemake's own processes and compiling the kernels.
_MEMORY_FACTOR, _MEMORY_MB = 1.25, 600
_TIME_FACTOR, _MINUTES = 3, 5

# Parameters whose size, unless zero, changes neither a point's validity nor the arrays of its flow.
_SIZELESS = {"mu", "filling", "t_prime", "alpha"}


class Estimator:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._memory_mb = config.max_memory_mb or machine_memory_mb()
        self._costs: dict[str, Cost] = {}
        self._tried: set[str] = set()

    def request(self, point: Point, scan: Scan) -> Request:
        config, ranks = self._config, scan.ranks or self._config.ranks
        cost = self._cost(point, ranks)
        memory, minutes = cost.memory_mb * ranks, cost.core_seconds / (60 * ranks * scan.threads)
        self._check_fit(scan, cost, memory, minutes)
        return Request(
            ranks=ranks,
            threads=scan.threads,
            core_seconds=float(cost.core_seconds),
            memory_mb=scan.resources.memory_mb or ceil(_MEMORY_FACTOR * memory) + _MEMORY_MB,
            minutes=scan.resources.minutes or ceil(_TIME_FACTOR * minutes) + _MINUTES,
            max_memory_mb=self._memory_mb,
            max_minutes=ceil(60 * config.max_hours) if config.max_hours else None,
            checkpoint_seconds=config.checkpoint_seconds,
            input_files={str(path): file_digest(path) for path in point.model.input_files().values()},
            analyses=[],
        )

    def _cost(self, point: Point, ranks: int) -> Cost:
        """Points that differ only in sizeless parameters share a model, which keeps large scans quick."""
        data = point.model_dump(mode="json")
        shape = {k: bool(v) if k in _SIZELESS and is_number(v) else v for k, v in data["model"].items()}
        # The Fermi surface decides whether there are patches, and on which mesh.
        patched = isinstance(point.method, NPatch) and not point.method.whole_mesh
        key = json.dumps([data["model"] if patched else shape, data["method"], data["flow"], ranks])
        if key not in self._costs:
            # A lattice may have no van Hove level. The search is slow, so it is tried once for each.
            lattice = json.dumps([shape[part] for part in ("name", "mu", "supercell", "boundary", "flake")])
            model = build_model(
                point.model, solve_mu=patched or (shape["mu"] == "van_hove" and lattice not in self._tried)
            )
            self._tried.add(lattice)
            self._costs[key] = check_and_estimate(model, point.method, point.flow, ranks)
        return self._costs[key]

    def _check_fit(self, scan: Scan, cost: Cost, memory: float, minutes: float) -> None:
        given, hours = scan.resources, self._config.max_hours
        memory, minutes = given.memory_mb or memory, given.minutes or minutes
        if memory > self._memory_mb:
            whose = "max_memory_mb is" if self._config.max_memory_mb else "this machine has"
            raise InputError(
                f"a flow needs about {memory:.0f} MB of memory, and {whose} "
                f"{self._memory_mb} MB; lower {'resources.memory_mb' if given.memory_mb else cost.advice}, "
                "or raise max_memory_mb if a job can get more"
            )
        if hours and minutes > 60 * hours:
            raise InputError(
                f"a flow needs about {minutes / 60:.3g} hours, and max_hours is {hours:g}; "
                f"lower {'resources.minutes' if given.minutes else cost.advice}, or raise ranks or max_hours"
            )
