"""Readers of seedname_hr.dat, of files laid out like it, and of seedname_tb.dat.

An _hr.dat holds a title, the number of functions, the number of lattice vectors, the degeneracy of each
vector, and then a line `R1 R2 R3 m n Re Im` for each element. Its `key` is the first five numbers.
WannierTools' sparse layout starts with the number of elements, and may leave out the vectors' two entries.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import MAX_SITES
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, row_codes
from frgcore.model.wannier90.lines import NumberLines

_LAST_DIGIT = 1.5e-6  # eV: an element this small may round to zero while its conjugate does not
_ELEMENT, _COLUMNS = "R1 R2 R3 m n Re Im", 7


@dataclass(frozen=True, eq=False)
class ListedElements:
    """t_ab(R) as a list, with a and b from 0."""

    size: int
    cells: NDArray  # (elements, 3)
    rows: NDArray
    columns: NDArray
    values: NDArray
    zeros_left_out: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def keys(self) -> NDArray:
        """R₁ R₂ R₃ a b, (elements, 5)."""
        return np.column_stack([self.cells, self.rows, self.columns])

    def couplings(self) -> Couplings:
        couplings = Couplings(3, self.size)
        couplings.add(self.cells, self.rows, self.columns, self.values)
        return couplings


def read_hr(lines: NumberLines) -> ListedElements:
    """Each element is divided by its vector's degeneracy."""
    try:
        return _after_any_title(lines)
    except InputError:
        if not _is_sparse(lines):
            raise
    return _sparse(lines)


def _after_any_title(lines: NumberLines) -> ListedElements:
    # A title in words is not among the lines. One that is a number, such as a date, has to be skipped.
    if lines.titled or not len(lines):
        return _hr(lines, 0)
    if len(lines) < 3 or lines.counts[2] != 1:
        return _hr(lines, 1 if lines.counts[0] > 1 else 0)
    # Three lone numbers: a title and the two sizes, or the sizes and a degeneracy.
    try:
        return _hr(lines, 1)
    except InputError as with_title:
        try:
            return _hr(lines, 0)
        except InputError as without_title:
            one_vector = lines.values[lines.starts[1]] == 1 and len(lines) > 3 and lines.counts[3] == _COLUMNS
            raise (without_title if one_vector else with_title) from None


def _is_sparse(lines: NumberLines) -> bool:
    """It has no degeneracies, or a number too many above them."""
    if len(lines) < 3 or (lines.counts[:2] != 1).any():
        return False
    is_element, (count, size) = _are_elements(lines), lines.values[:2]
    header = int(is_element.argmax()) if is_element.any() else len(lines)
    is_one_vector = header == 3 and size == 1 == lines.values[2]  # in Wannier90's layout
    if header in (2, 3) and header < len(lines) and (lines.counts[:header] == 1).all():
        return not is_one_vector
    has_degeneracies = lines.counts[2] == 1 and lines.counts[3:header].sum() == lines.values[2]
    return bool(has_degeneracies and (lines.titled or count == len(lines) - header))


def _are_elements(lines: NumberLines) -> NDArray:
    """Which lines are, and no row of degeneracies, which are 1 or more."""
    return np.asarray((lines.counts == _COLUMNS) & (np.minimum.reduceat(lines.values, lines.starts) < 1))


def _sparse(lines: NumberLines) -> ListedElements:
    (count,), (size,) = (lines.integers(n, "the number of elements, and of functions", 1) for n in range(2))
    start, weights = 2 + int(lines.counts[2] == 1), None
    if start == 3 and len(lines) > start and not _are_elements(lines)[start]:
        size, weights, start = _header(lines, 1)
    if not 0 < size <= 2 * MAX_SITES:
        raise lines.fault(1, f"expected 1 to {2 * MAX_SITES} Wannier functions")
    body, keys, values = _elements(lines, start, count)
    if len(body) < count:
        raise lines.fault(len(lines), f"the file ends after {len(body)} of {count} elements; is it cut off?")
    _check_indices(lines, body, keys, size)
    if weights is not None:
        values = values / weights[_vectors(lines, body, keys, len(weights))]
    return ListedElements(size, keys[:, :3], keys[:, 3] - 1, keys[:, 4] - 1, values, zeros_left_out=True)


