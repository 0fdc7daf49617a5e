"""Readers of the Wannier centres: seedname_centres.xyz and seedname.wout."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import InputError
from frgcore.model.wannier90.lines import BOHR, TextLines, separated

_A_CENTRE = re.compile(r"X(\s+[-+.,\deEdD]+){3}", re.IGNORECASE)
_ATOM_ROW = re.compile(
    r"\|(?:[^|]*[.,]\d{3}){3}\d* ?\|([-\d., *]+)\|"
)  # any name, and three reduced coordinates
_COMMA = re.compile(r",(?= |-|\d+\.)")  # between the coordinates of a centre, and not a decimal one


def read_xyz(path: Path, functions: int, called_x: int) -> tuple[NDArray, NDArray]:
    """The Wannier centres and the atoms, in Å. So many atoms are `called_x` too; they follow the centres."""
    lines = TextLines(path)
    lines.require(1, "the centres")
    (count,) = lines.parse(0, lines.text[0].split(), 1, "the number of centres and atoms")
    if count != int(count) or count < 1:
        raise lines.fault(0, "expected the number of centres and atoms, 1 or more")
    # The second line is free text, which may be empty.
    start = 1 if _A_CENTRE.fullmatch(lines.text[1]) else 2
    end, expected = start + int(count), "a name and three coordinates"
    lines.require(end - 1, expected)
    entries = [[word.rstrip(",") for word in separated(line).split()] for line in lines.text[start:end]]
    places = np.array(
        [lines.parse(n, words[1:], 3, expected) for n, words in enumerate(entries, start)], dtype=float
    )
    if len(lines) > end:
        raise lines.fault(end, f"the file goes on after the {count} entries that it announces")
    lines.check_last_number()
    is_centre = np.array([words[0].upper() == "X" for words in entries])
    if is_centre.sum() == functions + called_x:
        is_centre &= np.cumsum(is_centre) <= functions
    return places[is_centre], places[~is_centre]


@dataclass(frozen=True, eq=False)
class Wout:
    """What seedname.wout says, in Å. Restarts append to the file, and the last word counts."""

    lattice: NDArray
    atoms: NDArray
    centres: NDArray | None  # of the Final State, if the run got there
    translated: NDArray | None  # the centres to which the hoppings belong, if the run has moved them


def read_wout(path: Path) -> Wout:
    lines = TextLines(path)
    text = [" ".join(line.lower().split()) for line in lines.text]
    cells = [n for n, line in enumerate(text) if line.startswith("lattice vectors (")]
    if not cells:
        raise InputError(
            f"{path}: there are no Lattice Vectors; is this Wannier90's output, or is it cut off?"
        )

    def unit_at(index: int) -> float:
        heading = max((n for n in cells if n <= index), default=cells[0])
        return BOHR if "bohr" in text[heading] else 1.0

    def places(found: dict[int, str]) -> NDArray:
        rows = [
            unit_at(n) * np.array(lines.parse(n, separated(part).split(), 3, "three coordinates"))
            for n, part in found.items()
        ]
        return np.array(rows).reshape(-1, 3)

    lines.require(cells[-1] + 4, "the end of the lattice vectors")
    lattice = places({n: text[n].partition(" ")[2] for n in range(cells[-1] + 1, cells[-1] + 4)})
    atoms = places({n: row[1] for n in range(cells[-1], len(text)) if (row := _ATOM_ROW.fullmatch(text[n]))})
    final = _final_state(lines, text)
    translated = _translated(text, after=max(final, default=cells[-1]))
    return Wout(lattice, atoms, places(final) if final else None, places(translated) if translated else None)


def _translated(text: list[str], after: int) -> dict[int, str]:
    start = max((n for n in range(after, len(text)) if text[n] == "translated centres"), default=len(text))
    found = {}
    for n in range(start + 1, len(text)):
        if centre := re.match(r"wf centre ?\d+ ?\((.*)\)", text[n]):
            found[n] = _COMMA.sub(" ", centre[1])
        elif found:
            break
    return found


def _final_state(lines: TextLines, text: list[str]) -> dict[int, str]:
    """The coordinates of each centre, by line; none if the last minimisation is unfinished."""
    states = [n for n, line in enumerate(text) if line in ("initial state", "final state")]
    if not states or text[states[-1]] != "final state":
        return {}
    found, n = {}, states[-1] + 1
    lines.require(n, "the centres of the Final State")
    while centre := re.match(r"wf centre and spread ?\d+ ?\((.*)\)", text[n]):
        found[n] = _COMMA.sub(" ", centre[1])
        n += 1
        lines.require(n, "the end of the Final State")
    if not text[n].startswith("sum of centres"):
        raise lines.fault(n, f"expected a centre, or their sum{lines.cut_hint(n)}")
    return found
