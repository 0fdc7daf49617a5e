"""The hash under which a flow is stored: of all that determines it, and of nothing else."""

import hashlib
import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from frgcore import version
from frgcore.config.axis import denoise
from frgcore.config.point import Point


def digest(data: Any, length: int = 20) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:length]


def file_digest(path: Path) -> str:
    status = path.stat()
    return _file_digest(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=4096)
def _file_digest(path: Path, _stamp: tuple[int, ...]) -> str:
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def point_hash(point: Point) -> str:
    """Input files count by their contents, so that a working folder can move."""
    data = point.model_dump(mode="json")
    contents = {str(path): file_digest(path) for path in point.model.input_files().values()}
    scale = max(_magnitudes(data["model"]), default=0.0)
    sections = {
        key: _canonical(part, scale if key == "model" else 0.0, contents) for key, part in data.items()
    }
    return digest([version.NUMERICS, sections])


def _magnitudes(data: Any) -> Iterator[float]:
    if isinstance(data, float):
        yield abs(data)
    elif isinstance(data, dict | list):
        for value in data.values() if isinstance(data, dict) else data:
            yield from _magnitudes(value)


def _canonical(data: Any, scale: float, contents: dict[str, str]) -> Any:
    if isinstance(data, float):
        value = denoise(data, scale)
        return int(value) if value.is_integer() else value
    if isinstance(data, str):
        return contents.get(data, data)
    if isinstance(data, list):
        return [_canonical(value, scale, contents) for value in data]
    if isinstance(data, dict):
        # Unset keys are left out, so that a new optional key keeps the stored flows valid.
        return {key: _canonical(value, scale, contents) for key, value in data.items() if value is not None}
    return data
