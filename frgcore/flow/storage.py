"""The HDF5 layout of flows and checkpoints, described in docs/formats.md. Writing is collective."""

import json
import os
import pathlib
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import DamagedFile, InputError
from frgcore.files import atomic
from frgcore.flow.packed_storage import packed, unpacked
from frgcore.flow.shared_write import write_rows
from frgcore.flow.state import Notes, State
from frgcore.model.four_legs import FourLegs
from frgcore.model.model import Interaction, Model
from frgcore.model.phonons import Phonons
from frgcore.model.spin import SPINFUL, SPINLESS, SU2
from frgcore.parallel import Rows, world
from frgcore.solvers.protocol import Vertex
from frgcore.solvers.registry import vertex_type
from frgcore.solvers.tufrg.rewritten_vertex import RewrittenVertex
from frgcore.standard.rewriting import Rewriting
from frgcore.version import NUMERICS, __version__

_FLOW, _CHECKPOINT = "frgcore flow", "frgcore checkpoint"
_FORMAT_VERSIONS = {_FLOW: 4, _CHECKPOINT: 4}
_WITH_ZEROS = 3  # the last version of checkpoints whose rows hold what conservation laws make zero
_NOTES_SINCE = 3  # the format version from which the notes of a checkpoint are read
_AS_JSON = ("point", "warnings", "trust")
_MODEL_ARRAYS = ("lattice", "positions", "spinful", "cells", "hoppings", "mu", "distances", "filling")
_REWRITING_ARRAYS = ("repeat", "site", "home", "gauge", "axes", "shift")
_MAP_ABOVE = 2**28  # bytes; a larger vertex is read from disk as it is needed
_COMPRESS_ABOVE = 4096  # elements
_LAYOUTS = {
    "bonds": "values[q, channel P/C/D, m, m'] at q = transfer_momenta; bond_* lists the bonds m",
    "su2_bonds": "values[q, channel P/C/D, m, m'] of the SU(2) vertex; bond_* lists bonds m between sites",
    "grid": "values[k1 + k2, (k1, a1, a2), (k3, a3, a4)] at k1 + k2 = transfer_momenta",
    "patches": "values[p1, p2, p3, a1, a2, a3, a4] at p1 = first_patches; p is mesh point centres[p]",
}
_PACKED = "; each row holds the independent elements only, from which the tables packed_* give the others"

Path = str | os.PathLike


def write_flow(
    path: Path,
    summary: dict[str, Any],
    model: Model,
    columns: dict[str, NDArray],
    vertex: Vertex,
    one_particle: dict[str, NDArray],
) -> None:
    rewriting = None
    if isinstance(vertex, RewrittenVertex):
        rewriting, vertex = vertex.rewriting, vertex.standard
    layout, rows = packed(rewriting.model if rewriting else model, vertex)
    description = _LAYOUTS[vertex.kind] + (_PACKED if rows.local.ndim < vertex.rows.local.ndim else "")

    def describe(file: Any) -> None:
        file.attrs.update(
            {key: json.dumps(value) if key in _AS_JSON else value for key, value in summary.items()}
        )
        _put_model(file, model)
        if rewriting:
            _put(file, "standard_form", {name: getattr(rewriting, name) for name in _REWRITING_ARRAYS})
            _put_model(file["standard_form"], rewriting.model)
        _put(file, "history", columns)
        if one_particle:
            _put(file, "one_particle", one_particle)
        _put(file, "vertex/layout", layout)
        file["vertex"].attrs.update(kind=vertex.kind, description=description)

    _write(path, _FLOW, describe, rows)


def read_flow(path: Path) -> tuple[dict[str, Any], Model, dict[str, NDArray], Vertex, dict[str, NDArray]]:
    """What `write_flow` was given: the summary, model, history, vertex and one-particle quantities."""
    with _opened(path, _FLOW) as file:
        summary = {
            key: json.loads(value) if key in _AS_JSON else _plain(value) for key, value in file.attrs.items()
        }
        model = _get_model(file)
        if "standard_form" in file:
            standard = _get_model(file["standard_form"])
            rewriting = Rewriting(model, standard, **_get(file, "standard_form"))
            vertex: Vertex = RewrittenVertex(_get_vertex(file, path, standard), rewriting)
        else:
            vertex = _get_vertex(file, path, model)
        one_particle = _get(file, "one_particle") if "one_particle" in file else {}
        return summary, model, _get(file, "history"), vertex, one_particle


def _get_vertex(file: Any, path: Path, model: Model) -> Vertex:
    """Whole on every rank."""
    stored = file["vertex/values"]
    if stored.nbytes > _MAP_ABOVE:
        values: NDArray = np.memmap(path, stored.dtype, "r", stored.id.get_offset(), stored.shape)
    else:
        values = stored[()]
    _verify(path, values, file["vertex/crc32"][()])
    layout, values = unpacked(_get(file, "vertex/layout"), values)
    return vertex_type(file["vertex"].attrs["kind"]).restore(
        model, layout, Rows(values, len(values), spread=False)
    )


def _put_model(file: Any, model: Model) -> None:
    _put(file, "model", {name: getattr(model, name) for name in _MODEL_ARRAYS})
    file["model"].attrs.update(names=json.dumps(model.names), spinless=model.spin == SPINLESS)
    _put(file, "model/interaction", vars(model.interaction))
    if model.four_legs:
        _put(file, "model/four_legs", vars(model.four_legs))
    if model.phonons:
        _put(file, "model/phonons", model.phonons.arrays())


