"""The key `where`: which rows of a table are wanted."""

from __future__ import annotations

import datetime
import numbers
import unicodedata
from collections.abc import Mapping

from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.sheets.cells import MARKS, is_missing, value_of

MAX_REMEMBERED = 10_000  # distinct cells of a column
MAX_SUGGESTED = 12


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Condition:
    """A column must hold one of some values. A text matches in any case, and a number in any spelling."""

    def __init__(self, column: str, wanted: object, decimal: str | None) -> None:
        self.column = column
        self._values = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
        self._marks = MARKS if decimal is None else (decimal,)
        self._verdicts: dict[str, bool] = {}
        self._unmet = list(self._values)
        kinds = str | numbers.Real | datetime.date
        if not self._values or not all(isinstance(value, kinds) for value in self._values):
            raise InputError(f"where.{column}: expected a text, a number or a list of them, not {wanted!r:.60}")

    def __str__(self) -> str:
        return f"{self.column} is not {' or '.join(map(str, self._values))}"

    def holds(self, cell: str) -> bool:
        if cell in self._verdicts:
            return self._verdicts[cell]
        met = [value for value in self._values if self._equals(cell, value)]
        self._unmet = [value for value in self._unmet if value not in met]
        if len(self._verdicts) < MAX_REMEMBERED:
            self._verdicts[cell] = bool(met)
        return bool(met)

    def check_met(self) -> None:
        """Refuses a value that no cell so far has had, since it is likely to be mistyped."""
        if not self._unmet:
            return
        value = str(self._unmet[0])
        seen = [cell.strip()[:40] for cell in self._verdicts if not is_missing(cell)]
        advice = suggestion(value, seen[:MAX_SUGGESTED]) if seen else "the column is empty"
        raise InputError(f"where: no row has '{value}' in column '{self.column}'; {advice}")

    def _equals(self, cell: str, value: object) -> bool:
        if isinstance(value, numbers.Real) and not isinstance(value, bool | numbers.Integral):
            return any(value_of(cell, mark) == value for mark in self._marks)
        if isinstance(value, numbers.Integral) and not isinstance(value, bool):
            return self._spells_whole_number(cell, int(value))
        return _plain(cell).removesuffix(" 00:00:00") == _plain(str(value))

    def _spells_whole_number(self, cell: str, value: int) -> bool:
        """Digits are compared as they are: a long serial number has more than a float."""
        if cell.strip().isdecimal():
            return cell.strip().lstrip("0") == str(value).lstrip("0")
        return any(value_of(cell, mark) == value for mark in self._marks)


def conditions_of(where: object, decimal: str | None) -> list[Condition]:
    if where is None:
        return []
    if not isinstance(where, Mapping) or not all(isinstance(name, str) and name.strip() for name in where):
        raise InputError(f'where: expected columns and values, as in {{ shift = "early" }}, not {where!r:.60}')
    return [Condition(name, wanted, decimal) for name, wanted in where.items()]
