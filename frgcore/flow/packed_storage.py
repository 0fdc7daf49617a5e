"""A vertex between bonds as a file holds it: only the elements that no symmetry gives, with tables that do.

    X(q)[m, m'] = factor[m, m'] · exp(2πi q·jump[m, m']) · K(values[kept[m, m']])

K conjugates where `conjugated` is set. The tables are stored, so reading needs no search for symmetries.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frgcore.basis.bonds import Bonds
from frgcore.basis.columns import Expansion, Relation
from frgcore.basis.group import Group
from frgcore.model.hoppings import spin_averaged
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.channels import C, D, P
from frgcore.solvers.protocol import Vertex
from frgcore.solvers.tufrg.packing import packing_of
from frgcore.solvers.tufrg.spinful_vertex import SpinfulVertex
from frgcore.solvers.tufrg.vertex import BondVertex

Layout = dict[str, NDArray]

_TABLES = {"kept": np.int32, "factor": complex, "jump": np.int16, "conjugated": bool}
_ON_MESH, _AT_PEAKS = "packed", "peak_packed"
_SAME = 1e-12  # of the largest element
_MOST_BYTES = 2**30  # unpacked. A larger vertex stays whole, so that it can be read from disk as needed

# For each array of the peaks: whose tables its matrices take. The last one has q = 0 only.
_OF_PEAKS = {"peak_own": (P, C, D), "peak_whole": (P, C, D), "peak_bare_susceptibility": (P, C)}
_COOPER = "peak_cooper_loop"


def packed(model: Model, vertex: Vertex) -> tuple[Layout, Rows]:
    """Its layout and rows; as they are, unless packing gives them back to rounding. Collective."""
    layout, rows = vertex.layout(), vertex.rows
    if isinstance(vertex, SpinfulVertex):
        model, vertex = spin_averaged(model), vertex.su2
    size = rows.total * rows.local.itemsize * np.prod(rows.local.shape[1:])
    if not isinstance(vertex, BondVertex) or not model.dimension or size > _MOST_BYTES:
        return layout, rows
    tables = _tables(model, vertex.bonds, vertex.group, rows.local, _ON_MESH)
    q = vertex.mesh.momenta[vertex.group.irreducible[rows.owned]]
    values = _Matrices(tables, _ON_MESH).packed(rows.local, q, (P, C, D))
    if all(world().gather(values is not None)):
        layout, rows = layout | tables, replace(rows, local=np.asarray(values))
    if not vertex.peaks:
        return layout, rows
    tables = _tables(model, vertex.peaks.bonds, vertex.group, vertex.peaks.own, _AT_PEAKS)
    matrices, q = _Matrices(tables, _AT_PEAKS), vertex.peaks.q
    arrays = {name: matrices.packed(layout[name], q, channels) for name, channels in _OF_PEAKS.items()}
    arrays[_COOPER] = matrices.packed(layout[_COOPER][None], q[:1], (P, P))
    found = {name: values for name, values in arrays.items() if values is not None}
    return (layout | tables | found if len(found) == len(arrays) else layout), rows


def unpacked(layout: Layout, values: NDArray) -> tuple[Layout, NDArray]:
    """Undoes `packed`, for all rows."""
    if f"{_ON_MESH}_holds_D" in layout:
        group = Group.restore(layout)
        values = _Matrices(layout, _ON_MESH).whole(values, group.mesh.momenta[group.irreducible], (P, C, D))
    if f"{_AT_PEAKS}_holds_D" in layout:
        matrices, q = _Matrices(layout, _AT_PEAKS), layout["peak_q"]
        layout = layout | {name: matrices.whole(layout[name], q, each) for name, each in _OF_PEAKS.items()}
        layout[_COOPER] = matrices.whole(layout[_COOPER], q[:1], (P, P))[0]
    return layout, values


def _tables(model: Model, bonds: Bonds, group: Group, phi: NDArray, prefix: str) -> Layout:
    packing, shape = packing_of(model, bonds, group.keeping(bonds), phi), (len(bonds),) * 2
    tables = {f"{prefix}_holds_D": np.array([D in packing.held])}
    for name, channel in (("pairs", P), ("holes", C)):
        columns = packing.blocks[channel].columns
        relation = columns.relation(*np.indices(shape).reshape(2, -1))
        tables[f"{prefix}_{name}_source"] = (columns.left * len(bonds) + columns.right).astype(np.int32)
        for table, kind in _TABLES.items():
            values = getattr(relation, table).astype(kind)
            tables[f"{prefix}_{name}_{table}"] = values.reshape(shape + values.shape[1:])
    return tables


class _Matrices:
    """Between matrices (q, channels, M, M) and rows that hold the channels' elements in turn."""

    def __init__(self, layout: Layout, prefix: str) -> None:
        self._holds_d = bool(layout[f"{prefix}_holds_D"][0])
        self._size, self._sources, self._relations = len(layout[f"{prefix}_pairs_kept"]), {}, {}
        for channel, name in ((P, "pairs"), (C, "holes"), (D, "holes")):
            kept, factor, jump, conjugated = (layout[f"{prefix}_{name}_{table}"] for table in _TABLES)
            kept, jump = kept.ravel().astype(np.int64), jump.reshape(kept.size, -1).astype(np.int64)
            self._relations[channel] = Relation(kept, 0 * kept, factor.ravel(), jump, conjugated.ravel())
            self._sources[channel] = layout[f"{prefix}_{name}_source"]

    def packed(self, matrices: NDArray, q: NDArray, channels: tuple[int, ...]) -> NDArray | None:
        """None if they lack a symmetry."""
        flat = matrices.reshape(len(q), len(channels), self._size**2)
        held = [(n, channel) for n, channel in enumerate(channels) if channel != D or self._holds_d]
        values = np.hstack([flat[:, n, self._sources[channel]] for n, channel in held]).astype(complex)
        allowed = _SAME * abs(values).max(initial=0)
        for row in range(len(q)):
            if not abs(self.whole(values[[row]], q[[row]], channels) - matrices[row]).max() <= allowed:
                return None
        return np.ascontiguousarray(values)

    def whole(self, values: NDArray, q: NDArray, channels: tuple[int, ...]) -> NDArray:
        out, first = np.empty((len(q), len(channels), self._size**2), complex), 0
        for n, channel in enumerate(channels):
            if channel == D and not self._holds_d:
                out[:, n] = -out[:, channels.index(C)]
                continue
            own = values[:, first : first + len(self._sources[channel])]
            out[:, n] = Expansion(self._relations[channel], q, np.arange(len(q))[:, None])(own)
            first += own.shape[1]
        return out.reshape(len(q), len(channels), self._size, self._size)
