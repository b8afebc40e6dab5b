"""How far the moments of samples can be trusted: a bootstrap, with an allowance for the tail that no row shows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.box.tolerances import SINGULARITY

MIN_RESAMPLES = 500
MAX_RESAMPLES = 2_000
RESAMPLES_BEYOND = 12  # that are wanted beyond a quantile, for it to be steady
MAX_UNGROUPED_ROWS = 50_000  # a larger sample is resampled in groups
GROUPS = 2_000
BATCH_VALUES = 200_000  # that are resampled at once


class Radii(NamedTuple):
    """Both are infinite if too many resamples have a singular covariance."""

    mean_radius: float
    covariance_scale: float


def estimated_radii(data: Floats, level: float, seed: int) -> Radii:
    """The radii with which the set holds the true moments, with a probability of about `level`.

    Each of the two may fail with half of the remaining probability, the risk. No resample goes beyond the data, so a
    bootstrap alone misses what skewed and heavy tails add to the covariance. But n rows leave a share of ln(1/risk)/n
    unseen with that risk, and the allowance is what this share adds if it lies as far out as the farthest row.
    """
    risk = (1 - level) / 2
    whitened = _whitened(data)
    squared_distances = np.einsum("ij,ij->i", whitened, whitened)
    farthest = whitened[squared_distances.argmax()]
    unseen_share = math.log(1 / risk) / len(data)
    allowance = unseen_share * np.outer(farthest, farthest)

    resamples = min(max(MIN_RESAMPLES, round(RESAMPLES_BEYOND / risk)), MAX_RESAMPLES)
    return _bootstrap(whitened, allowance, level, resamples, seed)


def plain_radii(data: Floats, level: float, seed: int) -> Radii:
    """Those of the bootstrap without an allowance. Stored sweeps hold them, and are recognised by them."""
    dimension = data.shape[1]
    return _bootstrap(_whitened(data), np.zeros((dimension, dimension)), level, MIN_RESAMPLES, seed)


def _whitened(data: Floats) -> Floats:
    """The rows in coordinates in which their mean is 0 and their covariance the identity, whatever their units."""
    standardised = (data - data.mean(axis=0)) / data.std(axis=0)
    covariance = standardised.T @ standardised / (len(data) - 1)
    return standardised @ np.linalg.inv(np.linalg.cholesky(covariance)).T


def _bootstrap(whitened: Floats, allowance: Floats, level: float, resamples: int, seed: int) -> Radii:
    count = len(whitened)
    second_moment = whitened.T @ whitened / count
    rng = np.random.default_rng(seed)
    resample = _resamples if count <= MAX_UNGROUPED_ROWS else _grouped_resamples

    batches = []
    for means, covariances in resample(whitened, resamples, rng):
        clock.check()
        batches.append(_radii_needed(means, covariances, second_moment, allowance))

    radius, scale = np.quantile(np.concatenate(batches), (1 + level) / 2, axis=0, method="higher")
    return Radii(float(radius), max(1.0, float(scale)))


def _radii_needed(means: Floats, covariances: Floats, second_moment: Floats, allowance: Floats) -> Floats:
    """For each resample, a row of the least radii with which its set holds the data's moments and the allowance.

    The data has the mean 0, and this second moment about it.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    is_singular = eigenvalues[:, 0] <= SINGULARITY
    eigenvalues[is_singular] = 1

    # The symmetric root turns no direction, so the allowance stays in that of the farthest row.
    whitenings = (eigenvectors / np.sqrt(eigenvalues)[:, None]) @ eigenvectors.mT
    shifts = whitenings @ means[:, :, None]
    about_means = whitenings @ second_moment @ whitenings + shifts @ shifts.mT
    radii = shifts.mT @ (shifts + allowance @ shifts)
    scales = np.linalg.eigvalsh(about_means + allowance)[:, -1]

    needed = np.column_stack([radii.ravel(), scales])
    needed[is_singular] = np.inf
    return needed


def _batch_sizes(resamples: int, values_in_each: int) -> list[int]:
    size = max(1, BATCH_VALUES // values_in_each)
    return [min(size, resamples - start) for start in range(0, resamples, size)]


def _resamples(data: Floats, resamples: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """Batches of the means and the covariances of as many rows as the data has, drawn with replacement."""
    count = len(data)
    for size in _batch_sizes(resamples, data.size):
        drawn = data.take(rng.integers(count, size=(size, count)), axis=0)
        means = np.ones(count) @ drawn / count
        centred = drawn - means[:, None]
        yield means, centred.mT @ centred / (count - 1)


def _grouped_resamples(data: Floats, resamples: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """The same, but drawing whole groups of a random partition: their sums vary as much, and cost far less."""
    # With a column of ones in front, one matrix holds a group's count, its sum and its sums of products.
    group_sums = []
    for rows in np.array_split(rng.permutation(len(data)), GROUPS):
        group = np.c_[np.ones(len(rows)), data[rows]]
        group_sums.append(group.T @ group)
    sums = np.array(group_sums)

    for size in _batch_sizes(resamples, GROUPS):
        multiplicities = [np.bincount(drawn, minlength=GROUPS) for drawn in rng.integers(GROUPS, size=(size, GROUPS))]
        totals = np.tensordot(multiplicities, sums, axes=1)
        counts = totals[:, :1, :1]
        means = totals[:, 1:, :1] / counts
        scatters = totals[:, 1:, 1:] - counts * means @ means.mT
        yield means[:, :, 0], scatters / (counts - 1)
