"""Measures how often estimated radii hold the true moments: `python -m boxdro.benchmarks.radii_rates [TRIALS]`.

It prints a table in Markdown. A cell has the rate of the plain bootstrap, that with the allowance, and the median
factor by which the allowance widens a window.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.estimation.radii import Radii, estimated_radii, plain_radii

LEVEL = 0.95
SHAPES = ((30, 1), (100, 1), (1000, 1), (30, 2), (100, 2), (100, 5))  # rows and axes
DEFECT_RATE = 0.03
DEFECT_SHIFT = 6.0

Shape = tuple[int, int]


class Population(NamedTuple):
    """The distribution of each axis. The axes are independent; the rates are the same for any linear map of them."""

    draw: Callable[[np.random.Generator, Shape], Floats]
    mean: float
    variance: float


class HoldingRates(NamedTuple):
    plain: float
    with_allowance: float
    widening: float


def _lognormal(sigma: float) -> Population:
    growth = math.exp(sigma**2)
    return Population(lambda rng, shape: rng.lognormal(0, sigma, shape), math.sqrt(growth), growth * (growth - 1))


def _student(freedom: int) -> Population:
    return Population(lambda rng, shape: rng.standard_t(freedom, shape), 0, freedom / (freedom - 2))


def _with_defects(rng: np.random.Generator, shape: Shape) -> Floats:
    return rng.normal(size=shape) + DEFECT_SHIFT * (rng.random(shape) < DEFECT_RATE)


POPULATIONS = {
    "Normal": Population(lambda rng, shape: rng.normal(size=shape), 0, 1),
    "Exponential": Population(lambda rng, shape: rng.exponential(size=shape), 1, 1),
    "Lognormal, σ = 0.5": _lognormal(0.5),
    "Lognormal, σ = 1": _lognormal(1),
    "Student's t, 5 degrees": _student(5),
    "Student's t, 3 degrees": _student(3),
    "Normal, 3% shifted by 6σ": Population(
        _with_defects, DEFECT_RATE * DEFECT_SHIFT, 1 + DEFECT_RATE * (1 - DEFECT_RATE) * DEFECT_SHIFT**2
    ),
}


def holds_moments(data: Floats, radii: Radii, population: Population) -> bool:
    covariance = np.atleast_2d(np.cov(data, rowvar=False))
    shift = population.mean - data.mean(axis=0)
    second_moment = population.variance * np.eye(len(shift)) + np.outer(shift, shift)
    holds_mean = shift @ np.linalg.solve(covariance, shift) <= radii.mean_radius
    slack = radii.covariance_scale * covariance - second_moment
    return bool(holds_mean and np.linalg.eigvalsh(slack)[0] >= 0)


def holding_rates(population: Population, shape: Shape, trials: int) -> HoldingRates:
    rng = np.random.default_rng(1)
    plain_count = 0
    count = 0
    widenings = []
    for _ in range(trials):
        data = population.draw(rng, shape)
        plain = plain_radii(data, LEVEL, seed=0)
        radii = estimated_radii(data, LEVEL, seed=0)
        plain_count += holds_moments(data, plain, population)
        count += holds_moments(data, radii, population)
        widenings.append(math.sqrt(radii.covariance_scale / plain.covariance_scale))
    return HoldingRates(plain_count / trials, count / trials, float(np.median(widenings)))


def _cell(rates: HoldingRates) -> str:
    return f"{100 * rates.plain:.0f} → {100 * rates.with_allowance:.0f} ({rates.widening:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=int, nargs="?", default=1000, help="tables that are drawn for each cell")
    trials = parser.parse_args().trials
    if trials < 1:
        parser.error("trials: must be at least 1")

    headings = [f"{rows:,} × {axes}" for rows, axes in SHAPES]
    print(f"| Rows × axes | {' | '.join(headings)} |")
    print("|---|" + "--:|" * len(SHAPES))
    for name, population in POPULATIONS.items():
        cells = [_cell(holding_rates(population, shape, trials)) for shape in SHAPES]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
