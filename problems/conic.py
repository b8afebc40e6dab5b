"""The one form of a conic program: minimise cost·x such that offset − matrix·x lies in the cones.

Its dual maximises −offset·z such that cost + matrixᵀz = 0, with z in the dual cones. A PSD cone holds the upper
triangle by columns, with the entries off the diagonal times √2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from boxdro.problems.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True)
class Cones:
    """The cones in row order: equalities, inequalities, second-order cones by length, PSD cones by side."""

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()


@dataclass(frozen=True)
class ConicProgram:
    cost: Floats
    matrix: csc_array
    offset: Floats
    cones: Cones
