"""seedname.win, in every form that Wannier90 reads."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frgcore.config.text import has_decimal_comma
from frgcore.errors import InputError
from frgcore.model.wannier90.lines import BOHR, TextLines

_BLOCKS = ("unit_cell_cart", "atoms_cart", "atoms_frac")
_MARK = re.compile(r"(begin|end)(?!\S*(\s+[-+.\d]\S*){3})")  # and not an atom whose name starts so
_REPEATED = re.compile(r"(\d{1,3})\*(.+)")  # Fortran's 2*0.0
_EXPONENT = re.compile(r"(?<=[\d.])(?:q|(?=[-+]\d))")  # Fortran's 1q-3 and 1.0-3
_END_OF_VALUES = re.compile(r"/(?!\d).*")


class Win:
    """The lattice and the atoms in Å, and keywords on request."""

    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, TextLines(path)
        self._text = [line.lower() for line in self._lines.text]
        blocks = self._blocks()
        if "unit_cell_cart" not in blocks:
            raise InputError(f"{path}: there is no block unit_cell_cart; give lattice in place of win_file")
        self.lattice = self._coordinates(blocks["unit_cell_cart"], labelled=False)
        if len(self.lattice) != 3:
            raise self._lines.fault(blocks["unit_cell_cart"].start - 1, "unit_cell_cart needs three vectors")
        cartesian = self._coordinates(blocks.get("atoms_cart", range(0)), labelled=True)
        reduced = self._coordinates(blocks.get("atoms_frac", range(0)), labelled=True, has_unit=False)
        self.atoms = np.concatenate([cartesian, reduced @ self.lattice])
        rows = [n for name in _BLOCKS[1:] for n in blocks.get(name, ())]
        self.atom_names = [_items(self._text[n], 1)[0] for n in rows]

    @property
    def translation_centre(self) -> NDArray | None:
        """Reduced; if the hoppings were written for centres that are moved into the cell around it."""
        is_cut = self.is_true("bands_plot") and "cut" in (self._keyword("bands_plot_mode") or (0, ""))[1]
        if not (is_cut or self.is_true("transport")):
            return None
        if found := self._keyword("translation_centre_frac"):
            return np.array(self._lines.parse(found[0], _items(found[1], 3)[:3], 3, "three coordinates"))
        return self.atoms.mean(axis=0) @ np.linalg.pinv(self.lattice) if len(self.atoms) else np.zeros(3)

    def is_true(self, keyword: str) -> bool:
        """Wannier90 takes any value with a t in it for true, and else one with an f for false."""
        if not (found := self._keyword(keyword)):
            return False
        index, value = found
        if "t" not in value and "f" not in value:
            raise self._lines.fault(index, f"{keyword} must be true or false{self._lines.cut_hint(index)}")
        return "t" in value

    def number(self, keyword: str) -> float | None:
        if not (found := self._keyword(keyword)):
            return None
        index, value = found
        return self._lines.parse(index, _items(value, 1)[:1], 1, f"the value of {keyword}")[0]

    def _keyword(self, keyword: str) -> tuple[int, str] | None:
        matches = (re.fullmatch(rf"{keyword}\b\s*[=:]?\s*(.*)", line) for line in self._text)
        found = [(index, match[1]) for index, match in enumerate(matches) if match]
        if len({value for _, value in found}) > 1:
            raise self._lines.fault(found[-1][0], f"{keyword} is set twice; keep one")
        return found[0] if found else None

    def _blocks(self) -> dict[str, range]:
        """A block runs from a line that starts with begin and holds its name, to such a line with end."""
        marks = [(n, line) for n, line in enumerate(self._text) if _MARK.match(line)]
        if marks and marks[-1][1].startswith("begin"):
            raise self._lines.fault(marks[-1][0], "this block never ends; is the file cut off?")
        blocks = {}
        for name in _BLOCKS:
            own = [(n, line.startswith("begin")) for n, line in marks if name in line]
            if [begins for _, begins in own] == [True, False]:
                blocks[name] = range(own[0][0] + 1, own[1][0])
            elif own:
                hint = "; is the file cut off?" if len(own) == 1 else ""
                raise self._lines.fault(own[-1][0], f"the block {name} must begin and end exactly once{hint}")
        return blocks

    def _coordinates(self, block: range, labelled: bool, has_unit: bool = True) -> NDArray:
        """Three numbers from each line. As in Fortran, what follows them is not read."""
        scale = 1.0
        first = self._text[block[0]] if block else ""
        names_a_unit = re.search("ang|bohr", first) and len(re.findall(r"[\d.]+", first)) < 3
        if names_a_unit:
            block = block[1:]
            if has_unit and "ang" not in first:
                scale = BOHR
        start = 1 if labelled else 0  # after the atom's name
        items = [_items(self._text[n], start + 3)[start : start + 3] for n in block]
        rows = [self._lines.parse(n, row, 3, "three coordinates") for n, row in zip(block, items)]
        return scale * np.array(rows, dtype=float).reshape(-1, 3)


def _items(line: str, wanted: int) -> list[str]:
    """The items of Fortran's list-directed input, of which the caller reads `wanted`."""
    line = _END_OF_VALUES.sub("", line)
    words = [word for word in (word.strip(",") for word in re.split(r"[\s;]+", line)) if word]
    # Wannier90 would take 3,9 0,0 0,0 for 3, 9 and 0, which nobody means. Left whole, they are refused.
    if len(words) < wanted or not any(map(has_decimal_comma, words[:wanted])):
        words = re.split(r"\s*[,;]\s*|\s+", line.strip())
    items = []
    for word in words:
        repeated = _REPEATED.fullmatch(word)
        items += [repeated[2]] * int(repeated[1]) if repeated else [word]
    return [_EXPONENT.sub("e", item) for item in items]
