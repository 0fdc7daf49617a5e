"""What a clean-up would remove from the store."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from frgcore.config.analysis import Analysis
from frgcore.config.workflow import DEFAULT_FILE, holds_scans
from frgcore.config.yaml_file import read_yaml
from frgcore.errors import InputError
from frgcore.scan.batch import job_folders
from frgcore.scan.planning.plan import Plan
from frgcore.scan.status import status_of
from frgcore.scan.store import FlowFolder, Store

_A_HASH = re.compile("[0-9a-f]{20}")


def config_files() -> list[Path]:
    """Every config in config/ and below, told from point files and the like by its keys."""
    return [path for path in sorted(DEFAULT_FILE.parent.rglob("*")) if _is_config(path)]


def _is_config(path: Path) -> bool:
    if path.suffix not in (".yaml", ".yml", ".json"):
        return False
    data = read_yaml(path)
    return isinstance(data, dict) and holds_scans(data)


def unused(plans: Iterable[Plan], store: Store) -> list[Path]:
    """Flows that no scan of `plans` can ask for, the jobs of only such, and scraps of killed writes."""
    used = {
        entry.hash
        for plan in plans
        for points in plan.scans.values()
        for entry in points.entries(points.grid.level(1))
    }
    found: list[Path] = []
    for path in sorted(store.flows.glob("*")):
        if not path.is_dir() or path.is_symlink() or not _A_HASH.fullmatch(path.name):
            continue
        if status_of(FlowFolder(path), Analysis()).state != "running":
            found += sorted(path.glob(".*.partial")) if path.name in used else [path]
    for job in job_folders(store):
        with suppress(InputError):
            if not any(task.hash in used for task in job.read_batch().tasks):
                found.append(job.path)
    return found


def size_mb(path: Path) -> float:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file()) / 2**20
