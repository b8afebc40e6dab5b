"""The names that users give to boxes, axes, sources and parameters."""

import unicodedata

from boxdro.problems.errors import InputError

_JOINERS = dict.fromkeys((0x200C, 0x200D))  # invisible, but part of ordinary Persian, Indic and emoji text
_ZERO_WIDTH_CATEGORIES = ("Mn", "Me", "Cf")  # combining marks, and format characters


def checked_name(name: object, key: str) -> str:
    """The name, if it is printable text that is not blank. `key` says in the error where it stands."""
    if not isinstance(name, str) or not name.strip() or not name.translate(_JOINERS).isprintable():
        raise InputError(f"{key}: expected printable text, not {name!r:.60}")
    return str(name)


def display_width(text: str) -> int:
    """The room that a text takes: two columns for an East Asian letter, and none for an accent."""
    width = 0
    for letter in text:
        if unicodedata.category(letter) in _ZERO_WIDTH_CATEGORIES:
            continue
        width += 1
        if unicodedata.east_asian_width(letter) in ("W", "F"):
            width += 1
    return width
