"""Hashes of data and of files."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any


def digest(data: Any, length: int = 20) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:length]


def file_digest(path: Path) -> str:
    status = path.stat()
    return _file_digest(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=4096)
def _file_digest(path: Path, _stamp: tuple[int, ...]) -> str:
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()
