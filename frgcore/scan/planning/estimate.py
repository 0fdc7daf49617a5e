"""From a point to its request, refusing what is wrong or cannot fit."""

from contextlib import suppress
from functools import cached_property
from math import ceil
from statistics import median

from frgcore.cluster.request import START_MINUTES, TIME_FACTOR, Request, capped
from frgcore.cluster.site import Site
from frgcore.cluster.survey import Survey
from frgcore.config.axis import is_number
from frgcore.config.point import Point
from frgcore.config.scan import Scan
from frgcore.config.workflow import Config
from frgcore.errors import InputError
from frgcore.model.build import build_model
from frgcore.scan.store import FlowFolder, read_record
from frgcore.solvers.checks import check_and_estimate
from frgcore.solvers.cost import Cost, machine_memory_mb

# Headroom over the estimates. The constant covers the worker and compiling the kernels.
_MEMORY_FACTOR, _MEMORY_MB = 1.25, 600
_SNAKEMAKE_MB = 300  # of the two Snakemake processes in a cluster job

# An analysis alone is sized by the flow's file. What proves too little is raised at the retry.
_ANALYSIS_MB, _ANALYSIS_MB_PER_MB = 1000, 2
_ANALYSIS_SECONDS, _ANALYSIS_SECONDS_PER_MB = 1.0, 1.0

_FEWEST_TIMED, _MOST_TIMED = 5, 50  # finished flows from which a scan learns

# Parameters whose size, unless zero, changes neither a point's validity nor the arrays of its flow.
_SIZELESS = ("mu", "filling", "electrons", "t_prime", "alpha")


class Estimator:
    def __init__(self, config: Config, site: Site | None = None, survey: Survey | None = None) -> None:
        self._config, self._site, self._survey = config, site or Site(), survey or Survey()
        self._wrapping_mb = 0 if self._site.executor == "local" else _SNAKEMAKE_MB
        self._costs: dict[tuple, Cost] = {}
        self._memory_limits: dict[tuple[int, int], tuple[int | None, str]] = {}
        self._tried: set[str] = set()

    def request(self, point: Point, scan: Scan, pace: float = 1.0) -> Request:
        """`pace` multiplies the estimated time."""
        ranks = self._ranks(scan)
        cost = self._cost(point, ranks)
        given_mb = self._site.override("mem_mb") or scan.resources.memory_mb
        needed_mb = given_mb or cost.memory_mb * ranks
        limit_mb, whose = self._memory_limit(ranks, scan.threads)
        if limit_mb and needed_mb > limit_mb:
            setting = "resources.memory_mb" if given_mb else cost.advice
            if self._site.override("mem_mb"):
                setting = "the resource mem_mb"
            other = (
                "raise max_memory_mb" if self._site.executor == "local" else "raise ranks or max_memory_mb"
            )
            raise InputError(
                f"a flow needs about {needed_mb:.0f} MB of memory, and {whose}; "
                f"lower {setting}, or {other} if a job can get more"
            )
        memory_mb = given_mb or ceil(_MEMORY_FACTOR * needed_mb) + _MEMORY_MB + self._wrapping_mb
        minutes = self._site.override("runtime") or scan.resources.minutes
        return self._capped(ranks, scan.threads, pace * float(cost.core_seconds), memory_mb, minutes)

    def pace(self, scan: Scan, finished: list[tuple[Point, FlowFolder]]) -> float:
        """How many times their estimate these flows took. The median leaves out those that had to compile."""
        ratios = []
        for point, folder in finished[:: ceil(len(finished) / _MOST_TIMED) or 1]:
            with suppress(OSError, InputError):
                seconds = read_record(folder.timing)["core_seconds"]
                ratios.append(seconds / self._cost(point, self._ranks(scan)).core_seconds)
        return float(median(ratios)) if len(ratios) >= _FEWEST_TIMED else 1.0

    def _ranks(self, scan: Scan) -> int:
        return self._site.override("tasks") or scan.ranks or self._config.ranks

    def analysis_request(self, flow_mb: float) -> Request:
        seconds = _ANALYSIS_SECONDS + _ANALYSIS_SECONDS_PER_MB * flow_mb
        memory_mb = ceil(_ANALYSIS_MB + _ANALYSIS_MB_PER_MB * flow_mb) + self._wrapping_mb
        return self._capped(1, 1, seconds, memory_mb, None)

    def _capped(
        self, ranks: int, threads: int, seconds: float, memory_mb: int, minutes: int | None
    ) -> Request:
        if minutes is None:
            minutes = ceil(TIME_FACTOR * seconds / (60 * ranks * threads)) + START_MINUTES
        limit_mb, _ = self._memory_limit(ranks, threads)
        request = Request(
            ranks=ranks,
            threads=threads,
            memory_mb=capped(memory_mb, limit_mb),
            minutes=capped(minutes, self._max_minutes),
            core_seconds=seconds,
            max_memory_mb=limit_mb,
            max_minutes=self._max_minutes,
        )
        return self._survey.fitted(request)

    @cached_property
    def _max_minutes(self) -> int | None:
        if not self._config.max_hours:
            return self._survey.partition.max_minutes
        minutes = round(60 * self._config.max_hours, 6)  # so that rounding loses no whole minute
        return capped(max(1, int(minutes)), self._survey.partition.max_minutes)

    def _memory_limit(self, ranks: int, threads: int) -> tuple[int | None, str]:
        """The most that a job of this shape can get, if that is known, and a clause that says so."""
        if (ranks, threads) not in self._memory_limits:
            partition, limits = self._survey.partition, []
            if partition.lacks_cores(ranks, threads):
                cores, _, _ = partition.nodes[-1]
                raise InputError(
                    f"no job in partition {partition.name} has room for ranks: {ranks} with threads: "
                    f"{threads}, on at most {partition.max_nodes} nodes of up to {cores} cores; lower them, "
                    "or change slurm_partition"
                )
            if most := self._config.max_memory_mb:
                limits.append((most, f"max_memory_mb is {most} MB"))
            if most := partition.max_memory_mb(ranks, threads):
                limits.append(
                    (most, f"with ranks: {ranks} a job in partition {partition.name} gets {most} MB")
                )
            if not limits and self._site.executor == "local":
                limits.append((machine_memory_mb(), f"this machine has {machine_memory_mb()} MB"))
            self._memory_limits[ranks, threads] = min(limits) if limits else (None, "")
        return self._memory_limits[ranks, threads]

    def _cost(self, point: Point, ranks: int) -> Cost:
        """Points that differ only in sizeless parameters share a model, which keeps large scans quick."""
        model = vars(point.model)
        shape = model | {key: bool(model[key]) for key in _SIZELESS if is_number(model.get(key))}
        needs_mu = point.method.follows_fermi_surface
        sections = (model if needs_mu else shape, vars(point.method), vars(point.flow))
        key = (ranks, *(repr(list(section.values())) for section in sections))
        if key not in self._costs:
            # A lattice may have no van Hove level. The search is slow, so it is tried once for each.
            lattice = repr([shape[part] for part in ("name", "mu", "supercell", "boundary", "flake")])
            tries_van_hove = shape["mu"] == "van_hove" and lattice not in self._tried
            built = build_model(point.model, solve_mu=needs_mu or tries_van_hove)
            self._tried.add(lattice)
            self._costs[key] = check_and_estimate(built, point.method, point.flow, ranks)
        return self._costs[key]