def _vectors(lines: NumberLines, body: NDArray, keys: NDArray, announced: int) -> NDArray:
    """Each element's vector, counted in the order of the file."""
    _, first, vector = np.unique(row_codes(keys[:, :3]), return_index=True, return_inverse=True)
    vector = np.argsort(np.argsort(first))[vector]
    if (surplus := vector >= announced).any():
        raise lines.fault(body[surplus][0], f"this is one vector more than the {announced} announced")
    return np.asarray(vector)


def _hr(lines: NumberLines, start: int) -> ListedElements:
    size, weights, start = _header(lines, start)
    announced = len(weights) * size**2
    body, keys, values = _elements(lines, start, announced)
    _check_indices(lines, body, keys, size)
    vector = _vectors(lines, body, keys, len(weights))
    sparse, warnings = len(body) < announced, []
    if sparse and not _only_zeros_are_missing(keys, values, vector, weights, size):
        raise lines.fault(
            len(lines),
            f"the file ends after {len(body)} of {announced} elements; is it cut off? Zeros may be left out, "
            "if the conjugate of each element is listed, and an element of each vector",
        )
    if (listed := vector.max() + 1) < len(weights):
        warnings.append(
            f"{lines.path} announces {len(weights)} vectors and lists {listed}. The others are taken as "
            "zero, which is wrong if the file is cut off."
        )
    cells, rows, columns = keys[:, :3], keys[:, 3] - 1, keys[:, 4] - 1
    return ListedElements(size, cells, rows, columns, values / weights[vector], sparse, tuple(warnings))


def _elements(lines: NumberLines, start: int, announced: int) -> tuple[NDArray, NDArray, NDArray]:
    """The line, the key and the value of each element from `start` on. There may be fewer than announced."""
    lines.require(start, _ELEMENT)
    body = np.arange(start, min(len(lines), start + announced))
    table = lines.table(body, _COLUMNS, _ELEMENT)
    if len(lines) > start + announced:
        raise lines.fault(
            start + announced, f"the file goes on after the {announced} elements that it announces"
        )
    lines.check_last_number()
    keys = lines.whole(table[:, :5], body, "a vector and two indices")
    return body, keys, table[:, 5] + 1j * table[:, 6]


def _header(lines: NumberLines, at: int) -> tuple[int, NDArray, int]:
    """The number of functions, the degeneracy of each vector, and the line after them."""
    (size,) = lines.integers(at, "the number of Wannier functions", 1)
    (count,) = lines.integers(at + 1, "the number of lattice vectors", 1)
    if not (0 < size <= 2 * MAX_SITES and count > 0):
        raise lines.fault(at, f"expected 1 to {2 * MAX_SITES} Wannier functions and at least one vector")
    at, weights = at + 2, list[int]()
    while len(weights) < count:
        row = lines.integers(at, f"{count} degeneracies")
        if min(row) < 1:
            raise lines.fault(at, f"expected {count} degeneracies, each 1 or more")
        at, weights = at + 1, weights + row
    # Surplus degeneracies of typed files are harmless only if it cannot matter which are dropped.
    if len(weights) > count and len(set(weights)) > 1:
        raise lines.fault(
            at - 1, f"there are {len(weights)} degeneracies for {count} vectors{lines.cut_hint(at - 1)}"
        )
    return size, np.array(weights[:count]), at


def _check_indices(lines: NumberLines, body: NDArray, keys: NDArray, size: int) -> None:
    wrong = ((keys[:, 3:] < 1) | (keys[:, 3:] > size)).any(axis=1)
    if wrong.any():
        raise lines.fault(body[wrong][0], f"expected two indices from 1 to {size}")
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(row_codes(keys), return_index=True)[1]] = False
    if repeated.any():
        raise lines.fault(body[repeated][0], "this element is listed twice")


