"""Facial reduction: finds the faces of the regions that hold all the mass of every distribution in the set.

Without it a worst case would count atoms just off such a face, which no distribution has. Each face is exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.sparse import bmat, csc_array, eye_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.sources.support import EmptySet, Face, Support
from boxdro.relaxations.box.sources.whitening import Whitening
from boxdro.relaxations.box.tolerances import HORIZON, MARKED, SAME_SLOPE, SOLVED_INTERIOR
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.exact.rational import Equations


def _plain_faces(support: Support) -> Iterator[Face]:
    """Sets that hold all mass or none, and ends of the support that the mean can only just reach."""
    source, zeros = support.source, [Fraction(0)] * len(support.edges)
    if sure := [bound for bound in support.bounds if bound.mass == (bound.sign > 0)]:
        yield Face(Fraction(-sum(bound.sign > 0 for bound in sure)), zeros, dict.fromkeys(sure, Fraction(1)))
    for axis in range(len(zeros)):
        furthest = exact(source.mean_radius) * exact(source.covariance[axis][axis])
        for sign, rank in ((-1, support.ranks[:, 0, axis].min()), (1, support.ranks[:, 1, axis].max())):
            gap = -sign * support.offset(axis, int(rank), sign > 0)
            if gap >= 0 and gap**2 > furthest:
                raise EmptySet
            if gap >= 0 and gap**2 == furthest:
                yield Face(Fraction(gap), [*zeros[:axis], Fraction(sign), *zeros[axis + 1 :]], {})


def plainly_reduced(support: Support) -> Support:
    """The support on every face that needs no search. Raises EmptySet."""
    while smaller := next(filter(None, map(support.on, _plain_faces(support))), None):
        support = smaller
    return support


def _search(support: Support, ends: Floats, allowed: Bools) -> ConicProgram:
    """The LP for a face's constant, slopes (upward, then downward) and multipliers, with as many as can be positive.

    Each of those but the constant, and each region's distance below 0, gets a variable in [0, 1] under it.
    """
    count, free = len(ends), allowed.sum() + len(support.bounds)
    highest = bmat([[csc_array(np.c_[np.ones(count), ends[:, allowed]]), support.matrix]])
    average = np.r_[1.0, np.zeros(allowed.sum()), [bound.mass for bound in support.bounds]]
    marks = eye_array(count + free)
    signed = bmat([[highest], [-eye_array(free, free + 1, k=1)]])
    matrix = bmat([[csc_array(average[None]), None], [signed, marks], [None, -marks], [None, marks]], format="csc")
    cost = np.r_[np.zeros(free + 1), -np.ones(count + free)]
    offset = np.r_[np.zeros(1 + 2 * (count + free)), np.ones(count + free)]
    return ConicProgram(cost, matrix, offset, Cones(1, 3 * (count + free)))


def _exact_face(support: Support, slopes: Floats, multipliers: Floats, touching: Bools) -> Face:
    """The nearest face whose function is exactly 0 on average, and at the top of each touching region."""
    size, rows = len(slopes), support.matrix
    start = [Fraction(0), *(Fraction(f"{value:.9g}") for value in (*slopes, *multipliers))]
    equations = Equations([2.0, *np.zeros(size), *np.ones(len(multipliers))])

    def add(factors: dict[int, Fraction]) -> None:
        factors = {key: value for key, value in factors.items() if start[key]} | {0: Fraction(1)}
        equations.add(factors, -sum((value * start[key] for key, value in factors.items()), Fraction(0)))

    for region in np.flatnonzero(touching):
        clock.check()
        bounds = rows.indices[rows.indptr[region] : rows.indptr[region + 1]].tolist()
        ranks = [(axis, support.ranks[region, int(slopes[axis] > 0), axis]) for axis in np.flatnonzero(slopes).tolist()]
        ends = {1 + axis: Fraction(support.offset(axis, int(rank), bool(slopes[axis] > 0))) for axis, rank in ranks}
        add(ends | {1 + size + index: Fraction(support.bounds[index].sign) for index in bounds})
    add({1 + size + index: exact(bound.mass) for index, bound in enumerate(support.bounds)})
    for key, change in equations.solution().items():
        start[key] += change
    pairs = zip(support.bounds, start[1 + size :], strict=True)
    return Face(start[0], start[1 : 1 + size], {bound: value for bound, value in pairs if value})


def reduced(support: Support, whitening: Whitening, solver: ConicSolver) -> Support | None:
    """The support on one more face, found by an LP; None if none is found. Raises EmptySet."""
    source, size, lengths = support.source, len(support.edges), whitening.unit * whitening.widths
    ends = np.empty((len(support.ranks), 2 * size))
    for axis, (line, mean) in enumerate(zip(support.edges, source.mean, strict=True)):
        ends[:, axis] = (line[(support.ranks[:, 1, axis] + 1) // 2] - mean) / lengths[axis]
        ends[:, size + axis] = (mean - line[support.ranks[:, 0, axis] // 2]) / lengths[axis]
    furthest = np.abs(ends).max(axis=0)
    allowed = (furthest > 0) & (furthest < HORIZON) & (source.mean_radius == 0)
    for answer in solver.attempts(_search(support, ends, allowed), SOLVED_INTERIOR):
        if answer.status is BackendStatus.SOLVED:
            first = 1 + allowed.sum() + len(support.bounds)
            below, positive = np.split(answer.x[first:] > MARKED, [len(ends)])
            values, slopes = answer.x[1:first] * positive, np.zeros(2 * size)
            slopes[allowed], multipliers = np.split(values, [allowed.sum()])
            slopes = (slopes[:size] - slopes[size:]) * (np.abs(slopes[:size] - slopes[size:]) > SAME_SLOPE)
            face = _exact_face(support, slopes / lengths, multipliers, ~below)
            average = face.constant + sum(value * exact(bound.mass) for bound, value in face.multipliers.items())
            return support.on(face) if average >= 0 and min(face.multipliers.values(), default=0) >= 0 else None
    clock.check()
    return None
