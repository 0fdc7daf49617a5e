"""Files that are whole or absent."""

import errno
import glob
import os
import struct
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# An HDF5 file starts with this signature, and the version of its header. That says where its length stands.
_HDF5_SIGNATURE, _HDF5_HEADER_BYTES = b"\x89HDF\r\n\x1a\n", 64
_PLACE_OF_LENGTH = {0: 40, 1: 44, 2: 28, 3: 28}

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PROBE_BYTES = 2**20  # about a light flow with its analysis


@contextmanager
def atomic(path: str | os.PathLike, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces it once written and, if `durable`, on the disk."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        if durable:
            with partial.open("rb+") as handle:
                os.fsync(handle.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno in _NO_ROOM:  # a failed write names no file
            raise OSError(error.errno, os.strerror(error.errno), str(target)) from None
        raise
    finally:
        partial.unlink(missing_ok=True)


def lack_of_room(folder: Path) -> str | None:
    """The system's words, if the disk or the quota has no room for a small file in `folder`."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            for _ in range(2):  # a write that fills the disk is only cut short; the next one fails
                probe.write(bytes(_PROBE_BYTES // 2))
            os.fsync(probe.fileno())
    except OSError as error:
        return os.strerror(error.errno) if error.errno in _NO_ROOM else None
    return None


def remove_leftovers(path: Path) -> None:
    """Delete what killed writers of `path` left behind."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.????????.partial"):
        partial.unlink(missing_ok=True)


def names_in(folder: Path) -> list[str]:
    """Listing a folder also makes NFS look again for files that another host has just made."""
    try:
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []


def read_afresh(log: Path) -> str:
    """What another host has written so far; nothing if the file is not there yet."""
    return log.read_text(encoding="utf-8", errors="replace") if log.name in names_in(log.parent) else ""


def set_aside(path: Path, reason: str = "damaged") -> Path:
    """Rename a file that must not be used, and return its new name. Nothing is overwritten."""
    aside, number = path.with_name(f"{path.name}.{reason}"), 1
    while aside.exists():
        number += 1
        aside = path.with_name(f"{path.name}.{reason}-{number}")
    return path.rename(aside)


def is_whole_hdf5(path: Path) -> bool:
    """Whether the file exists and is as long as its header says. Cheap enough for every point of a scan."""
    try:
        with open(path, "rb", buffering=0) as handle:
            header, size = handle.read(_HDF5_HEADER_BYTES), os.fstat(handle.fileno()).st_size
    except (FileNotFoundError, NotADirectoryError):
        return False
    if len(header) < _HDF5_HEADER_BYTES or not header.startswith(_HDF5_SIGNATURE):
        return False
    place = _PLACE_OF_LENGTH.get(header[len(_HDF5_SIGNATURE)])
    return place is None or size >= struct.unpack_from("<Q", header, place)[0]


def forgo_hdf5_locks() -> None:
    """Call before h5py is imported. Many cluster file systems have no locks, and atomic files need none."""
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
