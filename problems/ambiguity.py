"""What is known of the random vector."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boxdro.problems.errors import InputError
from boxdro.problems.numbers import corners, listed, number, vector
from boxdro.problems.tolerances import SINGULARITY, SYMMETRY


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


def _covariance(value: ArrayLike, size: int) -> tuple[tuple[float, ...], ...]:
    key = "ambiguity.covariance"
    rows = [vector(row, f"{key}[{index}]") for index, row in enumerate(listed(value))]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"{key}: must have {size} rows of length {size}, as ambiguity.mean has length {size}")
    matrix = np.array(rows)
    if matrix.diagonal().min() <= 0:
        raise InputError(f"{key}: is not positive definite: it has {matrix.diagonal().min():g} on its diagonal")
    deviation = np.sqrt(matrix.diagonal())
    correlation = matrix / deviation / deviation[:, None]
    if (skew := np.abs(correlation - correlation.T)).max() > SYMMETRY:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(f"{key}: is not symmetric: [{i}][{j}] is {matrix[i, j]:g} but [{j}][{i}] is {matrix[j, i]:g}")
    if (least := np.linalg.eigvalsh(correlation)[0]) <= SINGULARITY:
        raise InputError(f"{key}: is not positive definite: its correlation matrix has the eigenvalue {least:.3g}")
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))


@dataclass(frozen=True, init=False)
class Ambiguity:
    """The distributions with (Et − μ)ᵀΣ⁻¹(Et − μ) ≤ ε_μ and E(t − μ)(t − μ)ᵀ ⪯ ε_Σ Σ that meet the confidence sets.

    μ is `mean`, Σ is `covariance`, ε_μ is `mean_radius` and ε_Σ is `covariance_scale`.
    """

    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    mean_radius: float
    covariance_scale: float
    confidence: tuple[Confidence, ...]
    histogram: tuple[Confidence, ...]

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        mean_radius: float = 0.0,
        covariance_scale: float = 1.0,
        confidence: Iterable[Confidence] = (),
        *,
        histogram: Iterable[Confidence] = (),
    ) -> None:
        centre = vector(mean, "ambiguity.mean")
        radius = number(mean_radius, "ambiguity.mean_radius")
        scale = number(covariance_scale, "ambiguity.covariance_scale")
        if radius < 0:
            raise InputError(f"ambiguity.mean_radius: must be at least 0, not {radius:g}")
        if scale <= 0:
            raise InputError(f"ambiguity.covariance_scale: must be above 0, not {scale:g}")
        sets = tuple(confidence)
        if not all(isinstance(item, Confidence) for item in sets):
            raise InputError("ambiguity.confidence: expected a list of Confidence objects")
        matrix = _covariance(covariance, len(centre))
        self.__dict__.update(
            mean=centre, covariance=matrix, mean_radius=radius, covariance_scale=scale, confidence=sets
        )
        self.__dict__.update(histogram=tuple(histogram))

    @property
    def sets(self) -> tuple[Confidence, ...]:
        """All confidence sets: those given one by one, then the histogram's rows."""
        return self.confidence + self.histogram

    @classmethod
    def from_samples(
        cls,
        samples: ArrayLike,
        *,
        level: float = 0.95,
        mean_radius: float | None = None,
        covariance_scale: float | None = None,
        confidence: Iterable[Confidence] = (),
        seed: int = 0,
    ) -> Ambiguity:
        """The sample mean and covariance of an array with one sample in each row.

        A radius that is not given is estimated by a seeded bootstrap, so that the set holds the true moments with
        a probability of about `level`. That is an estimate and no guarantee.
        """
        data = _samples(samples)
        if not 0 < number(level, "level") < 1:
            raise InputError(f"level: must lie strictly between 0 and 1, not at {level:g}")
        plain = cls(data.mean(axis=0), np.atleast_2d(np.cov(data, rowvar=False)))
        if mean_radius is None or covariance_scale is None:
            radius, scale = _bootstrap(data, level, seed)
            mean_radius = radius if mean_radius is None else mean_radius
            covariance_scale = scale if covariance_scale is None else covariance_scale
        return cls(plain.mean, plain.covariance, mean_radius, covariance_scale, confidence)


def _samples(samples: ArrayLike) -> np.ndarray:
    try:
        data = np.asarray(samples, dtype=float)
    except (TypeError, ValueError):
        raise InputError("samples: expected an array of numbers with one sample in each row") from None
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim != 2 or not 0 < data.shape[1] < data.shape[0]:
        raise InputError(f"samples: needs more rows (samples) than columns (axes), but has the shape {data.shape}")
    if not np.isfinite(data).all():
        raise InputError(f"samples: row {np.argwhere(~np.isfinite(data))[0, 0]} holds NaN or an infinite value")
    return data


def _bootstrap(data: np.ndarray, level: float, seed: int, resamples: int = 500) -> tuple[float, float]:
    """The radii with which a resample's set holds the data's own moments; each may fail half of 1 − level."""
    count = len(data)
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    second = data.T @ data / count
    rng = np.random.default_rng(seed)
    radii = np.full((resamples, 2), np.inf)
    for row in radii:
        drawn = data[rng.integers(count, size=count)]
        shift, covariance = drawn.mean(axis=0), np.atleast_2d(np.cov(drawn, rowvar=False))
        if np.linalg.eigvalsh(covariance)[0] > 1e-13:
            whiten = np.linalg.inv(np.linalg.cholesky(covariance))
            moment = whiten @ (second + np.outer(shift, shift)) @ whiten.T
            row[:] = np.sum((whiten @ shift) ** 2), np.linalg.eigvalsh(moment)[-1]
    radius, scale = np.quantile(radii, (1 + level) / 2, axis=0, method="higher")
    if not np.isfinite(scale):
        raise InputError(f"samples: {count} are too few to estimate the radii; give mean_radius and covariance_scale")
    return float(radius), max(1.0, float(scale))
