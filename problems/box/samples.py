"""Samples of a random vector: their checks, their moments, and how far these can be trusted."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from boxdro.problems import clock, size_limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.tolerances import SINGULARITY, TOTAL_ROW
from boxdro.problems.errors import InputError, about, suggestion
from boxdro.problems.input.names import checked_name
from boxdro.problems.input.numbers import LARGEST, listed
from boxdro.problems.sheets.cells import WantedColumn
from boxdro.problems.sheets.columns import LeftOut, Table, read_table

RESAMPLES = 500  # of the bootstrap
MAX_UNGROUPED_ROWS = 50_000  # a larger sample is resampled in groups
GROUPS = 2_000
MAX_SHOWN = 500  # samples that are kept for plots
MIN_ROWS_FOR_PATTERN = 8  # fewer rows may count up, or add up, by chance


class Samples:
    """One sample in each row of `data`, with their `mean` and `covariance`.

    `names` are those of its columns, if they were picked or read from a file. `headings` are a data frame's otherwise.
    """

    def __init__(
        self,
        samples: Any,
        axes: Sequence[str] | None,
        decimal: str | None,
        *,
        sheet: str | int | None = None,
        missing: str | None = None,
        where: Mapping[str, object] | None = None,
    ) -> None:
        self.names = () if axes is None else tuple(checked_name(name, "axes") for name in listed(axes))
        if len(set(self.names)) < len(self.names):
            raise InputError("axes: a name is used twice")

        self.path: str | None = None
        self.left_out: tuple[LeftOut, ...] = ()
        rows = None
        if isinstance(samples, str | os.PathLike):
            self.path = os.fspath(samples)
            wanted = [WantedColumn(name) for name in self.names] or None
            table = read_table(samples, wanted, decimal, sheet=sheet, missing=missing, where=where)
            with self._about_file():
                _check_sheet(table, picked=bool(self.names))
            self.names = tuple(table.columns)
            self.left_out = table.left_out
            rows = table.rows
            samples = np.column_stack(list(table.columns.values()))
        elif self.names and hasattr(samples, "keys"):
            samples = _picked_columns(samples, self.names)

        with self._about_file():
            self.data = self._checked_array(samples)
            self.rows = np.arange(len(self.data)) if rows is None else rows
            self.headings = self.names
            if not self.names and hasattr(samples, "columns"):
                self.headings = tuple(map(str, samples.columns))
            self.mean, self.covariance = _moments(self.data)
            self._check_independence()

    def thinned(self) -> Floats:
        """A few of the samples for plots, with the least and the greatest on each axis among them."""
        count, dimension = self.data.shape
        if count <= MAX_SHOWN:
            return self.data

        rng = np.random.default_rng(0)
        drawn = rng.choice(count, MAX_SHOWN - 2 * dimension, replace=False)
        least = self.data.argmin(axis=0)
        greatest = self.data.argmax(axis=0)
        rows = np.unique(np.r_[drawn, least, greatest])
        return self.data[rows]

    def bootstrap_radii(self, level: float, seed: int) -> tuple[float, float]:
        """The mean radius and the covariance scale with which a resample's set holds the data's own moments.

        Each of the two may fail with half of the probability 1 − level.
        """
        standardised = (self.data - self.mean) / self.data.std(axis=0)
        count = len(standardised)
        second_moment = standardised.T @ standardised / count
        rng = np.random.default_rng(seed)
        resample = _resamples if count <= MAX_UNGROUPED_ROWS else _grouped_resamples
        resamples = resample(standardised, rng)

        radii = np.empty((RESAMPLES, 2))
        for index in range(RESAMPLES):
            mean, covariance = next(resamples)
            clock.check()
            radii[index] = _radii_needed(mean, covariance, second_moment)

        radius, scale = np.quantile(radii, (1 + level) / 2, axis=0, method="higher")
        if not np.isfinite(scale):
            with self._about_file():
                raise InputError(
                    f"{count} rows are too few, or too alike, to estimate the radii; "
                    "give mean_radius and covariance_scale"
                )
        return float(radius), max(1.0, float(scale))

    def _about_file(self) -> contextlib.AbstractContextManager[None]:
        """Starts the message of an error with the file's path, if there is a file."""
        return contextlib.nullcontext() if self.path is None else about(self.path)

    def _column_label(self, index: int) -> str:
        return f"'{self.names[index]}'" if self.names else str(index)

    def _checked_array(self, samples: Any) -> Floats:
        try:
            data = np.asarray(samples, dtype=float)
        except (TypeError, ValueError, OverflowError):
            message = "expected an array of numbers with one sample in each row"
            if hasattr(samples, "keys") and not self.names:
                message += "; pick its columns with `axes`"
            raise InputError(message) from None

        if data.ndim == 1:
            data = data[:, None]
        self._check_shape(data)
        self._check_values(data)
        return data

    def _check_shape(self, data: Floats) -> None:
        has_columns = data.ndim == 2 and data.shape[1] > 0
        if not has_columns or (self.names and data.shape[1] != len(self.names)):
            raise InputError(f"needs a row for each sample and a column for each axis, but has the shape {data.shape}")

        count, dimension = data.shape
        if count <= dimension:
            raise InputError(
                f"has too few rows: it needs more rows (samples) than columns (axes), but has {count} for {dimension}"
            )

    def _check_values(self, data: Floats) -> None:
        usable = np.abs(data) <= LARGEST
        if not usable.all():
            row, column = np.argwhere(~usable)[0]
            raise InputError(f"row {row}, column {self._column_label(column)}: holds NaN or an infinite value")

        constant = data.min(axis=0) == data.max(axis=0)
        if constant.any():
            column = constant.argmax()
            label = self._column_label(column)
            raise InputError(f"column {label} is constant at {data[0, column]:.12g}; leave it out of the axes")

    def _check_independence(self) -> None:
        """Refuses a singular covariance, and names the first column that makes it so."""
        deviations = np.sqrt(self.covariance.diagonal())
        if not deviations.all():
            label = self._column_label(int(deviations.argmin()))
            raise InputError(f"column {label} varies too little for floating point")

        correlation = self.covariance / deviations / deviations[:, None]
        if not _is_singular(correlation):
            return
        for size in range(2, len(correlation) + 1):
            if _is_singular(correlation[:size, :size]):
                raise InputError(
                    f"column {self._column_label(size - 1)} follows from the columns before it, so the covariance is "
                    "not positive definite; leave it out of the axes"
                )


