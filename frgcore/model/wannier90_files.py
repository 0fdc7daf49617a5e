"""Readers of Wannier90's files. Each fault names its line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.terms import MAX_SITES
from frgcore.errors import InputError
from frgcore.model.wannier90_lines import Lines

BOHR = 0.529177210903  # Å

_FORTRAN = str.maketrans("dD", "ee")


@dataclass(frozen=True, eq=False)
class Elements:
    """t_ab(R) as a list."""

    size: int
    cells: NDArray
    rows: NDArray
    columns: NDArray
    values: NDArray


def read_hr(path: Path) -> Elements:
    """seedname_hr.dat, with each element divided by its vector's degeneracy."""
    lines = Lines(path)
    at = lines.after_title()
    (size,) = lines.integers(at, "the number of Wannier functions", 1)
    (count,) = lines.integers(at + 1, "the number of lattice vectors", 1)
    if not (0 < size <= 2 * MAX_SITES and count > 0):
        raise lines.fault(at, f"expected 1 to {2 * MAX_SITES} Wannier functions and at least one vector")
    at, weights = at + 2, list[int]()
    while len(weights) < count:
        weights += lines.integers(at, f"{count} degeneracies")
        if min(weights) < 1:
            raise lines.fault(at, f"expected {count} degeneracies, each 1 or more")
        at += 1
    # Surplus degeneracies of typed files are harmless only if it cannot matter which are dropped.
    if len(weights) > count and len(set(weights)) > 1:
        raise lines.fault(at - 1, f"there are {len(weights)} degeneracies for {count} vectors")
    table = _element_table(lines, at, count * size**2)
    index = table[:, :5].clip(-1e9, 1e9).astype(np.int64)
    wrong = ((index != table[:, :5]) | (abs(index) > 10**5)).any(axis=1) | (
        (index[:, 3:] < 1) | (index[:, 3:] > size)
    ).any(axis=1)
    if wrong.any():
        raise lines.fault(
            at + wrong.argmax(), f"expected a vector in integers and two indices from 1 to {size}"
        )
    _, first, vector = np.unique(index[:, :3], axis=0, return_index=True, return_inverse=True)
    vector = np.argsort(np.argsort(first))[vector.ravel()]
    if (vector >= count).any():
        raise lines.fault(
            at + (vector >= count).argmax(), f"this is one vector more than the {count} announced"
        )
    repeated = np.ones(len(index), dtype=bool)
    repeated[np.unique((vector * size + index[:, 3]) * size + index[:, 4], return_index=True)[1]] = False
    if repeated.any():
        raise lines.fault(at + repeated.argmax(), "this element is listed twice")
    values = (table[:, 5] + 1j * table[:, 6]) / np.array(weights)[vector]
    return Elements(size, index[:, :3], index[:, 3] - 1, index[:, 4] - 1, values)


def _element_table(lines: Lines, start: int, count: int) -> NDArray:
    expected, body = "R1 R2 R3 m n Re Im", lines.text[start : start + count]
    lines.values(start, expected, 7)
    try:
        table = np.loadtxt((line.translate(_FORTRAN) for line in body), ndmin=2)
        clean = bool(np.isfinite(table).all())
    except ValueError:
        clean = False
    if not clean:
        table = np.array([lines.values(start + n, expected, 7) for n in range(len(body))], dtype=float)
    if len(body) < count:
        raise lines.fault(len(lines), f"the file ends after {len(body)} of {count} elements; is it cut off?")
    if len(lines) > start + count:
        raise lines.fault(start + count, f"the file goes on after the {count} elements that it announces")
    lines.check_last_number()
    return table


