"""Finds gross outliers among samples, such as a slipped decimal point leaves. Only ratios of distances count."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints

GAP = 3  # an outlier is this many times as far from the median as any ordinary row; a mere long tail has no such gap
DEVIATIONS = 8  # and this many deviations of the ordinary rows
FEW_ROWS = 10  # fewer ordinary rows than these say little of their deviation
DEVIATIONS_OF_FEW = 100
MIN_ORDINARY_ROWS = 3
MAX_SHARE = 0.25  # more rows than this share are a second mode, and no outliers
MAX_SLIP = 6  # the places by which a decimal point may have slipped
MAX_NAMED = 5  # rows in a message


class Outliers(NamedTuple):
    """The numbers of some rows, and the warning about them."""

    rows: tuple[int, ...]
    message: str


def find_outliers(values: Floats, rows: Ints, label: str) -> Outliers | None:
    """Those of one column. `rows` numbers its values, and `label` names it."""
    distances = np.abs(values - np.median(values))
    descending = np.sort(distances)[::-1]
    most = min(int(MAX_SHARE * len(values)), len(values) - MIN_ORDINARY_ROWS)
    if most < 1:
        return None

    # From the inside out, so that a greater outlier does not hide a lesser one.
    gaps = np.flatnonzero(descending[:most] > GAP * descending[1 : most + 1])
    for gap in gaps[::-1]:
        is_far = distances >= descending[gap]
        ordinary = values[~is_far]
        if _stands_apart(descending[gap], ordinary):
            far_rows = rows[is_far].tolist()
            return Outliers(tuple(far_rows), _message(values[is_far], far_rows, ordinary, label))
    return None


def _stands_apart(distance: float, ordinary: Floats) -> bool:
    if ordinary.min() == ordinary.max():  # a coarse gauge, or a count that is mostly 0: only their size is a scale
        return bool(0 < abs(ordinary[0]) < 2 * distance)
    deviations = DEVIATIONS if len(ordinary) >= FEW_ROWS else DEVIATIONS_OF_FEW
    return bool(distance > deviations * ordinary.std(ddof=1))


def _is_slip(value: float, ordinary: Floats) -> bool:
    """Whether moving its decimal point would put a value among the others. Near 0, that says nothing."""
    margin = np.ptp(ordinary) / 2
    low = ordinary.min() - margin
    high = ordinary.max() + margin
    if low <= 0 <= high:
        return False
    moved = value * 10.0 ** np.arange(-MAX_SLIP, MAX_SLIP + 1)
    return bool(((low <= moved) & (moved <= high)).any())


def _message(far: Floats, rows: list[int], ordinary: Floats, label: str) -> str:
    cells = [f"{value:.12g} in row {row}" for value, row in zip(far[:MAX_NAMED], rows, strict=False)]
    listing = ", ".join(cells)
    if len(rows) > MAX_NAMED:
        listing += f" and {len(rows) - MAX_NAMED:,} more such values"

    has_slip = any(_is_slip(value, ordinary) for value in far[:MAX_NAMED])
    question = "has a decimal point slipped?" if has_slip else "is that a mistake?"
    kept = "The row is kept, and widens" if len(rows) == 1 else "The rows are kept, and widen"
    return (
        f"column {label} has {listing}, but its other rows lie between {ordinary.min():.12g} and "
        f"{ordinary.max():.12g}; {question} {kept} the ambiguity set"
    )