def _get_model(file: Any) -> Model:
    arrays = _get(file, "model")
    spin = SPINFUL if arrays.pop("spinful") else SU2
    if file["model"].attrs.get("spinless"):
        spin = SPINLESS
    return Model(
        spin=spin,
        interaction=Interaction(**_get(file, "model/interaction")),
        names=tuple(json.loads(file["model"].attrs.get("names", "[]"))),
        four_legs=FourLegs(**_get(file, "model/four_legs")) if "four_legs" in file["model"] else None,
        phonons=Phonons(**_get(file, "model/phonons")) if "phonons" in file["model"] else None,
        **arrays,
    )


def write_checkpoint(
    path: Path, identity: str, state: State, notes: Notes, progress: tuple[int, ...], holds_zeros: bool
) -> None:
    def describe(file: Any) -> None:
        file.attrs.update(
            identity=identity, scale=state.scale, step=state.step, progress=json.dumps(progress)
        )
        if holds_zeros:
            file.attrs["format_version"] = _WITH_ZEROS
        _put(file, "history", state.history)
        for name, arrays in notes.items():
            _put(file, f"notes/{name}", arrays, compress=False)

    _write(path, _CHECKPOINT, describe, state.rows)


def read_checkpoint(path: Path, identity: str) -> tuple[State, bool]:
    """This rank's share of the stored state, and whether it holds zeros."""
    with _opened(path, _CHECKPOINT) as file:
        if file.attrs["identity"] != identity:
            raise InputError(f"{path}: it belongs to another point or release.")
        total = len(file["vertex/values"])
        rows = Rows(file["vertex/values"][world().share(total)], total)
        _verify(path, rows.local, file["vertex/crc32"][rows.owned])
        history = {name: column.tolist() for name, column in _get(file, "history").items()}
        names = file.get("notes", ()) if file.attrs["format_version"] >= _NOTES_SINCE else ()
        notes = {name: _get(file, f"notes/{name}") for name in names}
        state = State(rows, float(file.attrs["scale"]), float(file.attrs["step"]), history, notes)
        return state, bool(file.attrs["format_version"] <= _WITH_ZEROS)


def checkpoint_stage(path: Path) -> str:
    """A text that differs between two checkpoints of a flow only if it got further."""
    with _opened(path, _CHECKPOINT) as file:
        return f"{file.attrs['scale']!r} {file.attrs.get('progress')}"


def _write(path: Path, kind: str, describe: Callable[[Any], None], rows: Rows) -> None:
    """Rank 0 writes all but the vertex, for which it leaves room. Then each rank adds its own rows."""
    ranks = world()
    checksums = _checksums(rows.local)
    if rows.spread:
        checksums = np.concatenate(ranks.gather(checksums))
    try:
        with ExitStack() as renamed_at_exit:
            place = None
            if ranks.rank == 0:
                partial = renamed_at_exit.enter_context(atomic(path)).absolute()
                place = partial, _write_frame(partial, kind, describe, rows, checksums)
            place = ranks.broadcast(place)
            assert place
            write_rows(*place, rows)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    ranks.wait_for_all()  # no rank goes on, or exits, before the file has its name


def _write_frame(
    path: pathlib.Path, kind: str, describe: Callable[[Any], None], rows: Rows, checksums: NDArray
) -> int:
    """Write all but the vertex's values, and return the position in the file at which those belong."""
    import h5py

    reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    # Through a Python file, a full disk is an ordinary OSError; HDF5's own driver crashes at exit.
    with open(path, "w+b") as raw, h5py.File(raw, "w", libver="v110") as file:
        file.attrs.update(format=kind, format_version=_FORMAT_VERSIONS[kind])
        file.attrs.update(frgcore_version=__version__, numerics=NUMERICS)
        describe(file)
        _put(file, "vertex", {"crc32": checksums})
        shape = (rows.total, *rows.local.shape[1:])
        return file.create_dataset("vertex/values", shape, rows.local.dtype, dcpl=reserved).id.get_offset()


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[Any]:
    import h5py

    if not os.path.isfile(path):
        raise InputError(f"{path}: there is no such file.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != kind:
                raise InputError(f"{path}: this is not a {kind} file.")
            if file.attrs["format_version"] > _FORMAT_VERSIONS[kind]:
                raise InputError(
                    f"{path}: format version {file.attrs['format_version']} is newer than this release "
                    f"reads. Upgrade to frgcore {file.attrs['frgcore_version']} or later."
                )
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise DamagedFile(f"{path}: it is damaged, or not a {kind} file ({error}).") from error


def _checksums(values: NDArray) -> NDArray:
    return np.array([zlib.crc32(np.ascontiguousarray(row).data) for row in values], np.uint32)


def _verify(path: Path, values: NDArray, checksums: NDArray) -> None:
    if not np.array_equal(_checksums(values), checksums):
        raise DamagedFile(f"{path}: it is damaged; the vertex does not match its checksums.")


def _put(file: Any, name: str, arrays: dict[str, Any], compress: bool = True) -> None:
    """Each value but None becomes a dataset of the group `name`."""
    group = file[name] if name in file else file.create_group(name, track_order=True)
    for key, value in arrays.items():
        if value is None:
            continue
        array = np.asarray(value)
        if array.ndim == 0 or array.size == 0:  # HDF5 can neither checksum nor compress these
            group.create_dataset(key, data=array)
        else:
            compression = "gzip" if compress and array.size > _COMPRESS_ABOVE else None
            group.create_dataset(key, data=array, fletcher32=True, compression=compression)


def _get(file: Any, name: str) -> dict[str, Any]:
    """The datasets of a group, without its subgroups."""
    return {key: _plain(item[()]) for key, item in file[name].items() if hasattr(item, "dtype")}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