def apply_wsvec(path: Path, elements: Elements) -> Elements:
    """Share each element equally among the vectors R + T that seedname_wsvec.dat lists for it."""
    lines = Lines(path)
    keys = np.column_stack([elements.cells, elements.rows + 1, elements.columns + 1]).tolist()
    waiting = {tuple(key): n for n, key in enumerate(keys)}
    at, source, shifts = lines.after_title(), list[int](), []
    while at < len(lines):
        key = tuple(lines.integers(at, "R1 R2 R3 m n", 5))
        if key not in waiting:
            raise lines.fault(
                at, "this element is repeated, or is not in hr_file; are the files from one run?"
            )
        (count,) = lines.integers(at + 1, "the number of shifts", 1)
        if count < 1:
            raise lines.fault(at + 1, "the number of shifts must be 1 or more")
        shifts += [lines.integers(at + 2 + n, "a shift T1 T2 T3", 3) for n in range(count)]
        source += [waiting.pop(key)] * count
        at += 2 + count
    if waiting:
        raise lines.fault(
            at, f"the file ends with {len(waiting)} elements of hr_file missing; is it cut off?"
        )
    values = (elements.values / np.bincount(source))[source]
    cells = elements.cells[source] + np.array(shifts)
    return Elements(elements.size, cells, elements.rows[source], elements.columns[source], values)


@dataclass(frozen=True, eq=False)
class Win:
    """What seedname.win says, in Å."""

    lattice: NDArray
    atoms: NDArray
    flags: set[str]  # the logical keywords that are true


def read_win(path: Path) -> Win:
    lines = Lines(path)
    blocks = dict(_blocks(lines))
    if "unit_cell_cart" not in blocks:
        raise InputError(f"{path}: there is no block unit_cell_cart; give lattice in place of win_file")
    lattice = _coordinates(lines, blocks["unit_cell_cart"], labelled=False)
    if len(lattice) != 3:
        raise lines.fault(blocks["unit_cell_cart"].start - 1, "unit_cell_cart needs three vectors")
    atoms = [
        _coordinates(lines, blocks.get(name, range(0)), labelled=True) @ basis
        for name, basis in (("atoms_cart", np.eye(3)), ("atoms_frac", lattice))
    ]
    flags = (re.fullmatch(r"\s*(\w+)[\s=:]+\.?t(rue)?\.?\s*", line.lower()) for line in lines.text)
    return Win(lattice, np.concatenate(atoms), {flag[1] for flag in flags if flag})


def _blocks(lines: Lines) -> Iterator[tuple[str, range]]:
    name, start, seen = None, 0, set()
    for n, line in enumerate(lines.text):
        if not (mark := re.fullmatch(r"\s*(begin|end)[\s:=]*(\w+)\s*", line.lower())):
            continue
        if mark[1] == "end" and mark[2] == name:
            yield mark[2], range(start + 1, n)
            name = None
        elif name or mark[1] == "end" or mark[2] in seen:
            raise lines.fault(n, f"the block {name or mark[2]} must begin and end exactly once")
        else:
            name, start = mark[2], n
            seen.add(name)
    if name:
        raise lines.fault(start, f"the block {name} never ends; is the file cut off?")


def _coordinates(lines: Lines, block: range, labelled: bool) -> NDArray:
    unit = re.fullmatch(r"(bohr|ang)\w*", lines.text[block[0]].strip().lower()) if block else None
    rows = [lines.values(n, "three coordinates", 3, skip=int(labelled)) for n in block[bool(unit) :]]
    return np.array(rows, dtype=float).reshape(-1, 3) * (BOHR if unit and unit[1] == "bohr" else 1)


def read_centres(path: Path) -> tuple[NDArray, NDArray]:
    """The Wannier centres and the atoms of seedname_centres.xyz."""
    lines = Lines(path)
    (count,) = lines.integers(0, "the number of centres and atoms", 1)
    # The second line is free text, which may be empty.
    start = (
        1
        if re.fullmatch(r"\s*X(\s+[-+.,\deEdD]+){3}\s*", " ".join(lines.words(1, "the centres")), re.I)
        else 2
    )
    rows = [lines.values(start + n, "a name and three coordinates", 3, skip=1) for n in range(count)]
    if len(lines) > start + count:
        raise lines.fault(start + count, f"the file goes on after the {count} entries that it announces")
    lines.check_last_number()
    centre = np.array([line.split()[0].upper() == "X" for line in lines.text[start:]], dtype=bool)
    places = np.array(rows, dtype=float).reshape(-1, 3)
    return places[centre], places[~centre]
