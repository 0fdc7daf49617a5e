"""seedname_wsvec.dat, which moves each hopping to the nearest of its images on the DFT mesh's torus.

Each entry has a head `R1 R2 R3 m n`, a line with the number of shifts, and a line `T1 T2 T3` for each.
"""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from frgcore.config.digest import file_digest
from frgcore.config.text import read_text
from frgcore.errors import InputError
from frgcore.model.couplings import Couplings, box, row_codes
from frgcore.model.model import Model
from frgcore.model.symmetry.isometries import short_basis
from frgcore.model.symmetry.symmetrize import largest_change
from frgcore.model.wannier90.lines import MAX_FILE_MB, NumberLines
from frgcore.model.wannier90.matrices import ListedElements

_EQUALLY_NEAR = (0.005, 0.05)  # Å: the limit of a tie between images is sought in this range
_ROUNDING = 1e-12  # of the largest hopping
_A_SHIFT = re.compile(r"^[ \t]*(?!0[ \t]+0[ \t]+0[ \t]*$)-?\d+[ \t]+-?\d+[ \t]+-?\d+[ \t]*$", re.MULTILINE)


_APPLIED = re.compile(r"write_ndegen_applied\s*=\s*\.?t", re.IGNORECASE)
_HEADER = 1000  # characters


def moves_anything(path: Path) -> bool:
    """Wannier90 writes the file also where every shift is zero."""
    return _survey(path, file_digest(path)) == "moves"


def is_applied(path: Path) -> bool:
    """Whether its header says that the hoppings were written with these shifts."""
    return _survey(path, file_digest(path)) == "applied"


@lru_cache(maxsize=16)
def _survey(path: Path, _digest: str) -> Literal["applied", "moves", "idle"]:
    try:
        text = read_text(path, MAX_FILE_MB, titled=True)
    except InputError:
        return "moves"  # its reader will say what is wrong
    if _APPLIED.search(text[:_HEADER]):
        return "applied"
    return "moves" if _A_SHIFT.search(text) else "idle"


def apply_wsvec(path: Path, elements: ListedElements) -> tuple[ListedElements, NDArray]:
    """Share each element equally among the vectors R + T that the file lists for it.

    Also returns the three sides of the DFT mesh as far as the shifts T show them, 0 where there is none.
    """
    lines = NumberLines(path)
    lines.require(0, "R1 R2 R3 m n")
    title_of_numbers = not lines.titled and lines.counts[0] != 5
    start = 1 if title_of_numbers else 0
    heads = np.append(start, start + 1 + np.flatnonzero(lines.counts[start + 1 :] == 5))
    keys = lines.integer_table(heads, 5, "R1 R2 R3 m n") - [0, 0, 0, 1, 1]
    counts = lines.integer_table(heads + 1, 1, "the number of shifts")[:, 0]
    found = np.diff(heads, append=len(lines)) - 2
    wrong = (counts != found) | (counts < 1)
    if wrong.any():
        n = wrong.argmax()
        hint = "; is the file cut off?" if n == len(heads) - 1 else ""
        raise lines.fault(heads[n] + 1, f"{counts[n]} shifts are announced, and {found[n]} follow{hint}")
    is_shift = np.arange(len(lines)) >= start
    is_shift[heads] = is_shift[heads + 1] = False
    shifts = lines.integer_table(np.flatnonzero(is_shift), 3, "a shift T1 T2 T3")
    values = (_values_of(lines, heads, keys, elements) / counts).repeat(counts)
    keys = keys.repeat(counts, axis=0)
    moved = replace(elements, cells=keys[:, :3] + shifts, rows=keys[:, 3], columns=keys[:, 4], values=values)
    return moved, np.gcd.reduce(shifts, axis=0)


def _values_of(lines: NumberLines, heads: NDArray, keys: NDArray, elements: ListedElements) -> NDArray:
    """The element that each entry of the file names."""
    known, named = np.split(row_codes(np.concatenate([elements.keys, keys])), [len(elements.values)])
    order = np.argsort(known)
    source = order[np.searchsorted(known[order], named).clip(max=len(known) - 1)]
    listed = known[source] == named
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(named, return_index=True)[1]] = False
    is_zero = elements.zeros_left_out & ((keys[:, 3:] >= 0) & (keys[:, 3:] < elements.size)).all(axis=1)
    wrong = repeated | ~(listed | is_zero)
    if wrong.any():
        raise lines.fault(
            heads[wrong][0], "this element is repeated, or is not in hr_file; are the files from one run?"
        )
    if missing := len(known) - listed.sum():
        raise lines.fault(
            len(lines), f"the file ends with {missing} elements of hr_file missing; is it cut off?"
        )
    return np.where(listed, elements.values[source], 0)


def with_ties_shared(model: Model, periods: NDArray) -> Model:
    """Each hopping shared equally among its nearest images, which keeps H(k) on the DFT mesh.

    Wannier90 tells distances apart at 10⁻⁵ Å, so noise in the centres makes it pick some among images
    that the point group maps onto each other. Here they are measured between the model's sites.
    """
    torus = np.diag(periods)[periods > 0]
    if not len(torus):
        return model
    torus = short_basis(torus @ model.lattice) @ torus
    steps = box([-1] * len(torus), [1] * len(torus)) @ torus
    cell, a, b = np.nonzero(model.hoppings)
    bonds = (
        model.cells[cell] @ model.lattice
        + model.positions[b // model.spins]
        - model.positions[a // model.spins]
    )
    moves = steps @ model.lattice
    squares = (bonds**2).sum(axis=1)[:, None] + 2 * bonds @ moves.T + (moves**2).sum(axis=1)
    lengths = np.sqrt(squares.clip(min=0))
    excess = lengths - lengths.min(axis=1, keepdims=True)
    element, step = np.nonzero(excess < _tie_limit(excess))
    shares = model.hoppings[cell, a, b][element] / np.bincount(element)[element]
    couplings = Couplings(3, model.orbitals)
    couplings.add(model.cells[cell[element]] + steps[step], a[element], b[element], shares)
    cells, hoppings = couplings.dense()
    shared = replace(model, cells=cells, hoppings=hoppings.astype(complex))
    change = largest_change(shared, model)
    if change <= _ROUNDING * model.largest_hopping():
        return model
    return shared.noted(f"hoppings of up to {change:.2g} are shared anew among their equally near images")


def _tie_limit(excess: NDArray) -> float:
    """In the widest gap between the distances that occur, so that noise puts no two equals on both sides."""
    low, high = _EQUALLY_NEAR
    values = np.union1d(excess[(excess > low) & (excess < high)], _EQUALLY_NEAR)
    widest = np.diff(values).argmax()
    return float(values[widest : widest + 2].mean())
