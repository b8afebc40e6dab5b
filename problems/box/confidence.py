"""Confidence sets, one by one or as the rows of a histogram."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from boxdro.problems import size_limits as limits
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
        least, most = _probability(at_least, "confidence.at_least"), _probability(at_most, "confidence.at_most")
        if least is None and most is None:
            raise InputError("confidence: needs at_least, at_most or both")
        if least is not None and most is not None and least > most:
            raise InputError(
                f"confidence: at_least = {least:g} is above at_most = {most:g}: the ambiguity set is empty"
            )
        self.__dict__.update(lower=low, upper=high, at_least=least, at_most=most)


def _probability(value: float | None, key: str) -> float | None:
    if value is not None and not 0 <= (value := number(value, key)) <= 1:
        raise InputError(f"{key}: a probability lies between 0 and 1, not at {value:g}")
    return value


Histogram = PathLike | Mapping[str, ArrayLike] | Iterable[Confidence]


def histogram_rows(histogram: Histogram, decimal: str | None = None) -> tuple[Confidence, ...]:
    """The rows of a CSV file, of columns by name (a dictionary or a data frame), or of a list."""
    if isinstance(histogram, str | os.PathLike):
        table = read_table(histogram, _COLUMNS, decimal)
        with about(os.fspath(histogram)):
            return _from_columns(table.columns, table.rows.tolist())
    if hasattr(histogram, "keys"):
        named: Any = histogram
        return _from_columns({column.name: named[column.name] for column in _COLUMNS if column.name in named}, None)
    rows = tuple(histogram) if isinstance(histogram, Iterable) else (histogram,)
    if not all(isinstance(row, Confidence) and len(row.lower) == 1 for row in rows):
        raise InputError("expected a CSV file's path, columns by name, or a list of Confidence objects on one axis")
    _check_count(len(rows))
    return rows


def _check_count(count: int) -> None:
    if count > limits.HISTOGRAM_ROWS:
        raise InputError(f"{count:,} rows are more than the limit of {limits.HISTOGRAM_ROWS:,}; use wider bins")


def _from_columns(given: Mapping[str, Any], numbers: list[int] | None) -> tuple[Confidence, ...]:
    """NaN and None leave a probability unbounded. `numbers` are those by which a message names the rows."""
    if not {"lower", "upper"} < set(given):
        raise InputError("needs the columns lower and upper, and at_least, at_most or both")
    columns = {name: listed(values) for name, values in given.items()}
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError("its columns differ in length: " + ", ".join(f"{k} has {len(v)}" for k, v in columns.items()))
    _check_count(len(columns["lower"]))
    rows = []
    for index, (lower, upper, *masses) in enumerate(zip(*columns.values(), strict=True)):
        bounds = {
            name: mass
            for name, mass in zip(list(columns)[2:], masses, strict=True)
            if mass is not None and not (isinstance(mass, float) and math.isnan(mass))
        }
        place = f"row {numbers[index] if numbers else index}"
        if not bounds:
            raise InputError(f"{place}, column '{list(columns)[-1]}': the value is missing")
        try:
            rows.append(Confidence([lower], [upper], **bounds))
        except InputError as error:
            fault = str(error).removeprefix("confidence").lstrip(".: ").replace("[0]", "")
            raise InputError(f"{place}: {fault}") from None
    return tuple(rows)
