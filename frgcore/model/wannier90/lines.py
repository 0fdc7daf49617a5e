"""The lines of a Fortran program's file, read so that each fault names its line."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from frgcore.config.text import as_number_or_fraction, parse_number, plain, read_text
from frgcore.errors import InputError

MAX_FILE_MB = 256
MAX_INTEGER = 10**5
BOHR = 0.529177210903  # Å

_COMMENT = re.compile(r"[!#].*")
_FIRST_LINE = re.compile(r"\S.*")
_AS_ONE_LINE = bytes.maketrans(b"dD\n", b"ee ")  # with Fortran's exponents as Python's
_IN_INTEGERS = b"0123456789- \t\n"
_LONE_SIGN = re.compile(rb"-(?![0-9])")
_PIECE = 2**16  # bytes
_PRINTED_DECIMALS = 6  # at least, in a number that a program wrote

# Numbers that fill their fields run together.
_SHORT_ROW = 6  # words in a row of an _hr.dat whose index touches its value
_HR_ROW = re.compile(r"^([- \d]{25})([- \d]{5}\.\d{6})([- \d]{5}\.\d{6}) *$", re.MULTILINE)  # 5I5, 2F12.6
_BEFORE_A_SIGN = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_TWO_POINTS = re.compile(r"(?<![\d.])\d*(?:\.\d{5,}){2,}")
_WITHOUT_E = re.compile(
    r"(?<=\.\d{6})(\d*)([-+]\d{3})(?![\d.])"
)  # an exponent of three digits takes its place


def separated(text: str) -> str:
    """With a space between the numbers of Fortran's fixed formats, and an E in each exponent."""

    def at_equal_decimals(run: re.Match[str]) -> str:
        return re.sub(rf"(\.\d{{{len(run[0].rpartition('.')[2])}}})(?=\d)", r"\1 ", run[0])

    text = _BEFORE_A_SIGN.sub(" ", _HR_ROW.sub(r"\1 \2 \3", text))
    return _WITHOUT_E.sub(r"\1e\2", _TWO_POINTS.sub(at_equal_decimals, text))


class _File:
    """Of its lines only those count that hold something besides comments."""

    numbers: NDArray  # where each of them stands in the file, from 1

    def __init__(self, path: Path) -> None:
        self.path = path
        text = plain(read_text(path, MAX_FILE_MB, titled=True))
        self._unfinished = text[text.rfind("\n") + 1 :]
        self._content = _COMMENT.sub("", text) if "!" in text or "#" in text else text

    def __len__(self) -> int:
        return len(self.numbers)

    def fault(self, index: SupportsIndex, cause: str) -> InputError:
        line = self.numbers[min(int(index), len(self) - 1)] if len(self) else 1
        return InputError(f"{self.path}, line {line}: {cause}")

    def require(self, index: int, expected: str) -> None:
        if index >= len(self):
            raise self.fault(index, f"the file ends before {expected}; is it cut off?")

    def cut_hint(self, index: SupportsIndex) -> str:
        return "; is the file cut off?" if int(index) == len(self) - 1 else ""

    def check_last_number(self) -> None:
        """A cut within the last number leaves it shorter than the one before, and its line unfinished."""
        words = self._unfinished.split()
        if len(words) < 2 or self._unfinished[-1].isspace() or _COMMENT.search(self._unfinished):
            return
        before, last = (word.partition(".")[2] for word in words[-2:])
        if len(last) < len(before) and len(before) >= _PRINTED_DECIMALS:
            cause = "the last number is incomplete; is the file cut off? If not, end the line"
            raise self.fault(len(self), cause)


