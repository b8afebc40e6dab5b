"""What is known of the random vector."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from boxdro.problems.arrays import Floats
from boxdro.problems.box.confidence import Confidence as Confidence
from boxdro.problems.box.confidence import Histogram, histogram_rows
from boxdro.problems.box.estimation.order_statistics import confidence_sets
from boxdro.problems.box.estimation.samples import Samples
from boxdro.problems.box.estimation.sampling import Sampling
from boxdro.problems.box.tolerances import SINGULARITY, SYMMETRY
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.files import PathLike
from boxdro.problems.input.numbers import listed, number, vector


def _checked_covariance(value: ArrayLike, dimension: int) -> tuple[tuple[float, ...], ...]:
    """The rows of the matrix, made exactly symmetric."""
    key = "ambiguity.covariance"
    rows = [vector(row, f"{key}[{index}]") for index, row in enumerate(listed(value))]
    if len(rows) != dimension or any(len(row) != dimension for row in rows):
        raise InputError(
            f"{key}: must have {dimension} rows of length {dimension}, as ambiguity.mean has length {dimension}"
        )

    matrix = np.array(rows)
    _check_positive_definite(matrix, key)
    symmetric = (matrix + matrix.T) / 2
    return tuple(map(tuple, symmetric.tolist()))


def _check_positive_definite(matrix: Floats, key: str) -> None:
    """Symmetry and eigenvalues are judged on the correlation matrix, so that the axes' units do not count."""
    variances = matrix.diagonal()
    if variances.min() <= 0:
        raise InputError(f"{key}: is not positive definite: it has {variances.min():g} on its diagonal")

    deviations = np.sqrt(variances)
    correlation = matrix / deviations / deviations[:, None]
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > SYMMETRY:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(f"{key}: is not symmetric: [{i}][{j}] is {matrix[i, j]:g} but [{j}][{i}] is {matrix[j, i]:g}")

    least = np.linalg.eigvalsh(correlation)[0]
    if least <= SINGULARITY:
        raise InputError(f"{key}: is not positive definite: its correlation matrix has the eigenvalue {least:.3g}")


def _checked_histogram(histogram: Histogram, decimal: str | None, dimension: int) -> tuple[Confidence, ...]:
    with about("ambiguity.histogram"):
        rows = histogram_rows(histogram, decimal)
        if rows and dimension > 1:
            raise InputError(f"needs one axis, but the mean has {dimension}; give confidence sets instead")
    return rows


def _checked_shown_samples(value: ArrayLike, dimension: int) -> tuple[tuple[float, ...], ...]:
    key = "ambiguity.shown_samples"
    points = tuple(vector(point, key) for point in listed(value))
    if any(len(point) != dimension for point in points):
        raise InputError(f"{key}: expected rows of length {dimension}")
    return points


def _checked_share(value: object, key: str) -> float:
    share = number(value, key)
    if not 0 < share < 1:
        hint = f"; for {share:.12g}%, write {share / 100:.12g}" if 1 < share < 100 else ""
        raise InputError(f"{key}: must lie strictly between 0 and 1, not at {share:.12g}{hint}")
    return share


def _checked_shares(order_statistics: object) -> list[float]:
    key = "order_statistics"
    if isinstance(order_statistics, bool):
        raise InputError(f"{key}: expected the share that a set is to hold, such as the threshold")
    return sorted({_checked_share(share, key) for share in listed(order_statistics)})


