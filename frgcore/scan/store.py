"""The layout of results/. The rules of workflow/ spell out the same names."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgcore.config.digest import digest
from frgcore.errors import InputError
from frgcore.files import atomic, is_whole_hdf5
from frgcore.version import ANALYSES, __version__

if TYPE_CHECKING:  # slow to import, and each cluster job reads the Snakefile twice
    from frgcore.config.analysis import Analysis

FORMAT_VERSION = 1


@dataclass(frozen=True)
class FlowFolder:
    """results/flows/<hash>/."""

    path: Path

    @property
    def flow(self) -> Path:
        return self.path / "flow.h5"

    @property
    def log(self) -> Path:
        return self.path / "flow.log"

    @property
    def point(self) -> Path:
        return self.path / "point.json"

    @property
    def timing(self) -> Path:
        """The core-seconds of a flow that ran in one go."""
        return self.path / "timing.json"

    @property
    def claim(self) -> Path:
        """Names the process that works on the point."""
        return self.path / "running.json"

    @property
    def checkpoint(self) -> Path:
        return self.path / "flow.h5.checkpoint"

    def analysis(self, settings: "Analysis") -> Path:
        return self.path / _analysis_name(settings)

    def has_flow(self) -> bool:
        """A file that an interrupted copy cut off does not count."""
        return is_whole_hdf5(self.flow)

    def has_analysis(self, settings: "Analysis") -> bool:
        return is_whole_hdf5(self.analysis(settings))

    def analysis_log(self, settings: "Analysis") -> Path:
        """Present only while the analysis fails."""
        return self.analysis(settings).with_suffix(".log")


@dataclass(frozen=True)
class Store:
    root: Path = Path("results")

    @property
    def flows(self) -> Path:
        return self.root / "flows"

    @property
    def models(self) -> Path:
        """Where a plan leaves the crystals that it read from files."""
        return self.root / "models"

    @property
    def runs(self) -> Path:
        """Holds a folder for the run that is under way."""
        return self.root / "runs"

    @property
    def jobs(self) -> Path:
        """Holds a folder for each job of the rule `flow`."""
        return self.root / "jobs"

    def trial(self, setup: str) -> Path:
        """Present once the launcher has passed its trial."""
        return self.jobs / f"launcher-{setup}.json"

    def folder(self, hash_: str) -> FlowFolder:
        return FlowFolder(self.flows / hash_)

    def scan(self, name: str) -> Path:
        return self.root / "scans" / name


@cache
def _analysis_name(settings: "Analysis") -> str:
    return f"analysis-{digest([__version__, ANALYSES, settings.model_dump(mode='json')], 8)}.nc"


def write_record(path: Path, data: dict[str, Any]) -> None:
    write_if_changed(path, json.dumps({"format_version": FORMAT_VERSION} | data, indent=1) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}); run snakemake again to rewrite it") from None
    if data.pop("format_version") > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer frgcore; upgrade this one")
    return data


def write_if_changed(path: Path, text: str) -> None:
    """An unchanged file keeps its time, so that Snakemake reruns nothing for it."""
    if not path.exists() or path.read_bytes() != text.encode():
        with atomic(path) as partial:
            partial.write_bytes(text.encode())
