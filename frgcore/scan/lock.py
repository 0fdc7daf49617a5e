"""One run at a time in a store. Each run has a folder that names its owner, so no file lock is needed."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from frgcore.cluster.owner import Owner
from frgcore.errors import InputError
from frgcore.files import names_in
from frgcore.scan.store import Store

OWNER, CONFIG, _STOP = "owner.json", "config.json", "stop"


def refuse_if_running(store: Store, trusting: bool = False) -> list[Path]:
    """Returns the folders of dead runs. With `trusting`, a run that cannot be seen from here is one."""
    dead, me = [], Owner.of(os.getpid())
    for folder in (store.runs / name for name in names_in(store.runs)):
        owner = Owner.read(folder / OWNER)
        if owner is None or (owner.host, owner.pid) == (me.host, me.pid):
            continue
        alive = owner.is_alive()
        if alive:
            raise InputError(
                f"a run is under way in {store.root}/: {owner}. Wait for it or stop it; "
                "`frgcore status` shows how far it is."
            )
        if alive is None and not trusting:
            raise InputError(
                f"a run may be under way in {store.root}/: {owner}, which cannot be seen from here. "
                f"Start on {owner.host}, or, if you know that the run is over, call `snakemake --unlock`."
            )
        dead.append(folder)
    return dead


@contextmanager
def locked(store: Store, name: str, trusting: bool = False) -> Iterator[None]:
    """Of two runs that start together each sees the other's folder, so at most one goes on."""
    refuse_if_running(store, trusting)
    try:
        Owner.of(os.getpid()).write(store.runs / name / OWNER)
        for folder in refuse_if_running(store, trusting):
            shutil.rmtree(folder, ignore_errors=True)
        yield
    finally:
        unlock(store, name)


def unlock(store: Store, name: str) -> None:
    shutil.rmtree(store.runs / name, ignore_errors=True)


def ask_to_stop(store: Store, name: str) -> None:
    with suppress(FileNotFoundError):
        (store.runs / name / _STOP).touch()


def goes_on(store: Store, name: str) -> bool:
    """False once the run is killed or told to end, or has lost its terminal."""
    owner = Owner.read(store.runs / name / OWNER)
    return owner is not None and owner.is_alive() is not False and not (store.runs / name / _STOP).exists()
