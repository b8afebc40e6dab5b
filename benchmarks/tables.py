"""Rows of measurements: their means, and their forms as text, CSV and LaTeX."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from boxdro.problems.input.files import PathLike, atomic, write_text

Row = dict[str, Any]


def shifted_geometric_mean(values: Sequence[float], shift: float) -> float:
    return shift * math.expm1(sum(math.log1p(value / shift) for value in values) / len(values))


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list({key: None for row in rows for key in row})


def _inert(value: Any) -> Any:
    """Keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with (
        atomic(path) as temporary,
        open(temporary, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    text = "" if value is None else str(value)
    return "".join(f"\\{mark}" if mark in "\\|<>*[`" else mark if mark.isprintable() else " " for mark in text)


def rounded(value: float | None) -> float | None:
    """A measurement in as many digits as mean something."""
    return None if value is None else float(f"{value:.3g}") if value < 1000 else float(round(value))


def markdown(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> str:
    """A table that reads as well in a terminal as in a document."""
    columns = columns or columns_of(rows)
    cells = [list(columns), *([_cell(row.get(column)) for column in columns] for row in rows)]
    widths = [max(3, *(len(line[index]) for line in cells)) for index in range(len(columns))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells)


_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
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


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _latex_cell(value: Any) -> str:
    if _is_number(value):
        digits, _, power = (f"{value:.7g}" if isinstance(value, float) else str(value)).partition("e")
        return f"${digits} \\cdot 10^{{{int(power)}}}$" if power else f"${digits}$" if value < 0 else digits
    text = "" if value is None else str(value)
    return "".join(_LATEX.get(mark, mark if mark.isprintable() else " ") for mark in text).replace("--", "-{}-")


def write_latex(path: PathLike, rows: Sequence[Mapping[str, Any]], notes: Sequence[str] = ()) -> None:
    """A `tabular` to \\input, which needs no package. The notes become comments."""
    columns = columns_of(rows)
    sides = "".join("r" if any(_is_number(row.get(column)) for row in rows) else "l" for column in columns)
    head, *body = (
        " & ".join(map(_latex_cell, cells)) + r" \\"
        for cells in ([column.replace("_", " ") for column in columns], *(map(row.get, columns) for row in rows))
    )
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    write_text(path, "\n".join([*(f"% {' '.join(note.split())}" for note in notes), *lines, ""]))