@dataclass(frozen=True, init=False)
class Ambiguity:
    """The distributions with (Et − μ)ᵀΣ⁻¹(Et − μ) ≤ ε_μ and E(t − μ)(t − μ)ᵀ ⪯ ε_Σ Σ that meet the confidence sets.

    μ is `mean`, Σ is `covariance`, ε_μ is `mean_radius` and ε_Σ is `covariance_scale`. On one axis, `histogram` gives
    more confidence sets: a CSV file, or a dictionary or data frame, with the columns lower, upper, and at_least,
    at_most or both. `decimal` is a CSV file's decimal mark, where it is ambiguous. `shown_samples` serve plots only.
    """

    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    mean_radius: float
    covariance_scale: float
    confidence: tuple[Confidence, ...]
    histogram: tuple[Confidence, ...]
    shown_samples: tuple[tuple[float, ...], ...] = field(compare=False)

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        mean_radius: float = 0.0,
        covariance_scale: float = 1.0,
        confidence: Iterable[Confidence] = (),
        *,
        histogram: Histogram = (),
        decimal: str | None = None,
        shown_samples: ArrayLike = (),
    ) -> None:
        centre = vector(mean, "ambiguity.mean")
        dimension = len(centre)

        radius = number(mean_radius, "ambiguity.mean_radius")
        scale = number(covariance_scale, "ambiguity.covariance_scale")
        if radius < 0:
            raise InputError(f"ambiguity.mean_radius: must be at least 0, not {radius:g}")
        if scale <= 0:
            raise InputError(f"ambiguity.covariance_scale: must be above 0, not {scale:g}")

        sets = tuple(confidence)
        if not all(isinstance(entry, Confidence) for entry in sets):
            raise InputError("ambiguity.confidence: expected a list of Confidence objects")

        matrix = _checked_covariance(covariance, dimension)
        rows = _checked_histogram(histogram, decimal, dimension)
        points = _checked_shown_samples(shown_samples, dimension)

        # A frozen dataclass refuses plain assignments.
        self.__dict__.update(
            mean=centre,
            covariance=matrix,
            mean_radius=radius,
            covariance_scale=scale,
            confidence=sets,
            histogram=rows,
            shown_samples=points,
        )

    @property
    def sets(self) -> tuple[Confidence, ...]:
        """All confidence sets: those given one by one, then the histogram's rows."""
        return self.confidence + self.histogram

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that the samples were taken from, if they had any."""
        return self.__dict__.get("_columns", ())

    @property
    def axes(self) -> tuple[str, ...]:
        """The same, as the names that the source offers for a problem's axes."""
        return self.columns

    @property
    def sampling(self) -> Sampling | None:
        """The samples and how they were read, if `from_samples` made this very object."""
        return self.__dict__.get("_sampling")

    def __repr__(self) -> str:
        parts = [f"{key}={getattr(self, key)}" for key in ("mean", "covariance", "mean_radius", "covariance_scale")]
        if self.confidence:
            parts.append(f"confidence={self.confidence}")
        if self.histogram:
            parts.append(f"histogram=<{len(self.histogram):,} rows>")
        return f"Ambiguity({', '.join(parts)})"

    @classmethod
    def from_samples(
        cls,
        samples: ArrayLike | PathLike,
        *,
        axes: Sequence[str] | None = None,
        level: float = 0.95,
        mean_radius: float | None = None,
        covariance_scale: float | None = None,
        confidence: Iterable[Confidence] = (),
        histogram: Histogram = (),
        decimal: str | None = None,
        seed: int = 0,
        sheet: str | int | None = None,
        missing: str | None = None,
        where: Mapping[str, object] | None = None,
        order_statistics: float | Sequence[float] = (),
    ) -> Ambiguity:
        """The sample mean and covariance of an array, a data frame or a table's file with one sample in each row.

        `axes` picks columns by name, `where` picks rows, and `missing="drop"` leaves out those with a gap. For each
        share in `order_statistics`, a confidence set between order statistics is added that holds it. A radius that is
        not given is estimated by a seeded bootstrap, so that the set holds the true distribution with a probability of
        about `level`. That is an estimate and no guarantee.
        """
        level = _checked_share(level, "level")
        shares = _checked_shares(order_statistics)
        with about("samples"):
            data = Samples(samples, axes, decimal, sheet=sheet, missing=missing, where=where)

        given = {"mean_radius": mean_radius, "covariance_scale": covariance_scale}
        estimated = tuple(key for key, radius in given.items() if radius is None)
        shared_level = level
        if estimated and shares:  # the radii and the sets halve the risk
            shared_level = min((1 + level) / 2, math.nextafter(1, 0))
        with about("order_statistics"):
            sets = confidence_sets(data.data, shares, risk=1 - shared_level)
        if mean_radius is None or covariance_scale is None:
            with about("samples"):
                radii = data.radii(shared_level, seed)
            mean_radius = radii.mean_radius if mean_radius is None else mean_radius
            covariance_scale = radii.covariance_scale if covariance_scale is None else covariance_scale

        ambiguity = cls(
            data.mean,
            data.covariance,
            mean_radius,
            covariance_scale,
            (*confidence, *sets),
            histogram=histogram,
            decimal=decimal,
            shown_samples=data.thinned(),
        )
        sampling = Sampling(
            data=data.data.copy(),  # the caller's array may change
            rows=data.rows,
            path=data.path,
            left_out=data.left_out,
            outliers=data.outliers,
            level=level,
            seed=seed,
            estimated=estimated,
            order_statistics=sets,
        )
        ambiguity.__dict__.update(_sampling=sampling, _columns=data.names)
        return ambiguity