class TextLines(_File):
    """A small file of words and numbers."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        every = self._content.split("\n")
        self.numbers = np.array([n + 1 for n, line in enumerate(every) if line.strip()], dtype=int)
        self.text = [every[n - 1].strip() for n in self.numbers]

    def parse(self, index: int, words: list[str], count: int, expected: str) -> list[float]:
        """`words`, which are from the line `index`, as `count` numbers."""
        try:
            values = [parse_number(word) for word in words]
        except InputError as error:
            raise self.fault(index, f"{error} (expected {expected}){self.cut_hint(index)}") from None
        if len(values) != count:
            cause = f"expected {expected}, but the line has {len(values)} numbers"
            raise self.fault(index, cause + self.cut_hint(index))
        return values


class NumberLines(_File):
    """A large file of numbers, below a title that may be missing. No loop in Python runs over a clean one.

    Line n holds values[starts[n] : starts[n] + counts[n]]. A title in words is not among the lines.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        content = self._content
        first = _FIRST_LINE.search(content)
        self.titled = False
        if first and any(as_number_or_fraction(word.rstrip(",")) is None for word in first[0].split()):
            self.titled, content = True, content[: first.start()] + content[first.end() :]
        counts, values = _counts_and_values(content)
        if values is None or (counts == _SHORT_ROW).any():
            content = separated(content)
            counts, values = _counts_and_values(content)
        self.numbers = np.flatnonzero(counts) + 1
        self.counts = counts[counts > 0]
        self.starts = np.cumsum(self.counts) - self.counts
        self.values = self._word_by_word(content) if values is None else values

    def _word_by_word(self, content: str) -> NDArray:
        lines, values = content.split("\n"), []
        for index, number in enumerate(self.numbers):
            try:
                row = [parse_number(word.rstrip(",")) for word in lines[number - 1].split()]
            except InputError as error:
                raise self.fault(index, f"{error}{self.cut_hint(index)}") from None
            if len(row) != self.counts[index]:
                raise self.fault(index, "separate the numbers by plain spaces")
            values += row
        return np.array(values, dtype=float)

    def table(self, indices: NDArray, columns: int, expected: str) -> NDArray:
        """The lines `indices`, of any shape, with one more axis for their `columns` numbers."""
        self.require(indices.max(initial=0), expected)
        if len(wrong := indices[self.counts[indices] != columns]):
            cause = f"expected {expected}, but the line has {self.counts[wrong[0]]} numbers"
            raise self.fault(wrong[0], cause + self.cut_hint(wrong[0]))
        return self.values[self.starts[indices][..., None] + np.arange(columns)]

    def whole(self, values: NDArray, indices: NDArray, expected: str) -> NDArray:
        """`values`, which are from the lines `indices`, as integers."""
        wrong = (values != np.rint(values)) | (abs(values) > MAX_INTEGER)
        if wrong.any():
            raise self.fault(indices[wrong.any(axis=-1)][0], f"expected {expected}, in whole numbers")
        return values.astype(np.int64)

    def integer_table(self, indices: NDArray, columns: int, expected: str) -> NDArray:
        return self.whole(self.table(indices, columns, expected), indices, expected)

    def integers(self, index: int, expected: str, count: int | None = None) -> list[int]:
        self.require(index, expected)
        return self.integer_table(np.array([index]), count or self.counts[index], expected)[0].tolist()


def _counts_and_values(content: str) -> tuple[NDArray, NDArray | None]:
    """The words of each line, and all numbers if each word is a plain one."""
    raw = content.encode("ascii", "replace")
    counts, values = _words_per_line(raw), _all_numbers(raw)
    return counts, values if len(values) == counts.sum() and np.isfinite(values).all() else None


def _words_per_line(raw: bytes) -> NDArray:
    characters = np.frombuffer(b" " + raw + b"\n", dtype=np.uint8)
    blank = characters <= ord(" ")
    word_starts = np.flatnonzero(blank[:-1] & ~blank[1:])
    return np.diff(np.searchsorted(word_starts, np.flatnonzero(characters == ord("\n"))), prepend=0)


def _all_numbers(raw: bytes) -> NDArray:
    """Empty if a word is no plain number. NumPy's fastest ways, for integers and for the rest."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # NumPy only warns of empty input, and older releases of bad input
        try:
            if not raw.translate(None, _IN_INTEGERS) and not _LONE_SIGN.search(raw):
                return np.fromstring(raw, sep=" ", dtype=np.int64)
            return np.concatenate([np.loadtxt([piece], comments=None, ndmin=1) for piece in _pieces(raw)])
        except (ValueError, Warning):
            return np.zeros(0)


def _pieces(raw: bytes) -> Iterator[str]:
    """The text as a few long lines, whatever the lengths of its own."""
    start = 0
    while start < len(raw):
        end = raw.find(b"\n", start + _PIECE) + 1 or len(raw)
        if piece := raw[start:end].translate(_AS_ONE_LINE).strip():
            yield piece.decode()
        start = end
