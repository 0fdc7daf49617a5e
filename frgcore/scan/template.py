"""A working folder. It gets settings to edit, and a Snakefile that takes its rules from this package."""

import shutil
import stat
from pathlib import Path

from frgcore.errors import InputError
from frgcore.files import set_aside
from frgcore.shipped import TEMPLATE

_UPDATED = ("Snakefile", "workflow/schemas")
_SETTINGS = ("config", "profiles")


def init(folder: Path, update: bool) -> list[Path]:
    """Add what `folder` lacks, and return it. Only `update` replaces files, and never the settings."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    written = []
    for name in (*_UPDATED, *_SETTINGS):
        for original in _files_at(TEMPLATE / name):
            copy = folder / original.relative_to(TEMPLATE)
            may_replace = update and name in _UPDATED
            if not copy.exists() or (may_replace and copy.read_bytes() != original.read_bytes()):
                if name == "Snakefile" and copy.exists():  # it may hold rules of the user's
                    set_aside(copy, "old")
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(original, copy)
                if copy.suffix == ".sh":
                    copy.chmod(copy.stat().st_mode | stat.S_IXUSR)
                written.append(copy)
    # `snakemake --profile slurm` looks in the working folder, not in profiles/.
    if not (folder / "slurm").is_symlink() and not (folder / "slurm").exists():
        (folder / "slurm").symlink_to("profiles/slurm", target_is_directory=True)
    return written


def _files_at(path: Path) -> list[Path]:
    """The file itself, or all in the folder and below, but for the bytecode that pip makes of examples."""
    found = [path, *sorted(path.rglob("*"))]
    return [each for each in found if each.is_file() and each.parent.name != "__pycache__"]
