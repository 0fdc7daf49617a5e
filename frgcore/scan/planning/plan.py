"""A config's scans, checked, with a request for each flow that is not stored yet."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from frgcore.cluster.request import Request
from frgcore.cluster.site import Site
from frgcore.cluster.survey import Survey, survey_of
from frgcore.config.plot import NEEDS_DYNAMIC, Plot
from frgcore.config.point import overwritten_key
from frgcore.config.published import read_published
from frgcore.config.units import NEEDS_FOR_KELVIN
from frgcore.config.validate import validate
from frgcore.config.wannier90 import Wannier90
from frgcore.config.workflow import Config, files_in_use, read_config
from frgcore.errors import InputError
from frgcore.files import names_in
from frgcore.model import cache
from frgcore.scan.planning.estimate import Estimator
from frgcore.scan.points import Entry, Points
from frgcore.scan.store import Store

_FAULTS_SHOWN = 5

# An axis cannot take the name of something else in the dataset.
RESERVED = {
    *("state", "label", "critical_scale", "resolved", "diverged", "kind", "irrep", "degeneracy", "competing"),
    *("disagreement", "final_scale", "resolved_scale", "status", "chemical_potential", "hash", "label_held"),
    *("scale_error", "doubts", "q_checked", "longest_bond"),
    *("tendency", "tendency_irrep", "tendency_eigenvalue", "tendency_scale"),
    *("pairing_irrep", "pairing_eigenvalue"),
    *("q", "component", "point", "check", "boundary"),
}


class Plan:
    def __init__(self, data: Mapping[str, Any], files: Sequence[Path], store: Store) -> None:
        """Raises InputError for any mistake that shows without building a model."""
        source = " + ".join(map(str, files)) or "config"
        self.config = validate(Config, data, source)
        self.data, self.files, self.store = data, files, store
        bases = [Path("."), *(path.parent for path in reversed(files))]
        self.scans = {
            name: Points.expand(name, scan, source, bases) for name, scan in self.config.scans.items()
        }
        self.requests: dict[str, Request] = {}
        self.site, self.survey = Site(), Survey()
        self.estimator = Estimator(self.config)
        self._crystals: list[Wannier90] = []
        self._paces: dict[str, float] = {}
        self._check_names(source)

    def aim_at(self, site: Site) -> None:
        """Fit the requests that follow to the limits of `site`, in place of this machine's."""
        self.site, self.survey = site, survey_of(site)
        self.estimator = Estimator(self.config, site, self.survey)

    def check(self) -> None:
        """Refuse every bad point now, so that no job starts from a config that cannot finish."""
        faults: list[str] = []
        for points in self.scans.values():
            # Refinement adds values between the given ones; try one, as some keys take only integers.
            between = tuple(1 if d in points.grid.refined else 0 for d in range(len(points.grid.shape)))
            for index in points.start:
                try:
                    self.require(points, points.entries([index]))
                    if points.grid.rounds:
                        points.entry(between)
                except InputError as error:
                    if str(error) not in faults:
                        faults.append(str(error))
                    if len(faults) == _FAULTS_SHOWN:
                        raise InputError("\n".join([*faults, "… and perhaps more"])) from None
        if faults:
            raise InputError("\n".join(faults))
        for points in self.scans.values():
            self.learn(points, list(points.entries(points.start)))

    def learn(self, points: Points, entries: list[Entry]) -> None:
        """Scale a scan's estimates by the time that the finished ones among these flows took."""
        begun = set(names_in(self.store.flows))
        finished = [
            (entry.point, self.store.folder(entry.hash))
            for entry in entries
            if entry.hash in begun and self.store.folder(entry.hash).timing.exists()
        ]
        pace = self.estimator.pace(points.scan, finished)
        if pace != self._paces.get(points.name, 1.0):
            self._paces[points.name] = pace
            for entry in entries:
                if self.requests.pop(entry.hash, None):
                    self.request(points, entry)

    def require(self, points: Points, entries: Iterable[Entry]) -> list[str]:
        """The hashes of `entries`, each of which is now stored or requested."""
        hashes = []
        for entry in entries:
            hashes.append(entry.hash)
            if entry.hash not in self.requests and not self.store.folder(entry.hash).has_flow():
                self.request(points, entry)
        return hashes

    def request(self, points: Points, entry: Entry) -> Request:
        """A point that several scans share keeps the request of the first."""
        if entry.hash not in self.requests:
            try:
                pace = self._paces.get(points.name, 1.0)
                self.requests[entry.hash] = self.estimator.request(entry.point, points.scan, pace)
            except InputError as error:
                raise points.located(error, entry.index, entry.check) from None
            if isinstance(entry.point.model, Wannier90):
                self._crystals.append(entry.point.model)
        return self.requests[entry.hash]

    def store_crystals(self) -> None:
        """Leave what was read from Wannier90's files for the flows."""
        while self._crystals:
            cache.store(self._crystals.pop(), self.store.models)

    def _check_names(self, source: str) -> None:
        axes = {name: [*points.axes, *points.columns] for name, points in self.scans.items()}
        for name, keys in axes.items():
            place, scan = f"{source}: scans.{name}", self.config.scans[name]
            if taken := [key for key in keys if key in RESERVED or "/" in key]:
                raise InputError(f"{place}: the dataset cannot have an axis {taken[0]!r}; rename it")
            if twice := overwritten_key(scan.model_dump(include={"model", "method", "flow"}), keys):
                raise InputError(f"{place}: two axes set {twice}; keep one")
        for name, scan in self.config.scans.items():
            _check_figure(scan.plot, [self.scans[name]], f"{source}: scans.{name}.plot")
        for name, overlay in self.config.overlays.items():
            _check_figure(overlay, [self.scans[each] for each in overlay.scans], f"{source}: overlays.{name}")


def load_plan(files: Sequence[Path], overrides: Mapping[str, Any], store: Store) -> Plan:
    files = files_in_use(files, overrides)
    return Plan(read_config(files, overrides), files, store)


def _check_figure(plot: Plot, scans: list[Points], place: str) -> None:
    axes = list(dict.fromkeys(axis for points in scans for axis in (*points.axes, *points.columns)))
    if plot.kelvin and not all(points.kelvin for points in scans):
        raise InputError(f"{place}: {NEEDS_FOR_KELVIN}")
    if (plot.style == "observables" or plot.quantities) and not all(points.is_dynamic for points in scans):
        raise InputError(f"{place}: {NEEDS_DYNAMIC}")
    try:
        plot.check_axes(axes)
        for path in plot.input_files():
            read_published(path, axes)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
