"""Tells columns of numbers that measure nothing, for a table whose axes are not named."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.sheets.cells import value_of
from boxdro.problems.sheets.labels import Wording, names_identifier, wording_of

MIN_ROWS = 8  # fewer may rise, or repeat, by chance
EVEN_STEPS = 1e-6  # of a step: the rounding of a computed column


def is_identifier(heading: str, cells: Sequence[str], *, by_pattern: bool = True) -> bool:
    """By a column's first cells: whether it numbers the rows or their groups, or repeats a limit in each of them.

    Without `by_pattern`, only its heading can show that.
    """
    readings = [value_of(cell, ".") if "," not in cell else value_of(cell, ",") for cell in cells]
    values = np.array([value for value in readings if value is not None])
    if not len(values) or not np.isfinite(values).all():
        return False

    is_whole = bool((values == values.round()).all())
    if is_whole and names_identifier(heading):
        return True
    if values.min() == values.max():
        return wording_of(heading) != Wording.NONE
    if len(values) < MIN_ROWS or not by_pattern:
        return False
    return _has_even_steps(values) or (is_whole and (_counts_up(values) or _goes_round(values)))


def _has_even_steps(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((np.abs(steps - steps[0]) <= EVEN_STEPS * abs(steps[0])).all())


def _counts_up(values: Floats) -> bool:
    """Serial numbers, of which a few may be left out, or the numbers of groups of one size."""
    steps = np.diff(values)
    if (steps > 0).all():
        return bool(np.median(steps) == 1)
    group_sizes = np.diff(np.flatnonzero(steps), prepend=-1)
    return bool(np.isin(steps, (0, 1)).all() and len(group_sizes) > 1 and np.ptp(group_sizes) == 0)


def _goes_round(values: Floats) -> bool:
    """As 1, 2, 3, 1, 2, 3 does."""
    period = int(np.ptp(values)) + 1
    return 2 * period <= len(values) and bool((np.diff(values) % period == 1).all())
