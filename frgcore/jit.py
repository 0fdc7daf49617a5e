"""Numba kernels with a disk cache that many jobs can share."""

import fcntl
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.runtime import rtsys

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

# An unsigned index spares Numba's test for negative ones, which keeps loops from vectorising.
uint: Any = numba.uint64


# For the small helpers of a kernel: they are compiled into it, and cached with it.
inlined: Any = numba.njit(inline="always", fastmath=_FAST_MATH, error_model="numpy")  # type: ignore[call-overload]


@cache
def _cache_folder() -> Path | None:
    """The first folder we can write to. The installation may be read-only, and so may a node's home."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in filter(None, (chosen, f"{home}/frgcore", f"{tempfile.gettempdir()}/frgcore-{os.getuid()}")):
        with suppress(OSError):
            Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder == chosen or Path(folder).stat().st_uid == os.getuid():  # the cache holds code
                return Path(folder)
    return None


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. Of the jobs that start together one compiles, and the others wait and load."""
    folder = _cache_folder()
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
        dispatcher: Any = numba.njit(cache=folder is not None, **options)(function)  # type: ignore[call-overload]
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    if folder is None:
        return dispatcher
    # Before it loads a cached kernel Numba imports its whole compiler, a third of a flow's start-up.
    with suppress(AttributeError):
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        rtsys.initialize(dispatcher.targetctx)  # slow on first use, so not while others wait
        with open(folder / f"{function.__module__}.{function.__name__}.lock", "a") as lock:
            with suppress(OSError):  # some file systems have no locks; Numba's writes are atomic anyway
                fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return dispatcher
