"""Users' names in pictures: long ones are wrapped, and other scripts get an installed font that has them."""

from __future__ import annotations

import contextlib
import functools
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from boxdro.problems.input.names import columns


def fitted(text: str, width: int, lines: int = 2) -> str:
    """A text in so many lines of so many letters. It loses its middle, as long names tend to differ at their ends."""
    if columns(text) <= width:
        return text
    width = max(4, width * len(text) // max(columns(text), len(text)))
    for kept in range(min(len(text), width * lines), 0, -1):
        short = text if kept == len(text) else f"{text[: (kept + 1) // 2]}…{text[len(text) - kept // 2 :]}"
        if len(wrapped := textwrap.wrap(short, width)) <= lines:
            return "\n".join(wrapped)
    return "…"


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


@functools.cache
def _fallbacks(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Font families that have these letters, and the letters that none has."""
    families = []
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name)):
        if not letters:
            break
        is_stand_in = font.name.replace(" ", "").startswith(("LastResort", "STIXNonUni"))
        if not is_stand_in and (left := _lacking(font.fname, letters)) != letters:
            families.append(font.name)
            letters = left
    return families, letters


def _unusual(figure: Figure) -> frozenset[str]:
    """The figure's letters that the usual font lacks."""
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text() if not letter.isascii()}
    visible = frozenset(letter for letter in letters if unicodedata.category(letter)[0] != "C")
    return _lacking(font_manager.findfont(font_manager.FontProperties()), visible)


def choose_fonts(figure: Figure) -> None:
    if families := _fallbacks(_unusual(figure))[0]:
        for text in figure.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily([*text.get_fontfamily(), *families])


@contextlib.contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Matplotlib warns of each missing letter each time that it measures one; `legible` says it once."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextlib.contextmanager
def legible(figure: Figure, kind: str) -> Iterator[None]:
    """While a figure is saved, letters without a font are left to an SVG's viewer, or else spelled as their codes."""
    lacking = _fallbacks(_unusual(figure))[1]
    texts = {text: text.get_text() for text in figure.findobj(Text) if lacking.intersection(text.get_text())}
    if texts and kind != "svg":
        letters = "".join(sorted(lacking))
        warnings.warn(f"no installed font has the letters {letters:.20}; install one, or save as .svg", stacklevel=6)
        codes = {ord(letter): f"\\u{ord(letter):04x}" for letter in lacking}
        for text, words in texts.items():
            lines = words.split("\n")
            text.set_text("\n".join(fitted(line.translate(codes), max(36, columns(line)), 1) for line in lines))
    try:
        with without_glyph_warnings(), matplotlib.rc_context({"svg.fonttype": "none"} if texts else {}):
            yield
    finally:
        for text, words in texts.items():
            text.set_text(words)
