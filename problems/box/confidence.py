"""Confidence sets, one by one or as the rows of a histogram."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from boxdro.problems import size_limits
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.files import PathLike
from boxdro.problems.input.numbers import corners, listed, number
from boxdro.problems.sheets.cells import WantedColumn
from boxdro.problems.sheets.columns import read_table

_COLUMNS = (
    WantedColumn("lower", may_be_infinite=True),
    WantedColumn("upper", may_be_infinite=True),
    WantedColumn("at_least", required=False, may_be_empty=True),
    WantedColumn("at_most", required=False, may_be_empty=True),
)


@dataclass(frozen=True, init=False)
class Confidence:
    """A closed box whose probability is at least `at_least`, at most `at_most`, or both."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    at_least: float | None
    at_most: float | None

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, *, at_least: float | None = None, at_most: float | None = None
    ) -> None:
        low, high = corners(lower, upper, "confidence")
        least = _probability(at_least, "confidence.at_least")
        most = _probability(at_most, "confidence.at_most")
        if least is None and most is None:
            raise InputError("confidence: needs at_least, at_most or both")
        if least is not None and most is not None and least > most:
            raise InputError(
                f"confidence: at_least = {least:g} is above at_most = {most:g}: the ambiguity set is empty"
            )

        # A frozen dataclass refuses plain assignments.
        self.__dict__.update(lower=low, upper=high, at_least=least, at_most=most)


def _probability(value: float | None, key: str) -> float | None:
    if value is None:
        return None
    probability = number(value, key)
    if not 0 <= probability <= 1:
        raise InputError(f"{key}: a probability lies between 0 and 1, not at {probability:g}")
    return probability


Histogram = PathLike | Mapping[str, ArrayLike] | Iterable[Confidence]


def histogram_rows(histogram: Histogram, decimal: str | None = None) -> tuple[Confidence, ...]:
    """The rows of a CSV file, of columns by name (a dictionary or a data frame), or of a list."""
    if isinstance(histogram, str | os.PathLike):
        table = read_table(histogram, _COLUMNS, decimal)
        with about(os.fspath(histogram)):
            return _from_columns(table.columns, row_numbers=table.rows.tolist())

    if hasattr(histogram, "keys"):
        by_name: Any = histogram
        names = [column.name for column in _COLUMNS if column.name in by_name]
        columns = {name: by_name[name] for name in names}
        return _from_columns(columns, row_numbers=None)

    rows = tuple(histogram) if isinstance(histogram, Iterable) else (histogram,)
    if not all(isinstance(row, Confidence) and len(row.lower) == 1 for row in rows):
        raise InputError("expected a CSV file's path, columns by name, or a list of Confidence objects on one axis")
    _check_row_count(len(rows))
    return rows


def _check_row_count(count: int) -> None:
    if count > size_limits.HISTOGRAM_ROWS:
        raise InputError(f"{count:,} rows are more than the limit of {size_limits.HISTOGRAM_ROWS:,}; use wider bins")


def _from_columns(given: Mapping[str, Any], row_numbers: list[int] | None) -> tuple[Confidence, ...]:
    """The columns come in the order of _COLUMNS. A message names a row by its number, or else by its index."""
    if not {"lower", "upper"} < set(given):
        raise InputError("needs the columns lower and upper, and at_least, at_most or both")

    columns = {name: listed(values) for name, values in given.items()}
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"its columns differ in length: {listing}")
    _check_row_count(lengths["lower"])

    bound_names = list(columns)[2:]
    rows = []
    for index, (lower, upper, *masses) in enumerate(zip(*columns.values(), strict=True)):
        bounds = dict(zip(bound_names, masses, strict=True))
        row_number = row_numbers[index] if row_numbers else index
        rows.append(_histogram_row(lower, upper, bounds, place=f"row {row_number}"))
    return tuple(rows)


def _histogram_row(lower: Any, upper: Any, bounds: dict[str, Any], place: str) -> Confidence:
    """`bounds` has the row's cells under at_least, at_most or both."""
    given = {name: mass for name, mass in bounds.items() if not _is_blank(mass)}
    if not given:
        last_column = list(bounds)[-1]
        raise InputError(f"{place}, column '{last_column}': the value is missing")

    try:
        return Confidence([lower], [upper], **given)
    except InputError as error:
        # The user wrote a row of numbers, and not a confidence set with vectors.
        reason = str(error).removeprefix("confidence").lstrip(".: ")
        reason = reason.replace("[0]", "")
        raise InputError(f"{place}: {reason}") from None


def _is_blank(cell: Any) -> bool:
    """NaN and None leave a probability unbounded."""
    return cell is None or (isinstance(cell, float) and math.isnan(cell))
