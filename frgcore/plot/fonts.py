"""Text in scripts that our fonts lack: it gets an installed font that has them, or one warning."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from frgcore.errors import InputWarning

_SHOWN = 12  # characters, in the warning


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Matplotlib would warn of each character, each time that it measures a text."""
    logger = logging.getLogger("matplotlib.mathtext")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            yield
    finally:
        logger.setLevel(level)


def add_fallbacks(figure: Artist) -> None:
    missing: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        lacking = {c for c in text.get_text() if c.isprintable() and not any(_has(f, c) for f in families)}
        found = {character: _family_with(character) for character in lacking}
        missing |= {character for character, family in found.items() if not family}
        if added := sorted(set(filter(None, found.values()))):
            # Beside mathematics, only the first family counts.
            text.set_fontfamily(
                [*added, *families] if text.get_text().count("$") > 1 else [*families, *added]
            )
    if missing:
        warnings.warn(
            f"no installed font has {''.join(sorted(missing)[:_SHOWN])}, so these are drawn as boxes. "
            "Install one that does, such as Noto, and delete Matplotlib's fontlist in its cache folder.",
            InputWarning,
            stacklevel=2,
        )


@cache
def _family_with(character: str) -> str | None:
    families = sorted(
        {font.name for font in font_manager.fontManager.ttflist} - {"Last Resort High-Efficiency"}
    )
    return next((family for family in families if _has(family, character)), None)


def _has(family: str, character: str) -> bool:
    font = _font(family)
    return bool(font and font.get_char_index(ord(character)))


@cache
def _font(family: str) -> FT2Font | None:
    with suppress(ValueError, OSError, RuntimeError):
        return FT2Font(
            font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
        )
    return None
