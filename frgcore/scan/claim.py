"""One process at a time works on a point, also where the jobs of a killed run meet those of the next.

The claim is a file in the point's folder that names its owner. No file lock is needed.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from frgcore.cluster.owner import Owner
from frgcore.scan.store import FlowFolder

# An owner that cannot be seen from here shows that it lives by touching the claim.
_TOUCH_SECONDS, _SILENT_SECONDS = 15, 120

_WRITE_SECONDS = 1.0  # in which a claim that was begun is written


def is_held(folder: FlowFolder) -> bool:
    try:
        age = time.time() - folder.claim.stat().st_mtime
    except OSError:
        return False
    owner = Owner.read(folder.claim)
    if owner is None:
        return age < _WRITE_SECONDS
    alive = owner.is_alive()
    return age < _SILENT_SECONDS if alive is None else alive


@contextmanager
def held(folder: FlowFolder) -> Iterator[bool]:
    """Yields whether this process got the point."""
    if not _take(folder, Owner.of(os.getpid())):
        yield False
        return
    released = threading.Event()
    threading.Thread(target=_keep_touching, args=[folder, released], daemon=True).start()
    try:
        yield True
    finally:
        released.set()
        folder.claim.unlink(missing_ok=True)


def drop_if_of(folder: FlowFolder, host: str) -> None:
    """For the next attempt of a job that was killed on `host`, which need not wait for its silence."""
    owner = Owner.read(folder.claim)
    if owner and owner.host == host and owner.is_alive() is None:
        folder.claim.unlink(missing_ok=True)


def _take(folder: FlowFolder, me: Owner) -> bool:
    folder.path.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError), folder.claim.open("x") as handle:
        handle.write(me.record())
        return True
    if is_held(folder):
        return False
    # Of several that replace a dead owner's claim together, the last has it.
    me.write(folder.claim)
    time.sleep(_WRITE_SECONDS)
    return Owner.read(folder.claim) == me


def _keep_touching(folder: FlowFolder, released: threading.Event) -> None:
    while not released.wait(_TOUCH_SECONDS):
        with suppress(OSError):
            os.utime(folder.claim)
