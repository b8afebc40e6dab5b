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

from boxdro.problems.input.names import display_width

_PLACEHOLDER_FONTS = ("LastResort", "STIXNonUni")  # they have a glyph for a letter, but not the letter's own


def _without_middle(text: str, kept: int) -> str:
    """The text with only so many of its letters, from both ends."""
    if kept == len(text):
        return text
    head = text[: (kept + 1) // 2]
    tail = text[len(text) - kept // 2 :]
    return f"{head}…{tail}"


def _letters_per_line(text: str, width: int) -> int:
    """A wide letter takes two columns."""
    letters = len(text)
    return max(4, width * letters // max(display_width(text), letters, 1))


def wrapped(text: str, width: int, lines: int) -> str:
    """A formula or a title in lines of so many letters. If it needs more lines than these, it loses its end."""
    letters_per_line = _letters_per_line(text, width)
    return textwrap.fill(text, letters_per_line, max_lines=lines, placeholder=" …", break_on_hyphens=False)


def fitted(text: str, width: int, lines: int = 2) -> str:
    """A name in so many lines of so many letters. It loses its middle, as long names tend to differ at their ends."""
    if display_width(text) <= width:
        return text

    letters_per_line = _letters_per_line(text, width)
    most_kept = min(len(text), letters_per_line * lines)
    for kept in range(most_kept, 0, -1):
        parts = textwrap.wrap(_without_middle(text, kept), letters_per_line)
        if len(parts) <= lines:
            return "\n".join(parts)
    return "…"


def _missing_from(font_path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(font_path)
    except (OSError, RuntimeError):
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


def _font_preference(font: font_manager.FontEntry) -> tuple[bool, bool, str]:
    """Sorts fonts without serifs first, and then those of normal weight."""
    return "Sans" not in font.name, font.weight != 400, font.name


@functools.cache
def _fallback_fonts(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Font families that have these letters, and the letters that none has."""
    upright_fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    families = []
    missing = letters
    for font in sorted(upright_fonts, key=_font_preference):
        if not missing:
            break
        if font.name.replace(" ", "").startswith(_PLACEHOLDER_FONTS):
            continue
        still_missing = _missing_from(font.fname, missing)
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
    return families, missing


def _unusual_letters(figure: Figure) -> frozenset[str]:
    """The figure's letters that the usual font lacks."""
    letters = set()
    for text in figure.findobj(Text):
        for letter in text.get_text():
            is_invisible = unicodedata.category(letter).startswith("C")
            if not letter.isascii() and not is_invisible:
                letters.add(letter)

    usual_font = font_manager.findfont(font_manager.FontProperties())
    return _missing_from(usual_font, frozenset(letters))


def choose_fonts(figure: Figure) -> None:
    families, _ = _fallback_fonts(_unusual_letters(figure))
    if not families:
        return
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *families])


@contextlib.contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Matplotlib warns of each missing letter each time that it measures one; `legible` says it once."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _with_codes(words: str, letters: frozenset[str]) -> str:
    """The words with these letters spelled as their codes, and each line cut back to about its length."""
    codes = {ord(letter): f"\\u{ord(letter):04x}" for letter in letters}
    lines = []
    for line in words.split("\n"):
        width = max(36, display_width(line))
        lines.append(fitted(line.translate(codes), width, lines=1))
    return "\n".join(lines)


@contextlib.contextmanager
def legible(figure: Figure, file_format: str) -> Iterator[None]:
    """While a figure is saved, letters without a font are left to an SVG's viewer, or else spelled as their codes."""
    _, missing = _fallback_fonts(_unusual_letters(figure))
    affected = {}
    for text in figure.findobj(Text):
        words = text.get_text()
        if missing.intersection(words):
            affected[text] = words

    if affected and file_format != "svg":
        letters = "".join(sorted(missing))
        warnings.warn(f"no installed font has the letters {letters:.20}; install one, or save as .svg", stacklevel=6)
        for text, words in affected.items():
            text.set_text(_with_codes(words, missing))

    try:
        with without_glyph_warnings(), matplotlib.rc_context({"svg.fonttype": "none"} if affected else {}):
            yield
    finally:
        for text, words in affected.items():
            text.set_text(words)
