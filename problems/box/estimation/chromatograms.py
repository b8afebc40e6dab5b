"""The ambiguity set of a chromatogram's peak that may come early or late."""

from __future__ import annotations

import math
import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boxdro.problems import size_limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.confidence import Confidence
from boxdro.problems.box.estimation.peak_shape import PeakShape
from boxdro.problems.errors import InputError, about, suggestion
from boxdro.problems.input.numbers import exact, number, vector
from boxdro.problems.sheets.cells import WantedColumn
from boxdro.problems.sheets.columns import read_table

BASELINE_NOISE = 0.01  # of the peak's height: a signal this near to 0 is taken for the baseline
BINS_PER_DEVIATION = 8  # unless a width is given
TAIL_MASS = 1e-5  # the bins end where no shift leaves more than this beyond them
MASS_DECIMALS = 6  # a bin's bound is rounded up to these, which also leaves the set some room without a drift
ROUNDING = 1e-9  # far more than floats lose of a mass or of a moment, relatively


def chromatogram(
    time: ArrayLike | str = "time",
    signal: ArrayLike | str = "signal",
    *,
    drift: float,
    data: Any = None,
    delta: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Ambiguity:
    """The source of one peak: it holds the peak shifted by any time up to `drift`, and every mixture of such shifts.

    `time` and `signal` are arrays, or the names of columns in `data`: a file, a data frame or a dictionary. The signal
    is taken as linear between its points, and as 0 beyond them. The histogram's edges are multiples of `delta`.
    """
    greatest_shift = number(drift, "drift")
    if greatest_shift < 0:
        raise InputError(f"drift: must be at least 0, not {greatest_shift:g}")
    if delta is not None and number(delta, "delta") <= 0:
        raise InputError(f"delta: must be above 0, not {delta:g}")

    times, heights, places = _read_columns(time, signal, data, sheet, decimal)
    _check_times(times, places)
    shape = PeakShape(times, _above_baseline(heights, places))
    edges = _bin_edges(shape, greatest_shift, delta)

    # A shift by s moves the mean by s, and adds s² to the second moment about the unshifted mean.
    radius = greatest_shift**2 / shape.variance * (1 + ROUNDING)
    histogram = _histogram(shape, edges, greatest_shift)
    return Ambiguity(shape.mean, shape.variance, radius, 1 + radius + ROUNDING, histogram=histogram)


def _read_columns(
    time: Any, signal: Any, data: Any, sheet: str | None, decimal: str | None
) -> tuple[Floats, Floats, list[str]]:
    """The times, the signal, and what a message calls each point."""
    are_names = [isinstance(column, str | os.PathLike) for column in (time, signal)]
    if data is None and any(are_names):
        raise InputError("give time and signal as arrays, or name their columns and give the file or table as data=")
    if data is not None and not (isinstance(time, str) and isinstance(signal, str) and time != signal):
        raise InputError("with data, time and signal are the names of two of its columns")

    if isinstance(data, str | os.PathLike):
        table = read_table(data, [WantedColumn(time), WantedColumn(signal)], decimal, sheet=sheet)
        return table.columns[time], table.columns[signal], [f"row {row}" for row in table.rows.tolist()]

    if data is not None:
        with about("data"):
            time = _column_of(data, time)
            signal = _column_of(data, signal)
    times = np.array(vector(time, "time"))
    heights = np.array(vector(signal, "signal"))
    if len(times) != len(heights):
        raise InputError(f"time has {len(times):,} values, but signal has {len(heights):,}")
    return times, heights, [f"index {index}" for index in range(len(times))]


def _column_of(table: Any, name: str) -> Any:
    if not hasattr(table, "keys"):
        raise InputError(f"expected a file's path, a data frame or a dictionary, not {table!r:.60}")
    if name not in table:
        raise InputError(f"has no column '{name}'; {suggestion(name, [str(key) for key in table])}")
    return table[name]


def _check_times(times: Floats, places: list[str]) -> None:
    if len(times) < 2:
        raise InputError("a chromatogram needs at least two points")
    stalled = np.flatnonzero(np.diff(times) <= 0)
    if len(stalled):
        index = stalled[0] + 1
        raise InputError(f"time: must increase, but {times[index]:g} at {places[index]} follows {times[index - 1]:g}")


def _above_baseline(heights: Floats, places: list[str]) -> Floats:
    """The signal as a share of its height, with the baseline's noise below 0 cut off."""
    top = heights.max()
    if top <= 0:
        raise InputError("signal: is nowhere above 0, so there is no peak")
    lowest = int(heights.argmin())
    if heights[lowest] < -BASELINE_NOISE * top:
        raise InputError(f"signal: is {heights[lowest]:g} at {places[lowest]}, well below 0; subtract the baseline")

    shares = np.maximum(heights / top, 0.0)
    end = 0 if shares[0] > shares[-1] else -1
    if shares[end] > BASELINE_NOISE:
        warnings.warn(
            f"the signal is still at {shares[end]:.0%} of its height at {places[end]}, and nothing is taken to arrive "
            "beyond; the peak may be cut off, or its baseline not subtracted",
            stacklevel=3,
        )
    return shares


def _bin_edges(shape: PeakShape, drift: float, delta: float | None) -> list[float]:
    """Evenly spaced edges over all but the tails. Without a δ they start at the mean, and so suit any units."""
    start, end = shape.bulk(TAIL_MASS)
    start -= drift
    end += drift
    most_bins = size_limits.HISTOGRAM_ROWS - 4  # two rows are the tails, and rounding may add a bin at each end
    if delta is None:
        origin = shape.mean
        width = max(math.sqrt(shape.variance) / BINS_PER_DEVIATION, (end - start) / most_bins)
    elif end - start > most_bins * delta:
        raise InputError(
            f"delta: {delta:g} cuts the times from {start:g} to {end:g} into more than the "
            f"{size_limits.HISTOGRAM_ROWS:,} rows that a histogram may have"
        )
    else:
        origin = 0.0
        width = float(delta)

    first = math.floor((start - origin) / width)
    last = math.ceil((end - origin) / width)
    return [float(exact(origin) + line * exact(width)) for line in range(first, last + 1)]


def _histogram(shape: PeakShape, edges: list[float], drift: float) -> list[Confidence]:
    """The most that any shift puts into each bin, and into the two tails."""
    scale = 10**MASS_DECIMALS
    rows = []
    for lower, upper in zip([-math.inf, *edges], [*edges, math.inf], strict=True):
        mass = shape.greatest_mass(lower, upper, drift)
        at_most = math.ceil((mass + ROUNDING) * scale) / scale
        rows.append(Confidence(lower, upper, at_most=min(at_most, 1.0)))
    return rows
