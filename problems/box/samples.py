"""Samples of a random vector: their checks, their moments, and how far these can be trusted."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.tolerances import SINGULARITY, TOTAL
from boxdro.problems.errors import InputError, about, suggestion
from boxdro.problems.input.names import checked_name
from boxdro.problems.input.numbers import LARGEST, listed
from boxdro.problems.sheets.cells import WantedColumn
from boxdro.problems.sheets.columns import Table, read_table

RESAMPLES = 500
MOST_DRAWN = 50_000  # a larger sample is resampled in groups
GROUPS = 2_000
SHOWN = 500
SURE_ROWS = 8  # fewer rows may count up, or add up, by chance


class Samples:
    """One sample in each row of `data`.

    `names` are those of its columns, if they were picked or read from a file. `headings` are a data frame's otherwise.
    """

    def __init__(self, samples: Any, axes: Sequence[str] | None, decimal: str | None) -> None:
        self.names = () if axes is None else tuple(checked_name(name, "axes") for name in listed(axes))
        if len(set(self.names)) < len(self.names):
            raise InputError("axes: a name is used twice")
        self._path = os.fspath(samples) if isinstance(samples, str | os.PathLike) else None
        table = self._path is not None and read_table(
            samples, [WantedColumn(name) for name in self.names] or None, decimal
        )
        with self._in_file():
            if table:
                _check_sheet(table, picked=bool(self.names))
                self.names, samples = tuple(table.columns), np.column_stack(list(table.columns.values()))
            elif self.names and hasattr(samples, "keys"):
                samples = _picked(samples, self.names)
            self.data = self._checked(samples)
            self.headings = self.names or tuple(map(str, getattr(samples, "columns", ())))
            self.mean, self.covariance = self.data.mean(axis=0), np.atleast_2d(np.cov(self.data, rowvar=False))
            self._check_independence()

    def thinned(self) -> Floats:
        """A few of the samples for plots, with the least and the greatest on each axis among them."""
        if len(self.data) <= SHOWN:
            return self.data
        drawn = np.random.default_rng(0).choice(len(self.data), SHOWN - 2 * self.data.shape[1], replace=False)
        return self.data[np.unique(np.r_[drawn, self.data.argmin(axis=0), self.data.argmax(axis=0)])]

    def radii(self, level: float, seed: int) -> tuple[float, float]:
        """The radii with which a resample's set holds the data's own moments; each may fail half of 1 − level."""
        data = (self.data - self.mean) / self.data.std(axis=0)
        second, rng = data.T @ data / len(data), np.random.default_rng(seed)
        resamples = _resamples(data, rng) if len(data) <= MOST_DRAWN else _grouped_resamples(data, rng)
        radii = np.full((RESAMPLES, 2), np.inf)
        for row, (shift, covariance) in zip(radii, resamples, strict=False):
            clock.check()
            if np.linalg.eigvalsh(covariance)[0] > SINGULARITY:
                whiten = np.linalg.inv(np.linalg.cholesky(covariance))
                moment = whiten @ (second + np.outer(shift, shift)) @ whiten.T
                row[:] = np.sum((whiten @ shift) ** 2), np.linalg.eigvalsh(moment)[-1]
        radius, scale = np.quantile(radii, (1 + level) / 2, axis=0, method="higher")
        if not np.isfinite(scale):
            with self._in_file():
                raise InputError(
                    f"{len(data)} rows are too few, or too alike, to estimate the radii; "
                    "give mean_radius and covariance_scale"
                )
        return float(radius), max(1.0, float(scale))

    def _in_file(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext() if self._path is None else about(self._path)

    def _column(self, index: int) -> str:
        return f"'{self.names[index]}'" if self.names else str(index)

    def _checked(self, samples: Any) -> Floats:
        try:
            data = np.asarray(samples, dtype=float)
        except (TypeError, ValueError, OverflowError):
            hint = "; pick its columns with `axes`" * (hasattr(samples, "keys") and not self.names)
            raise InputError(f"expected an array of numbers with one sample in each row{hint}") from None
        data = data[:, None] if data.ndim == 1 else data
        if data.ndim != 2 or not data.shape[1] or (self.names and data.shape[1] != len(self.names)):
            raise InputError(f"needs a row for each sample and a column for each axis, but has the shape {data.shape}")
        count, axes = data.shape
        if count <= axes:
            raise InputError(
                f"has too few rows: it needs more rows (samples) than columns (axes), but has {count} for {axes}"
            )
        if not (usable := np.abs(data) <= LARGEST).all():
            row, column = np.argwhere(~usable)[0]
            raise InputError(f"row {row}, column {self._column(column)}: holds NaN or an infinite value")
        if (constant := data.min(axis=0) == data.max(axis=0)).any():
            column = constant.argmax()
            raise InputError(
                f"column {self._column(column)} is constant at {data[0, column]:.12g}; leave it out of the axes"
            )
        return data

    def _check_independence(self) -> None:
        deviation = np.sqrt(self.covariance.diagonal())
        if not deviation.all():
            raise InputError(f"column {self._column(int(deviation.argmin()))} varies too little for floating point")
        correlation = self.covariance / deviation / deviation[:, None]
        if np.linalg.eigvalsh(correlation)[0] <= SINGULARITY:
            sizes = range(2, len(correlation) + 1)
            size = next(n for n in sizes if np.linalg.eigvalsh(correlation[:n, :n])[0] <= SINGULARITY)
            raise InputError(
                f"column {self._column(size - 1)} follows from the columns before it, so the covariance is not "
                "positive definite; leave it out of the axes"
            )


def _picked(columns: Any, names: Sequence[str]) -> Any:
    for name in names:
        if name not in columns:
            raise InputError(f"has no column named '{name}'; {suggestion(name, map(str, columns.keys()))}")
    if len({np.shape(columns[name]) for name in names}) > 1:
        raise InputError("its columns differ in length")
    return np.column_stack([columns[name] for name in names])


def _check_sheet(table: Table, picked: bool) -> None:
    """Refuses what a sheet holds beside its samples, and what would pass for them: row numbers and totals."""
    if not picked and len(table.columns) > limits.DIMENSION:
        raise InputError(f"has {len(table.columns)} columns of numbers; pick at most {limits.DIMENSION} with `axes`")
    if len(table.rows) < SURE_ROWS:
        return
    for name, values in table.columns.items():
        if not picked and (np.diff(values) == 1).all():
            raise InputError(f"column '{name}' counts the rows; pick the measured columns with `axes`")
    if all(_ends_in_total(values) for values in table.columns.values()):
        raise InputError(f"row {table.rows[-1]} is the sum of the rows above it; delete it")


def _ends_in_total(values: Floats) -> bool:
    last, others = values[-1], values[:-1]
    return bool(abs(last) > 2 * np.abs(others).max() and abs(others.sum() - last) <= TOTAL * abs(last))


def _resamples(data: Floats, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """The mean and the covariance of as many rows as the data has, drawn with replacement."""
    while True:
        drawn = data[rng.integers(len(data), size=len(data))]
        yield drawn.mean(axis=0), np.atleast_2d(np.cov(drawn, rowvar=False))


def _grouped_resamples(data: Floats, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """The same, but drawing whole groups of a random partition: their sums vary as much, and cost far less."""
    groups = [np.c_[np.ones(len(rows)), data[rows]] for rows in np.array_split(rng.permutation(len(data)), GROUPS)]
    moments = np.array([group.T @ group for group in groups])
    while True:
        total = np.tensordot(np.bincount(rng.integers(GROUPS, size=GROUPS), minlength=GROUPS), moments, 1)
        count, mean = total[0, 0], total[0, 1:] / total[0, 0]
        yield mean, (total[1:, 1:] - count * np.outer(mean, mean)) / (count - 1)
