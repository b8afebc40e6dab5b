"""Weights as users want to read them and as proofs need them: in few digits, and on their active constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables, dot_ignoring_zeros
from boxdro.relaxations.box.tolerances import TIDY, TIDY_MOVE, TIDY_RANK, TIDY_RESIDUAL


def tidied(variables: Variables, point: Floats, unit: float) -> Iterator[Floats]:
    """Distinct points with the same edges and tidy weights, the last of them unrounded. `unit` is the weights' size."""
    free = slice(variables.edge_count, None)
    edges = point[: variables.edge_count]
    weights = point[free]
    lower = variables.lower[free]
    upper = variables.upper[free]

    used = variables.rows[:, free].any(axis=1)
    rows = variables.rows[used, free]
    sides = variables.sides[used] - dot_ignoring_zeros(variables.rows[used, : variables.edge_count], edges)

    leading_digit = -math.floor(math.log10(unit))
    roundings = [(tolerance, np.round(weights, leading_digit + digits)) for tolerance, digits in TIDY]
    roundings.append((0.0, weights))

    seen = set()
    for tolerance, rounded in roundings:
        if np.abs(rounded - weights).max() > TIDY_MOVE * unit:
            continue
        near = tolerance * unit
        tidy = np.where(upper - rounded <= near, upper, rounded)
        tidy = np.where(rounded - lower <= near, lower, tidy)

        activities = rows @ tidy
        active = activities - sides > -near * np.abs(rows).sum(axis=1)
        residuals = (sides - activities)[active]
        movable = (lower < tidy) & (tidy < upper)
        if np.abs(residuals).max(initial=0.0) > TIDY_RESIDUAL * unit and movable.any():
            system = rows[np.ix_(active, movable)]
            tidy[movable] += np.linalg.lstsq(system, residuals, rcond=TIDY_RANK)[0]

        tidy = np.clip(tidy, lower, upper)
        if tidy.tobytes() not in seen:
            seen.add(tidy.tobytes())
            yield np.r_[edges, tidy]
