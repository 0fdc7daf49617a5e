"""The lines of a Fortran program's file, read so that each fault names its line."""

import re
from pathlib import Path
from typing import SupportsIndex

from frgcore.config.text import parse_number, plain, read_text
from frgcore.errors import InputError

MAX_FILE_MB = 256

_COMMENT = re.compile(r"[!#].*")


class Lines:
    """The lines that hold something besides comments."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = plain(read_text(path, MAX_FILE_MB, titled=True))
        self._unfinished = text[text.rfind("\n") + 1 :]
        every = _COMMENT.sub("", text).split("\n")
        self._numbers = [n + 1 for n, line in enumerate(every) if line and not line.isspace()]
        self.text = [every[n - 1] for n in self._numbers]

    def __len__(self) -> int:
        return len(self.text)

    def fault(self, index: SupportsIndex, cause: str) -> InputError:
        line = self._numbers[min(int(index), len(self) - 1)] if self.text else 1
        return InputError(f"{self.path}, line {line}: {cause}")

    def words(self, index: int, expected: str) -> list[str]:
        if index >= len(self):
            raise self.fault(index, f"the file ends before {expected}; is it cut off?")
        return self.text[index].split()

    def values(self, index: int, expected: str, count: int | None = None, skip: int = 0) -> list[float]:
        words = self.words(index, expected)[skip:]
        hint = "; is the file cut off?" if index == len(self) - 1 else ""
        try:
            values = [parse_number(word.rstrip(",")) for word in words]
        except InputError as error:
            raise self.fault(index, f"{error} (expected {expected}){hint}") from None
        if count is not None and len(values) != count:
            raise self.fault(index, f"expected {expected}, but the line has {len(values)} numbers{hint}")
        return values

    def integers(self, index: int, expected: str, count: int | None = None) -> list[int]:
        values = self.values(index, expected, count)
        if any(x != int(x) or abs(x) > 10**5 for x in values):
            raise self.fault(index, f"expected {expected}, in whole numbers")
        return [int(x) for x in values]

    def after_title(self) -> int:
        """Wannier90 starts with a line of text, which people replace by a comment or leave out."""
        return int(bool(self.text) and not re.fullmatch(r"[-+\d\s]+", self.text[0]))

    def check_last_number(self) -> None:
        """A cut within the last number leaves it shorter than the one before, and its line unfinished."""
        before, last = (word.partition(".")[2] for word in self.text[-1].split()[-2:])
        if self._unfinished == self.text[-1].rstrip() and len(last) < len(before) and len(before) >= 6:
            cause = "the last number is incomplete; is the file cut off? If not, end the line"
            raise self.fault(len(self), cause)
