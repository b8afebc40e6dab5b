"""Rows of measurements: their means, and their forms as text and CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from boxdro.problems.files import PathLike, atomic

Row = dict[str, Any]


def shifted_geometric_mean(values: Sequence[float], shift: float) -> float:
    return math.exp(sum(math.log(value + shift) for value in values) / len(values)) - shift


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
    columns = columns or list(rows[0])
    cells = [list(columns), *([_cell(row.get(column)) for column in columns] for row in rows)]
    widths = [max(3, *(len(line[index]) for line in cells)) for index in range(len(columns))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells)
