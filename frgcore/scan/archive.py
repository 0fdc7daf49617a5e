"""An archive of a config's scans: a working folder with all that redraws and recomputes them."""

import json
import os
import platform
import re
import shutil
import tarfile
import zipfile
from contextlib import chdir
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr
import yaml

from frgcore.config.model import Python
from frgcore.config.wannier90 import Wannier90
from frgcore.config.workflow import DEFAULT_FILE
from frgcore.errors import InputError
from frgcore.files import atomic, is_whole_hdf5
from frgcore.model.python_file import files_read_by
from frgcore.scan.planning.plan import Plan, load_plan
from frgcore.scan.points import Points
from frgcore.scan.store import Store, write_record
from frgcore.scan.verdicts import Verdicts
from frgcore.shipped import TEMPLATE
from frgcore.version import __version__

_TAR_MODES = {".tar.gz": "w:gz", ".tgz": "w:gz", ".tar": "w"}
_FILE_KEYS = {key for model in (Python, Wannier90) for key in model.model_fields if key.endswith("file")}
_FILE_KEYS |= {"seedname", "points"}
_README = """\
Scans by frgcore {version}: {scans}.

    pip install -r requirements.txt    the versions with which this was packed; see archive.json too
    frgcore redraw                     draws the figures from the datasets in results/scans/, with no flow
    snakemake --cores all              {recompute}
"""


def pack(plan: Plan, output: Path, with_flows: bool) -> int:
    """Returns the number of files."""
    if not output.name.endswith((*_TAR_MODES, ".zip")):
        raise InputError(f"{output}: an archive's name ends in .tar.gz, .tar or .zip")
    if not plan.scans:
        raise InputError("the config has no scan to pack")
    datasets = {name: _current_dataset(points, plan.store) for name, points in plan.scans.items()}
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _write_inputs(plan, folder)
        moved = _read_again(plan, folder)
        for name, dataset in datasets.items():
            # A figure may read the model's files, as the van Hove line does.
            dataset.attrs |= {"config": json.dumps(moved.scans[name].settings()), "base": "."}
            (folder / Store().scan(name)).mkdir(parents=True)
            dataset.to_netcdf(folder / Store().scan(name) / "phase_diagram.nc", engine="h5netcdf")
        _write_versions(plan, folder, with_flows)
        members = {path.relative_to(folder): path for path in sorted(folder.rglob("*")) if path.is_file()}
        members = {path: path for path in _stored_files(plan, with_flows)} | members
        _write(members, output)
    return len(members)


def _current_dataset(points: Points, store: Store) -> xr.Dataset:
    path = store.scan(points.name) / "phase_diagram.nc"
    if not is_whole_hdf5(path):
        raise InputError(f"there is no {path} yet; run snakemake first")
    dataset = xr.load_dataset(path, engine="h5netcdf")
    hashes = {entry.hash for entry in points.entries(points.start, checks=False)}
    is_current = json.loads(dataset.attrs["config"]) == points.settings()
    if not (is_current and hashes <= set(dataset.hash.values.ravel())):
        raise InputError(f"{path} is older than a change of the config or its files; run snakemake first")
    return dataset


def _input_files(points: Points) -> set[Path]:
    models = [entry.point.model for entry in points.entries(points.start)]
    files = {path for model in models for path in model.input_files().values()}
    calls = {
        repr([each.file, each.function, each.parameters]): each for each in models if type(each) is Python
    }
    files |= {path for model in calls.values() for path in files_read_by(model)}
    return files | ({_absolute(points.base, points.scan.points)} if points.scan.points else set())


def _absolute(base: Path, name: str | Path) -> Path:
    return Path(os.path.abspath(base / os.path.expanduser(name)))


