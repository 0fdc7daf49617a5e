"""FPLO's +hamdata, in eV and bohr.

A line that ends in a colon heads the lines below it. Each `spin` holds a block `Tij, Hij` for each pair of
functions: the two indices, and rows `Tx Ty Tz Re Im …` with T the way from the centre of i to that of j.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import MAX_SITES
from frgcore.errors import InputError
from frgcore.model.couplings import row_codes
from frgcore.model.wannier90.lines import BOHR, TextLines, separated
from frgcore.model.wannier90.matrices import HoppingsFile, ListedElements

_ON_THE_LATTICE = 1e-3  # cells
_COLUMNS = 5  # that are read. The spin operator may follow


def read_hamdata(path: Path) -> HoppingsFile:
    file = _Sections(path)
    lattice = file.rows(file.below("lattice_vectors", 3), 3, "a lattice vector")
    if np.linalg.matrix_rank(lattice) < 3:
        raise InputError(f"{path}: the lattice_vectors are not linearly independent")
    size, spins = file.count("nwan", 2 * MAX_SITES), file.count("nspin", 2)
    centres = file.rows(file.below("wancenters", size), 3, "a centre")
    has_spinors = "t" in file.lines.text[file.below("fullrelativistic", 1)[0]].lower()
    order = _interleaved(file, size) if has_spinors else np.arange(size)
    starts, ends = file.heads("spin"), file.heads("end spin")
    if not len(starts) == len(ends) == spins:
        raise file.lines.fault(len(file.lines), f"{len(ends)} of {spins} spins have ended; is it cut off?")
    up, *down = (_hoppings(file, range(*each), lattice, centres, order) for each in zip(starts, ends))
    return HoppingsFile(up, BOHR * lattice, BOHR * centres[order], next(iter(down), None), has_spinors)


class _Sections:
    def __init__(self, path: Path) -> None:
        self.lines = TextLines(path)
        self._heads = {
            n: line[:-1].strip().lower() for n, line in enumerate(self.lines.text) if line[-1] == ":"
        }
        self._next = dict(zip(self._heads, [*list(self._heads)[1:], len(self.lines)]))

    def heads(self, name: str) -> list[int]:
        return [n for n, head in self._heads.items() if head == name or head.startswith(f"{name},")]

    def after(self, head: int) -> range:
        return range(head + 1, self._next[head])

    def is_followed_by(self, head: int, name: str) -> bool:
        return self._heads.get(self._next[head], "").startswith(name)

    def below(self, name: str, count: int) -> range:
        if len(heads := self.heads(name)) != 1:
            raise InputError(f"{self.lines.path}: expected one section {name}; is the file cut off?")
        if len(found := self.after(heads[0])) != count:
            hint = self.lines.cut_hint(found.stop - 1)
            raise self.lines.fault(heads[0], f"{name} needs {count} lines, and has {len(found)}{hint}")
        return found

    def count(self, name: str, most: int) -> int:
        line = self.below(name, 1)
        if (value := self.rows(line, 1, name).item()) not in range(1, most + 1):
            raise self.lines.fault(line[0], f"{name} must be a whole number from 1 to {most}")
        return int(value)

    def rows(self, lines: range, columns: int, expected: str, more: bool = False) -> NDArray:
        """With `more`, further columns are allowed and left out."""
        words = [separated(self.lines.text[n]).split()[: columns if more else None] for n in lines]
        rows = [self.lines.parse(n, row, columns, expected) for n, row in zip(lines, words)]
        return np.array(rows, dtype=float).reshape(-1, columns)


def _interleaved(file: _Sections, size: int) -> NDArray:
    """The file's function for each orbital index 2·site + spin, by their names."""
    lines = file.below("wannames", size)
    names = [" ".join(file.lines.text[n].lower().split()) for n in lines]
    pairs = [
        (n, names.index(partner))
        for n, name in enumerate(names)
        if name.endswith("up") and (partner := f"{name.removesuffix('up')}dn") in names
    ]
    if sorted(np.ravel(pairs)) != list(range(size)):
        raise file.lines.fault(
            lines[0],
            "the functions are no pairs of up and dn. A basis of total angular momentum has no spin for "
            "U and J to act on; project on orbitals with a spin",
        )
    return np.ravel(pairs)


def _hoppings(
    file: _Sections, spin: range, lattice: NDArray, centres: NDArray, order: NDArray
) -> ListedElements:
    lines, index = file.lines, np.argsort(order)
    keys, values, sources = [np.zeros((0, 5))], [np.zeros(0)], list[int]()
    for head in (n for n in file.heads("tij") if n in spin):
        block = file.after(head)
        if not block or not file.is_followed_by(head, "end tij"):
            raise lines.fault(head, "this block needs two indices, and an end")
        (pair,) = file.rows(block[:1], 2, "two indices")
        if not np.isin(pair, np.arange(len(order)) + 1).all():
            raise lines.fault(block[0], f"expected two indices from 1 to {len(order)}")
        i, j = pair.astype(int) - 1
        rows = file.rows(block[1:], _COLUMNS, "Tx Ty Tz Re Im", more=True)
        cells = (rows[:, :3] + centres[i] - centres[j]) @ np.linalg.inv(lattice)
        if (apart := abs(cells - cells.round()).max(axis=1) > _ON_THE_LATTICE).any():
            raise lines.fault(block[1 + apart.argmax()], "T does not lead to an image of the second centre")
        keys.append(np.column_stack([cells.round(), np.tile(index[[i, j]], (len(rows), 1))]))
        values.append(rows[:, 3] + 1j * rows[:, 4])
        sources += block[1:]
    if not sources:
        raise lines.fault(spin.start, "this spin has no hoppings")
    table = np.concatenate(keys).astype(np.int64)
    repeated = np.delete(sources, np.unique(row_codes(table), return_index=True)[1])
    if len(repeated):
        raise lines.fault(repeated[0], "this element is listed twice")
    cells, starts, ends = table[:, :3], table[:, 3], table[:, 4]
    return ListedElements(len(order), cells, starts, ends, np.concatenate(values), zeros_left_out=True)
