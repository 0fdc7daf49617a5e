"""The names under which DFT codes and their users keep the two spins of a collinear magnet."""

import re
from collections.abc import Iterator
from pathlib import Path

_WORDS = [
    *(("up", down) for down in ("dn", "down", "dw", "dwn", "do")),
    *(("majority", "minority"), ("maj", "min"), ("alpha", "beta")),
]
_LETTERS = ("u", "d")  # only where they stand alone
_NUMBER = re.compile(r"(?:(?<=[._-])|(?<=spin)|(?<=sp)|(?<=[._-]s))[012](?![a-z\d])", re.IGNORECASE)


def other_spin(path: Path) -> Path | None:
    """A file whose name, or whose folder's, differs only in the spin."""
    beside = (path.with_name(name) for name in _swapped(path.name, path))
    folders = _swapped(path.parent.name, path.parent) if path.parent.name else ()
    apart = (
        path.parent.with_name(folder) / name for folder in folders for name in (path.name, *_words(path.name))
    )
    return next((each for found in (beside, apart) for each in found if each.is_file()), None)


def _swapped(name: str, path: Path) -> Iterator[str]:
    yield from _words(name)
    for match in _NUMBER.finditer(name):
        named = [f"{name[: match.start()]}{n}{name[match.end() :]}" for n in range(4)]
        present = [n for n, each in enumerate(named) if path.with_name(each).exists()]
        says_spin = name[: match.start()].lower().endswith("spin")
        is_a_decimal = re.search(r"(?<!\d)\d\.$", name[: match.start()])
        # A longer series, or a decimal, counts something else.
        if (present == [1, 2] and not is_a_decimal) or (present == [0, 1] and says_spin):
            yield named[sum(present) - int(match[0])]


def _words(name: str) -> Iterator[str]:
    for pair in (*_WORDS, _LETTERS):
        for own, other in (pair, pair[::-1]):
            pattern = rf"(?<![a-z]){own}(?![a-z])" if pair == _LETTERS else own
            for match in re.finditer(pattern, name, re.IGNORECASE):
                for spelled in (other, other.upper(), other.title()):
                    yield name[: match.start()] + spelled + name[match.end() :]