def _write_inputs(plan: Plan, folder: Path) -> None:
    """The config as config/config.yaml, with the files that it names and the user's rules."""
    here = Path.cwd()
    plots = [*(scan.plot for scan in plan.config.scans.values()), *plan.config.overlays.values()]
    files = {_absolute(here, path) for plot in plots for path in plot.input_files()}
    files = files.union(*map(_input_files, plan.scans.values()))
    outside = [path.parent for path in files if not path.is_relative_to(here)]

    def new_name(path: Path) -> str:
        """Files from elsewhere keep their places among each other, so that a model finds its modules."""
        if path.is_relative_to(here):
            return path.relative_to(here).as_posix()
        return Path("inputs", os.path.relpath(path, os.path.commonpath(outside))).as_posix()

    def renamed(data: Any, base: Path, key: str = "") -> Any:
        if isinstance(data, dict):
            if key == "scans":
                return {name: renamed(scan, plan.scans[str(name)].base) for name, scan in data.items()}
            return {
                name: renamed(item, base, str(name).lower().split(".")[-1]) for name, item in data.items()
            }
        if isinstance(data, list):
            return [renamed(item, base, key) for item in data]
        if isinstance(data, str) and key in (*_FILE_KEYS, "published"):
            return new_name(_absolute(here if key == "published" else base, data))
        return data

    rules = [path for path in Path("workflow").rglob("*") if path.is_file()] if here != TEMPLATE else []
    copies = {new_name(path): path for path in files} | {str(path): path for path in rules}
    copies["Snakefile"] = Path("Snakefile") if Path("Snakefile").is_file() else TEMPLATE / "Snakefile"
    config = renamed(dict(plan.data), here)
    if len(plan.files) == 1 and config == plan.data:
        copies[str(DEFAULT_FILE)] = plan.files[0]
    else:  # its comments would be lost
        copies |= {
            f"config/as_written/{n}_{path.name}.txt": path for n, path in enumerate(plan.files, start=1)
        }
    for name, path in copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / name)
    if str(DEFAULT_FILE) not in copies:
        text = yaml.safe_dump(config, allow_unicode=True, default_flow_style=None, sort_keys=False)
        (folder / DEFAULT_FILE).write_text(text, encoding="utf-8")


def _read_again(plan: Plan, folder: Path) -> Plan:
    """The packed config, which must give the same flows from the packed files alone."""
    advice = "Put the model's files into the working folder, and name them relative to it."
    try:
        with chdir(folder):
            moved = load_plan([DEFAULT_FILE], {}, Store())
            for name, points in plan.scans.items():
                for old, new in zip(*(each.entries(each.start) for each in (points, moved.scans[name]))):
                    is_inside = all(Path(path).is_relative_to(Path.cwd()) for path in new.input_files)
                    if old.hash != new.hash or not is_inside:
                        raise InputError(f"scans.{name} reads a file that cannot be moved")
    except InputError as error:
        cause = str(error).replace(f"{folder.resolve()}{os.sep}", "").rstrip(".")
        raise InputError(f"the archive would not run elsewhere: {cause}. {advice}") from None
    return moved


def _write_versions(plan: Plan, folder: Path, with_flows: bool) -> None:
    needed = [each for each in metadata.requires("frgcore") or () if "extra ==" not in each]
    names = [re.split(r"[^\w.-]", each)[0] for each in needed]
    installed = {each.name.lower().replace("_", "-"): each.version for each in metadata.distributions()}
    pins = [f"frgcore=={__version__}", *(f"{name}=={installed[name]}" for name in names if name in installed)]
    (folder / "requirements.txt").write_text("\n".join([*pins, ""]))
    system = {"python": platform.python_version(), "platform": platform.platform(), "packages": installed}
    write_record(folder / "archive.json", {"frgcore": __version__, "has_flows": with_flows} | system)
    recompute = "makes the datasets again from the flows" if with_flows else "computes the flows again"
    text = _README.format(version=__version__, scans=", ".join(plan.scans), recompute=recompute)
    (folder / "README.txt").write_text(text, encoding="utf-8")


def _stored_files(plan: Plan, with_flows: bool) -> list[Path]:
    """Tables and sheets, which only the flows could make again, and those on request."""
    found = []
    for name, points in plan.scans.items():
        scan = plan.store.scan(name)
        hashes = xr.load_dataset(scan / "phase_diagram.nc", engine="h5netcdf").hash.values.ravel()
        found += [
            scan / "points.csv",
            scan / "summary.txt",
            *(scan / f"sheets/{each}.png" for each in hashes),
        ]
        for entry in points.entries(Verdicts(points, plan.store).trace()) if with_flows else ():
            stored = plan.store.folder(entry.hash)
            if not stored.has_flow():
                raise InputError(f"there is no {stored.flow}; run snakemake first, or leave out --flows")
            found += [stored.flow, stored.point, stored.log, stored.analysis(points.scan.analysis)]
    return [path for path in found if path.is_file()]


def _write(members: dict[Path, Path], output: Path) -> None:
    """`members` leads from the names in the archive to the files."""
    with atomic(output) as partial:
        if output.suffix == ".zip":
            with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as zipped:
                for name, path in members.items():
                    zipped.write(path, name)
            return
        mode: Any = next(mode for ending, mode in _TAR_MODES.items() if output.name.endswith(ending))
        with tarfile.open(partial, mode, dereference=True) as tarred:
            for name, path in members.items():
                tarred.add(path, name)
