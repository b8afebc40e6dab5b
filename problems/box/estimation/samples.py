"""Samples of a random vector: their checks and their moments."""

from __future__ import annotations

import contextlib
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from boxdro.problems import size_limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.estimation.outliers import find_outliers
from boxdro.problems.box.estimation.radii import Radii, estimated_radii
from boxdro.problems.box.tolerances import SINGULARITY
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.names import checked_name
from boxdro.problems.input.numbers import LARGEST, listed
from boxdro.problems.sheets.columns import LeftOut
from boxdro.problems.sheets.parts import read_parts

MAX_SHOWN = 500  # samples that are kept for plots


class Samples:
    """One sample in each row of `data`, with their `mean` and `covariance`.

    `names` are those of its columns, if they have any. `rows` numbers the samples, as a `Sampling` does.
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

        self.path = os.fspath(samples) if isinstance(samples, str | os.PathLike) else None
        self.left_out: tuple[LeftOut, ...] = ()
        self.rows: Ints
        if self.path is not None or _is_table(samples, picked=bool(self.names or where)):
            table = read_parts(samples, self.names, decimal, sheet=sheet, missing=missing, where=where)
            self.names = tuple(table.columns)
            self.left_out = table.left_out
            self.rows = table.rows
            self.data = np.column_stack(list(table.columns.values()))
        else:
            _check_options_of_array(sheet, missing, where)
            self.data = _as_array(samples)
            self.rows = np.arange(len(self.data))
            if missing == "drop":
                self._drop_missing()

        with self._about_file():
            self._check_shape()
            self._check_values()
            self.outliers = self._warn_of_outliers()
            self.mean = self.data.mean(axis=0)
            self.covariance = np.atleast_2d(np.cov(self.data, rowvar=False))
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

    def radii(self, level: float, seed: int) -> Radii:
        radii = estimated_radii(self.data, level, seed)
        if not math.isfinite(radii.covariance_scale):
            with self._about_file():
                raise InputError(
                    f"{len(self.data)} rows are too few, or too alike, to estimate the radii; "
                    "give mean_radius and covariance_scale"
                )
        return radii

    def _warn_of_outliers(self) -> tuple[int, ...]:
        """Returns the numbers of their rows."""
        prefix = "samples" if self.path is None else self.path
        rows: set[int] = set()
        for index, values in enumerate(self.data.T):
            outliers = find_outliers(values, self.rows, self._column_label(index))
            if outliers:
                warnings.warn(f"{prefix}: {outliers.message}", stacklevel=4)
                rows.update(outliers.rows)
        return tuple(sorted(rows))

    def _about_file(self) -> contextlib.AbstractContextManager[None]:
        """Starts the message of an error with the file's path, if there is a file."""
        return contextlib.nullcontext() if self.path is None else about(self.path)

    def _column_label(self, index: int) -> str:
        return f"'{self.names[index]}'" if self.names else str(index)

    def _drop_missing(self) -> None:
        has_gap = np.isnan(self.data).any(axis=tuple(range(1, self.data.ndim)))
        if has_gap.any():
            self.left_out = (LeftOut(tuple(self.rows[has_gap].tolist()), "a value is missing"),)
            self.rows = self.rows[~has_gap]
            self.data = self.data[~has_gap]

    def _check_shape(self) -> None:
        data = self.data
        has_columns = data.ndim == 2 and data.shape[1] > 0
        if not has_columns or (self.names and data.shape[1] != len(self.names)):
            raise InputError(f"needs a row for each sample and a column for each axis, but has the shape {data.shape}")

        count, dimension = data.shape
        if self.path is not None and dimension > size_limits.DIMENSION:
            raise InputError(f"has {dimension} columns of numbers; pick at most {size_limits.DIMENSION} with `axes`")
        if count <= dimension:
            raise InputError(
                f"has too few rows: it needs more rows (samples) than columns (axes), but has {count} for {dimension}"
            )

    def _check_values(self) -> None:
        data = self.data
        usable = np.abs(data) <= LARGEST
        if not usable.all():
            row, column = np.argwhere(~usable)[0]
            label = self._column_label(column)
            raise InputError(f"row {self.rows[row]}, column {label}: holds NaN or an infinite value")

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


def _is_singular(correlation: Floats) -> bool:
    return bool(np.linalg.eigvalsh(correlation)[0] <= SINGULARITY)


def _is_table(samples: Any, picked: bool) -> bool:
    """Whether it is a data frame or a dictionary whose columns go by name. Any other frame counts as an array."""
    if hasattr(samples, "columns"):
        headings = list(samples.columns)
    elif isinstance(samples, Mapping):
        headings = list(samples)
    else:
        return False
    if picked:
        return True

    try:
        names = {checked_name(heading, "axes") for heading in headings}
    except InputError:
        return False
    return len(names) == len(headings)


def _check_options_of_array(sheet: object, missing: object, where: object) -> None:
    if sheet is not None:
        raise InputError("sheet: applies to workbooks only")
    if where:
        raise InputError("where: needs columns with names, as in a file, a data frame or a dictionary")
    if missing not in (None, "drop", "refuse"):
        raise InputError(f'missing: expected "drop" or "refuse", not {missing!r:.40}')


def _as_array(samples: Any) -> Floats:
    """A single column may be given as a vector."""
    try:
        data = np.atleast_1d(np.asarray(samples, dtype=float))
    except (TypeError, ValueError, OverflowError):
        message = "expected an array of numbers with one sample in each row"
        if hasattr(samples, "keys"):
            message += "; pick its columns with `axes`"
        raise InputError(message) from None
    return data[:, None] if data.ndim == 1 else data