def _moments(data: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance of the rows."""
    mean = data.mean(axis=0)
    covariance = np.cov(data, rowvar=False)
    return mean, np.atleast_2d(covariance)


def _is_singular(correlation: Floats) -> bool:
    return bool(np.linalg.eigvalsh(correlation)[0] <= SINGULARITY)


def _picked_columns(columns: Any, names: Sequence[str]) -> Any:
    """These columns of a dictionary or a data frame, side by side."""
    for name in names:
        if name not in columns:
            advice = suggestion(name, map(str, columns.keys()))
            raise InputError(f"has no column named '{name}'; {advice}")

    picked = [columns[name] for name in names]
    shapes = {np.shape(column) for column in picked}
    if len(shapes) > 1:
        raise InputError("its columns differ in length")
    return np.column_stack(picked)


def _check_sheet(table: Table, picked: bool) -> None:
    """Refuses what a sheet holds beside its samples, and what would pass for them: row numbers and totals."""
    column_count = len(table.columns)
    if not picked and column_count > size_limits.DIMENSION:
        raise InputError(f"has {column_count} columns of numbers; pick at most {size_limits.DIMENSION} with `axes`")
    if len(table.rows) < MIN_ROWS_FOR_PATTERN:
        return

    if not picked:
        for name, values in table.columns.items():
            if (np.diff(values) == 1).all():
                raise InputError(f"column '{name}' counts the rows; pick the measured columns with `axes`")
    if all(_ends_in_total(values) for values in table.columns.values()):
        raise InputError(f"row {table.rows[-1]} is the sum of the rows above it; delete it")


def _ends_in_total(values: Floats) -> bool:
    last = values[-1]
    others = values[:-1]
    stands_out = abs(last) > 2 * np.abs(others).max()
    is_sum = abs(others.sum() - last) <= TOTAL_ROW * abs(last)
    return bool(stands_out and is_sum)


def _radii_needed(mean: Floats, covariance: Floats, second_moment: Floats) -> tuple[float, float]:
    """The least mean radius and covariance scale with which a resample's set holds the data's own moments.

    `mean` and `covariance` are the resample's. The data has the mean 0, and this second moment about it.
    """
    if not np.linalg.eigvalsh(covariance)[0] > SINGULARITY:
        return np.inf, np.inf

    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    about_mean = second_moment + np.outer(mean, mean)
    whitened_moment = whitening @ about_mean @ whitening.T
    radius = np.sum((whitening @ mean) ** 2)
    scale = np.linalg.eigvalsh(whitened_moment)[-1]
    return float(radius), float(scale)


def _resamples(data: Floats, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """The mean and the covariance of as many rows as the data has, drawn with replacement."""
    count = len(data)
    while True:
        rows = rng.integers(count, size=count)
        yield _moments(data[rows])


def _grouped_resamples(data: Floats, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """The same, but drawing whole groups of a random partition: their sums vary as much, and cost far less."""
    # With a column of ones in front, one matrix holds a group's count, its sum and its sums of products.
    group_sums = []
    for rows in np.array_split(rng.permutation(len(data)), GROUPS):
        group = np.c_[np.ones(len(rows)), data[rows]]
        group_sums.append(group.T @ group)
    sums = np.array(group_sums)

    while True:
        drawn = rng.integers(GROUPS, size=GROUPS)
        multiplicities = np.bincount(drawn, minlength=GROUPS)
        total = np.tensordot(multiplicities, sums, axes=1)
        count = total[0, 0]
        mean = total[0, 1:] / count
        scatter = total[1:, 1:] - count * np.outer(mean, mean)
        yield mean, scatter / (count - 1)