def _only_zeros_are_missing(
    keys: NDArray, values: NDArray, vector: NDArray, weights: NDArray, size: int
) -> bool:
    """Whether a short file was written without its zeros, and not cut off."""
    listed = np.bincount(vector)
    if not values.any():
        return False
    has_whole_blocks = (np.delete(listed, vector[-1]) == size**2).all()
    if has_whole_blocks and listed[vector[-1]] < size**2 and (len(listed) > 1 or len(weights) == 1):
        return False
    conjugates = np.column_stack([-keys[:, :3], keys[:, 4], keys[:, 3]])
    own, wanted = np.split(row_codes(np.concatenate([keys, conjugates])), 2)
    if not np.isin(wanted[has_whole_blocks | (abs(values) > _LAST_DIGIT)], own).all():
        return False
    # In Wannier90's ascending order a cut takes R and leaves −R, which the test above finds.
    ascending = (np.diff(row_codes(keys[:, :3])) >= 0).all()
    if len(listed) == len(weights):
        return True
    if len(listed) == 1 or np.ptp(weights):  # with unequal degeneracies, it is not known whose they are
        return False
    return bool(ascending) or _fills_a_box(keys[:, :3], len(weights))


def _fills_a_box(cells: NDArray, announced: int) -> bool:
    """H-wave announces all vectors of a box, and lists those with a hopping in any order."""
    sides = 2 * abs(cells).max(axis=0) + 1
    dimension = np.count_nonzero(sides > 1)
    powers = range(dimension, 4) if dimension > 1 else ()
    cubes = [side**power for power in powers for side in range(sides.max(), announced, 2)]
    return announced in (sides.prod(), *cubes)


@dataclass(frozen=True, eq=False)
class HoppingsFile:
    """With what else it holds, in Å."""

    hoppings: ListedElements
    lattice: NDArray | None = None
    centres: NDArray | None = None  # (functions, 3)
    down: ListedElements | None = None  # of a collinear magnet
    has_spinors: bool = False  # then they are interleaved


def is_tb(lines: NumberLines) -> bool:
    """Whether it starts with a lattice, perhaps below a title of numbers."""
    return any(len(lines) > at + 1 and (lines.counts[at : at + 2] == 3).all() for at in range(2))


def read_tb(lines: NumberLines) -> HoppingsFile:
    """The lattice and a header as in _hr.dat; then for each vector a block of H, and perhaps one of r."""
    # The lattice is three lines of three numbers. Anything else, or a fourth such line, betrays a title.
    title_of_numbers = not lines.titled and len(lines) > 3 and (lines.counts[0] != 3 or lines.counts[3] == 3)
    at = 1 if title_of_numbers else 0
    lattice = lines.table(np.arange(at, at + 3), 3, "a lattice vector")
    size, weights, at = _header(lines, at + 3)
    length = len(weights) * (1 + size**2)
    lines.require(at + length - 1, "the last hopping")
    if len(lines) > at + 2 * length:
        raise lines.fault(
            at + 2 * length, f"the file goes on after the {len(weights)} vectors that it announces"
        )
    keys, energies = _blocks(lines, at, weights, size, "m n Re Im")
    hoppings = ListedElements(size, keys[:, :3], keys[:, 3] - 1, keys[:, 4] - 1, energies @ [1, 1j])
    lines.check_last_number()
    if len(lines) == at + length:
        return HoppingsFile(hoppings, lattice)
    lines.require(at + 2 * length - 1, "the last element of the position operator")
    places, positions = _blocks(lines, at + length, weights, size, "m n Re(x) Im(x) Re(y) Im(y) Re(z) Im(z)")
    own = ~places[:, :3].any(axis=1) & (places[:, 3] == places[:, 4])
    if not own.any():
        raise InputError(f"{lines.path}: the vector 0 0 0 is missing, which holds the centres")
    real_parts = positions[own, ::2]
    return HoppingsFile(hoppings, lattice, centres=real_parts[np.argsort(places[own, 3])])


def _blocks(
    lines: NumberLines, start: int, weights: NDArray, size: int, layout: str
) -> tuple[NDArray, NDArray]:
    """R₁ R₂ R₃ m n of each element, and its other numbers divided by the degeneracy."""
    indices = start + np.arange(len(weights) * (1 + size**2)).reshape(len(weights), -1)
    cells, body = lines.integer_table(indices[:, 0], 3, "a vector R1 R2 R3"), indices[:, 1:].ravel()
    table = lines.table(body, len(layout.split()), layout)
    keys = np.column_stack([cells.repeat(size**2, axis=0), lines.whole(table[:, :2], body, "two indices")])
    _check_indices(lines, body, keys, size)
    return keys, table[:, 2:] / weights.repeat(size**2)[:, None]
