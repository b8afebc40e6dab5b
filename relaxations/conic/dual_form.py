"""A program's dual as a program of its own, for when that has fewer variables.

A row of a cone with one entry says that a variable is itself a cone's entry, as in a matrix variable. In the dual, that
column's equation then gives the row's multiplier. So the dual's variables are only the other rows' multipliers, and its
equalities are those of the columns that have no such row.
"""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.interface import BackendStatus, WarmStart
from boxdro.relaxations.conic.tolerances import PIVOT

_SMALLER = 0.75  # the most that the dual's size may be, as a share of the program's
_WORTHWHILE = 48  # variables; a smaller program is solved sooner than it is turned round
_MIRRORED = {BackendStatus.INFEASIBLE: BackendStatus.UNBOUNDED, BackendStatus.UNBOUNDED: BackendStatus.INFEASIBLE}


class DualForm:
    """`program` minimises offset·z of the original, less `constant`. Its own dual solution is the original's slack."""

    def __init__(self, original: ConicProgram, entries: Ints, columns: Ints) -> None:
        from scipy.sparse import csc_array

        matrix, cones, (height, width) = original.matrix, original.cones, original.matrix.shape
        self._original, self._columns, self._rows = original, columns[entries], matrix.indices[entries]
        self._pivots = matrix.data[entries]
        self._others = np.flatnonzero(np.bincount(self._rows, minlength=height) == 0)
        self._free = np.flatnonzero(np.bincount(self._columns, minlength=width) == 0)
        self._shift = len(self._free) - cones.zero  # from a cone's row in the original to its row here
        variable, row, factor = np.full(height, -1), np.empty(width, np.int64), np.full(width, -1.0)
        variable[self._others] = np.arange(len(self._others))
        row[self._free], row[self._columns] = np.arange(len(self._free)), self._rows + self._shift
        factor[self._columns] = 1 / self._pivots
        kept, bounded = variable[matrix.indices] >= 0, self._others[cones.zero :]
        values = np.concatenate([(matrix.data * factor[columns])[kept], np.full(len(bounded), -1.0)])
        at_row = np.concatenate([row[columns[kept]], bounded + self._shift])
        at_column = np.concatenate([variable[matrix.indices[kept]], variable[bounded]])
        offset, base = np.zeros(height + self._shift), np.zeros(width)
        offset[row], base[self._columns] = -factor * original.cost, original.offset[self._rows] / self._pivots
        self.constant = -float(original.cost @ base)
        self.program = ConicProgram(
            (original.offset - matrix @ base)[self._others],
            csc_array((values, (at_row, at_column)), shape=(len(offset), len(self._others))),
            offset,
            Cones(len(self._free), cones.nonnegative, cones.second_order, cones.psd),
        )

    def status(self, claim: BackendStatus) -> BackendStatus:
        """What a claim about the dual form says of the original."""
        return _MIRRORED.get(claim, claim)

    def from_original(self, point: WarmStart) -> WarmStart:
        zero = self._original.cones.zero
        slack = np.concatenate([np.zeros(len(self._free)), point.z[zero:]])
        return WarmStart(point.z[self._others], slack, np.concatenate([point.x[self._free], point.slack[zero:]]))

    def to_original(self, point: WarmStart, ray: bool = False) -> WarmStart:
        zero, free = self._original.cones.zero, len(self._free)
        slack = np.concatenate([np.zeros(zero), point.z[free:]])
        x: Floats = np.empty(len(self._original.cost))
        x[self._free] = point.z[:free]
        x[self._columns] = ((0.0 if ray else self._original.offset[self._rows]) - slack[self._rows]) / self._pivots
        return WarmStart(x, slack, np.concatenate([point.x[:zero], point.slack[free:]]))


def smaller_dual(program: ConicProgram) -> DualForm | None:
    """The dual form, if its variables and equalities are clearly fewer than the program's."""
    matrix, cones, height, width = program.matrix, program.cones, len(program.offset), len(program.cost)
    allowed = _SMALLER * (width + cones.zero)
    if width < _WORTHWHILE or height - width > allowed or cones.exponential or cones.power:
        return None
    columns, sizes = np.repeat(np.arange(width), np.diff(matrix.indptr)), np.abs(matrix.data)
    largest = np.zeros(width)
    np.maximum.at(largest, columns, sizes)
    alone = (np.bincount(matrix.indices, minlength=height) == 1)[matrix.indices] & (matrix.indices >= cones.zero)
    entries = np.flatnonzero(alone & (sizes > PIVOT * largest[columns]))
    entries = entries[np.diff(columns[entries], append=width) > 0]  # each column's last, which is a block's if any is
    if len(entries) == height or height + width - 2 * len(entries) > allowed:
        return None
    return DualForm(program, entries, columns)
