"""The names that users give to boxes, axes, sources and parameters."""

import unicodedata

from boxdro.problems.errors import InputError

_JOINERS = dict.fromkeys((0x200C, 0x200D))  # invisible, but part of ordinary Persian, Indic and emoji text


def checked_name(name: object, key: str) -> str:
    if not isinstance(name, str) or not name.strip() or not name.translate(_JOINERS).isprintable():
        raise InputError(f"{key}: expected printable text, not {name!r:.60}")
    return str(name)


def columns(text: str) -> int:
    """The room that a text takes: two columns for an East Asian letter, and none for an accent."""
    letters = [letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf")]
    return len(letters) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in letters)
