"""Guesses the face of the dual cones on which exact multipliers lie.

Where the dual has no interior, some multipliers and eigenvalues are 0 in every solution. An interior-point method
leaves them small, and Newton's method only creeps there. A wrong guess costs time but no truth, as the proof that
follows takes any multipliers.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import pack, triangle, unpack
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM, SIDE
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import IMPURE, LEAST_JUMP

GUESSES = 3
ROUNDS = 40  # of zeros that force more zeros; a sum of squares needs about one for each degree


def purified(problem: PresolvedMisdp, z: Floats, factors: Floats, loose: Bools) -> Iterator[Floats]:
    """z without the multipliers and eigenvalues that lie below a wide gap in their sizes, the widest gap first."""
    signed = ~loose & ((problem.layout.kind == SIDE) | (problem.layout.kind == LOGARITHM))
    signed[np.flatnonzero((problem.layout.kind == LOGARITHM) & (z != 0)) + 1] = False
    sizes = np.abs(z) / factors
    spectra = []
    for rows, side in problem.cones.blocks():
        if side:
            packing = triangle(side)[2] * factors[rows]
            values, vectors = np.linalg.eigh(unpack(np.where(loose[rows], 0.0, z[rows]) / packing, side))
            spectra.append((rows, packing, values, vectors))
    for level in _gaps(np.concatenate([sizes[signed], *(values for _, _, values, _ in spectra)])):
        pure = z.copy()
        for rows, packing, values, vectors in spectra:
            kept = pack((vectors * np.where(values > level, values, 0.0)) @ vectors.T) * packing
            pure[rows] = np.where(loose[rows], z[rows], kept)
        pure[signed & (sizes <= level)] = 0.0
        yield pure


def _gaps(sizes: Floats) -> list[float]:
    """Levels between neighbouring sizes that are far apart, of which the lower is small beside the largest."""
    sizes = np.sort(sizes[sizes > 0])
    jumps = sizes[1:] / sizes[:-1]
    candidates = np.flatnonzero((jumps >= LEAST_JUMP) & (sizes[:-1] <= IMPURE * sizes.max(initial=0.0)))
    widest = candidates[np.argsort(-jumps[candidates], kind="stable")[:GUESSES]]
    return (sizes[widest] * np.sqrt(jumps[widest])).tolist()


def without_forced_zeros(problem: PresolvedMisdp, z: Floats, loose: Bools, rises: Bools, falls: Bools) -> Floats:
    """Sets to 0 the multipliers that must be, given those that are. The marked variables rise or fall at no cost.

    If a variable's rise helps every row that it still has, none of those can have a multiplier. If it may go either
    way and has just one row left, that row has none.
    """
    layout = problem.layout
    rows = problem.entry_rows
    variables = problem.matrix.indices
    count = len(rises)
    logarithms = np.flatnonzero(layout.kind == LOGARITHM)
    inner = (layout.kind == INNER) & ~loose
    z = z.copy()
    for _ in range(ROUNDS):
        z[logarithms] *= (z[logarithms + 2] != 0) | loose[logarithms + 1]
        alive = np.where(inner, (z[layout.first] != 0) & (z[layout.second] != 0), z != 0)
        sign = np.where(loose | inner, 0.0, np.where(layout.kind == LOGARITHM, -1.0, 1.0))
        sign[logarithms[alive[logarithms]] + 1] = 0.0
        helps = np.sign(problem.matrix.data) * sign[rows]
        live = alive[rows]
        left = np.bincount(variables, live, count)
        balance = np.bincount(variables, helps * live, count)
        forcing = (rises & (balance == left)) | (falls & (balance == -left)) | (rises & falls & (left == 1))
        forced = rows[forcing[variables] & live & ~inner[rows]]
        if not len(forced):
            break
        z[forced] = 0.0
    return z
