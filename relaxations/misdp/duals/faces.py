"""Guesses the face of the dual cones on which exact multipliers lie.

Where the dual has no interior, some multipliers and eigenvalues are 0 in every solution. An interior-point method
leaves them small, and Newton's method only creeps there. A wrong guess costs time but cannot give a false bound, as
the proof that follows takes any multipliers.

A row is `sign_free` if its multiplier may have either sign: it is an equality, or it is 0 throughout the node.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import pack, triangle, unpack
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM, SIDE
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import IMPURE, LEAST_JUMP

MAX_GUESSES = 3  # faces that are tried
ROUNDS = 40  # of zeros that force more zeros; a sum of squares needs about one for each degree


class _BlockSpectrum(NamedTuple):
    """The eigenvalues and eigenvectors of one PSD cone's multipliers, once those are divided by `packing`."""

    rows: slice
    packing: Floats
    eigenvalues: Floats
    eigenvectors: Floats

    def truncated(self, threshold: float) -> Floats:
        """The cone's multipliers with only the eigenvalues above the threshold."""
        kept = np.where(self.eigenvalues > threshold, self.eigenvalues, 0.0)
        matrix = (self.eigenvectors * kept) @ self.eigenvectors.T
        return pack(matrix) * self.packing


def purified(problem: PresolvedMisdp, z: Floats, row_factors: Floats, sign_free: Bools) -> Iterator[Floats]:
    """z without the multipliers and eigenvalues that lie below a wide gap in their sizes, the widest gap first."""
    kind = problem.layout.kind
    is_logarithm = kind == LOGARITHM
    signed = ~sign_free & ((kind == SIDE) | is_logarithm)
    # In an exponential cone, the multiplier of y may be negative unless that of x is 0.
    curved = np.flatnonzero(is_logarithm & (z != 0))
    signed[curved + 1] = False

    sizes = np.abs(z) / row_factors
    spectra = _spectra(problem, z, row_factors, sign_free)
    eigenvalues = [spectrum.eigenvalues for spectrum in spectra]
    all_sizes = np.concatenate([sizes[signed], *eigenvalues])

    for threshold in _gap_thresholds(all_sizes):
        pure = z.copy()
        for spectrum in spectra:
            rows = spectrum.rows
            pure[rows] = np.where(sign_free[rows], z[rows], spectrum.truncated(threshold))
        pure[signed & (sizes <= threshold)] = 0.0
        yield pure


def _spectra(problem: PresolvedMisdp, z: Floats, row_factors: Floats, sign_free: Bools) -> list[_BlockSpectrum]:
    spectra = []
    for rows, side in problem.cones.blocks():
        if not side:
            continue
        packing = triangle(side)[2] * row_factors[rows]
        entries = np.where(sign_free[rows], 0.0, z[rows])
        matrix = unpack(entries / packing, side)
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        spectra.append(_BlockSpectrum(rows, packing, eigenvalues, eigenvectors))
    return spectra


def _gap_thresholds(sizes: Floats) -> list[float]:
    """Levels between neighbouring sizes that are far apart, of which the lower is small beside the largest."""
    ascending = np.sort(sizes[sizes > 0])
    smaller = ascending[:-1]
    jumps = ascending[1:] / smaller
    is_small = smaller <= IMPURE * ascending.max(initial=0.0)
    gaps = np.flatnonzero((jumps >= LEAST_JUMP) & is_small)

    widest_first = np.argsort(-jumps[gaps], kind="stable")
    chosen = gaps[widest_first[:MAX_GUESSES]]
    geometric_means = smaller[chosen] * np.sqrt(jumps[chosen])
    return geometric_means.tolist()


def without_forced_zeros(problem: PresolvedMisdp, z: Floats, sign_free: Bools, rises: Bools, falls: Bools) -> Floats:
    """Sets to 0 the multipliers that must be, given those that are. The marked variables rise or fall at no cost.

    If a variable's rise helps every row that it still has, none of those can have a multiplier. If it may go either
    way and has just one row left, that row has none.
    """
    layout = problem.layout
    entry_rows = problem.entry_rows
    entry_variables = problem.matrix.indices
    variable_count = len(rises)
    logarithms = np.flatnonzero(layout.kind == LOGARITHM)
    inner = (layout.kind == INNER) & ~sign_free
    cone_signs = np.where(layout.kind == LOGARITHM, -1.0, 1.0)

    z = z.copy()
    for _ in range(ROUNDS):
        # In an exponential cone, x has a multiplier only if z has one, or if the cone is closed at y = 0.
        may_be_nonzero = (z[logarithms + 2] != 0) | sign_free[logarithms + 1]
        z[logarithms] *= may_be_nonzero

        nonzero = z != 0
        both_sides = nonzero[layout.first] & nonzero[layout.second]
        active = np.where(inner, both_sides, nonzero)
        multiplier_signs = np.where(sign_free | inner, 0.0, cone_signs)  # 0 where it is not known
        curved = logarithms[active[logarithms]]
        multiplier_signs[curved + 1] = 0.0

        helps = np.sign(problem.matrix.data) * multiplier_signs[entry_rows]
        active_entries = active[entry_rows]
        rows_left = np.bincount(entry_variables, active_entries, variable_count)
        balance = np.bincount(entry_variables, helps * active_entries, variable_count)
        forcing = rises & (balance == rows_left)
        forcing |= falls & (balance == -rows_left)
        forcing |= rises & falls & (rows_left == 1)

        forced_entries = forcing[entry_variables] & active_entries & ~inner[entry_rows]
        if not forced_entries.any():
            break
        z[entry_rows[forced_entries]] = 0.0
    return z
