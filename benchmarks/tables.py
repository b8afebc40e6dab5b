"""Rows of measurements: their means, and their forms as text, CSV and LaTeX."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from boxdro.problems.input.files import PathLike, atomic, write_text

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MARKDOWN_SPECIALS = "\\|<>*[`"
_LEAST_COLUMN_WIDTH = 3  # the rule under a Markdown heading needs this many dashes
_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would be read as arguments of the \\ before it
    "*": "{*}",
    "`": r"\textasciigrave{}",
}


def shifted_geometric_mean(values: Sequence[float], shift: float) -> float:
    total = sum(math.log1p(value / shift) for value in values)
    return shift * math.expm1(total / len(values))


def rounded(value: float | None) -> float | None:
    """A measurement in as many digits as mean something."""
    if value is None:
        return None
    if value < 1000:
        return float(f"{value:.3g}")
    return float(round(value))


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """The keys of all rows, in the order in which they first appear."""
    columns: dict[str, None] = {}
    for row in rows:
        columns |= dict.fromkeys(row)
    return list(columns)


def _csv_cell(value: Any) -> Any:
    """Keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with (
        atomic(path) as temporary,
        open(temporary, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, columns))
        for row in rows:
            writer.writerow([_csv_cell(row.get(column)) for column in columns])


def _plain_text(value: Any) -> str:
    """A cell before it is escaped. What cannot be printed becomes a space."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.7g}"
    return "".join(character if character.isprintable() else " " for character in str(value))


def _markdown_cell(value: Any) -> str:
    text = _plain_text(value)
    return "".join(f"\\{character}" if character in _MARKDOWN_SPECIALS else character for character in text)


def _markdown_line(cells: Sequence[str], widths: Sequence[int]) -> str:
    padded = map(str.ljust, cells, widths)
    return "| " + " | ".join(padded) + " |"


def markdown(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> str:
    """A table that reads as well in a terminal as in a document."""
    if not columns:
        columns = columns_of(rows)
    body = []
    for row in rows:
        body.append([_markdown_cell(row.get(column)) for column in columns])

    widths = []
    for column_cells in zip(columns, *body, strict=True):
        longest = max(map(len, column_cells))
        widths.append(max(_LEAST_COLUMN_WIDTH, longest))

    rule = ["-" * width for width in widths]
    return "\n".join(_markdown_line(cells, widths) for cells in (columns, rule, *body))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _latex_number(value: float) -> str:
    digits, _, exponent = _plain_text(value).partition("e")
    if exponent:
        return f"${digits} \\cdot 10^{{{int(exponent)}}}$"
    if value < 0:
        return f"${digits}$"
    return digits


def _latex_cell(value: Any) -> str:
    if _is_number(value):
        return _latex_number(value)
    escaped = "".join(_LATEX_ESCAPES.get(character, character) for character in _plain_text(value))
    return escaped.replace("--", "-{}-")


def _latex_line(values: Iterable[Any]) -> str:
    return " & ".join(map(_latex_cell, values)) + r" \\"


def _latex_alignment(rows: Sequence[Mapping[str, Any]], column: str) -> str:
    has_numbers = any(_is_number(row.get(column)) for row in rows)
    return "r" if has_numbers else "l"


def write_latex(path: PathLike, rows: Sequence[Mapping[str, Any]], notes: Sequence[str] = ()) -> None:
    """A `tabular` to \\input, which needs no package. The notes become comments."""
    columns = columns_of(rows)
    alignment = "".join(_latex_alignment(rows, column) for column in columns)
    comments = ["% " + " ".join(note.split()) for note in notes]
    heading = _latex_line(column.replace("_", " ") for column in columns)
    body = [_latex_line(map(row.get, columns)) for row in rows]
    lines = [
        *comments,
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        heading,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    write_text(path, "\n".join(lines) + "\n")
