"""The boxes and confidence sets of a problem, in lattice units."""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.variables import Variables
from boxdro.relaxations.box.regions import EITHER, ENTER, ESCAPE, Regions, regions_of


class Geometry:
    """Sets 0 to k − 1 are the boxes, and the confidence sets follow. With `sampled`, atoms lie on the lattice.

    Confidence row c says: signs[c] · P(set row_sets[c]) ≥ masses[c].
    """

    def __init__(self, variables: Variables, sampled: bool) -> None:
        problem, lattice = variables.problem, variables.lattice
        self.variables = variables
        self.reach = float(sampled)
        self.steps = np.array(lattice.steps, dtype=float)
        self.boxes = len(problem.boxes)
        confidence = problem.ambiguity.confidence
        given = [box.fixed or problem.domain for box in problem.boxes] + [(c.lower, c.upper) for c in confidence]
        self.sets = np.array([[[lattice.position(*item) for item in enumerate(c)] for c in pair] for pair in given])
        if sampled:
            self.sets = np.stack([np.ceil(self.sets[:, 0]), np.floor(self.sets[:, 1])], axis=1)
        self._free = np.flatnonzero(variables.edge_slots >= 0)
        self.fixed = np.setdiff1d(np.arange(len(given)), self._free)

        ranges = [box.weight_range for box in problem.boxes]
        wants = [ESCAPE if low >= 0 else ENTER if high <= 0 else EITHER for low, high in ranges]
        rows = []
        for index, item in enumerate(confidence, self.boxes):
            least, most = item.at_least or 0.0, 1.0 if item.at_most is None else item.at_most
            rows += [(index, 1.0, least)] * (least > 0) + [(index, -1.0, -most)] * (most < 1)
            wants.append(ENTER if most == 1 else EITHER if least > 0 else ESCAPE)
        self.wants = np.array(wants)
        self.row_sets = np.array([row[0] for row in rows], dtype=np.int64)
        self.signs, self.masses = np.array([row[1] for row in rows]), np.array([row[2] for row in rows])

    def sets_at(self, point: Floats) -> Floats:
        """The corners of every set, as [set, lower or upper, axis]."""
        sets = self.sets.copy()
        sets[self._free] = point[: self.variables.edges].reshape(-1, len(self.steps), 2).transpose(0, 2, 1)
        return sets

    def snapped(self, point: Floats) -> Floats:
        """Real-valued edges in 12 digits, and exactly on any edge that they miss by no more than rounding."""
        point, size = point.copy(), len(self.steps)
        for axis in range(size):
            anchors = [0.0, self.steps[axis], *self.sets[self.fixed, :, axis].ravel().clip(0, self.steps[axis])]
            for slot in np.flatnonzero(np.arange(self.variables.edges) // 2 % size == axis):
                near = (anchor for anchor in anchors if abs(anchor - point[slot]) <= 2e-11)
                point[slot] = next(near, round(point[slot], 12))
                anchors.append(point[slot])
        return point

    def regions(self, point: Floats) -> Regions:
        return regions_of(self.steps, self.sets_at(point), self.wants, self.reach)

    def fixed_regions(self) -> Regions:
        """The regions of the confidence sets alone."""
        regions = regions_of(self.steps, self.sets[self.boxes :], self.wants[self.boxes :], self.reach)
        return regions._replace(members=regions.members << self.boxes)

    def points(self, positions: Floats, point: Floats) -> Regions:
        """Single positions as regions, each with its true memberships."""
        sets = self.sets_at(point)
        inside = ((positions[:, None] >= sets[:, 0]) & (positions[:, None] <= sets[:, 1])).all(axis=2)
        return Regions(positions, positions, inside @ (1 << np.arange(len(sets))))

    def in_boxes(self, members: Ints) -> Floats:
        return ((members[:, None] >> np.arange(self.boxes)) & 1).astype(float)

    def in_rows(self, members: Ints) -> Floats:
        """What a unit of mass in each region adds to each confidence row."""
        return ((members[:, None] >> self.row_sets) & 1) * self.signs
