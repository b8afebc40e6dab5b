"""The paper's Case 1: the best weights for given edges, as one SDP."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import bmat, csc_array

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.interior import MAX_ROUNDS
from boxdro.relaxations.box.moment_sdp import MomentSdp
from boxdro.relaxations.box.regions import Regions
from boxdro.relaxations.box.worst_case import TOLERANCE, WorstCase, weight_scale
from boxdro.relaxations.conic.interface import Claim
from boxdro.relaxations.conic.residuals import proves_infeasible, solves


@dataclass(frozen=True)
class BestWeights:
    """A finite `bound` holds without the margin. It is ∞ if no weights reach the margin, and −∞ on a failure."""

    bound: float
    point: Floats | None = None
    adversary: Adversary | None = None


class WeightSdp:
    def __init__(self, model: WorstCase) -> None:
        self._model, variables = model, model.variables
        self._free = slice(variables.edges, None)
        self._slotted = variables.weight_slots >= 0
        # The size that the weights must have, not the size that a generous range allows.
        least = variables.weights(np.clip(0.0, variables.lower, variables.upper))
        needed = max(abs(model.threshold), float(np.abs(least).sum()))
        self.unit = needed or weight_scale(variables.weights(np.maximum(-variables.lower, variables.upper)))
        hessian, cost = variables.hessian[self._free, self._free] * self.unit**2, variables.cost[self._free] * self.unit
        self.cost_unit = float(max(np.abs(cost).max(), np.abs(hessian).max())) or 1.0
        self._cost = cost / self.cost_unit
        eigenvalues, vectors = np.linalg.eigh(hessian / self.cost_unit)
        self._root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T[eigenvalues > 1e-14]

    def solve(self, point: Floats, margin: float) -> BestWeights:
        """The cheapest weights at the point's edges whose worst case exceeds the threshold by `margin`."""
        model, variables = self._model, self._model.variables
        edges = point.copy()
        edges[self._free] = 0.0
        regions: Regions | None = model.start(point)
        best = BestWeights(-math.inf)
        for _ in range(MAX_ROUNDS):
            if regions is None or model.interior is None:
                break
            sdp = MomentSdp(model.geometry, model.frame, regions, model.values(regions, edges, self.unit))
            program, first = self._program(sdp, edges, margin)
            regions, columns, rows = None, len(sdp.program.cost), sdp.program.matrix.shape[0]
            for solution in model.solver.attempts(program, TOLERANCE):
                z = solution.z[first:]
                z = np.delete(z, np.arange(len(z) - rows) + sdp.program.cones.nonnegative)
                if solution.claim is Claim.INFEASIBLE and proves_infeasible(program, solution.z):
                    return BestWeights(math.inf, None, self._adversary(sdp, z))
                if solves(program, solution, 1e-7):
                    found = edges.copy()
                    found[self._free] = solution.x[columns : columns + len(self._cost)] * self.unit
                    value = -program.offset @ solution.z - solution.z[first - 1] * margin / self.unit
                    bound = variables.objective(edges) + self.cost_unit * value
                    best = BestWeights(bound, np.clip(found, variables.lower, variables.upper), self._adversary(sdp, z))
                    regions = model.refined(sdp, solution.x, found, self.unit)
                    break
        return best

    def tidied(self, point: Floats) -> Iterator[Floats]:
        """A solution as users want to read it and as proofs need it: in few digits, and on its active constraints."""
        variables, seen = self._model.variables, set()
        rows, sides = (
            variables.rows[:, self._free],
            variables.sides - variables.rows[:, : variables.edges] @ point[: variables.edges],
        )
        weights, low, high = point[self._free], variables.lower[self._free], variables.upper[self._free]
        digits = -math.floor(math.log10(self.unit))
        short = np.round(weights, digits + 5)
        for near, tidy in ((1e-9, np.round(weights, digits + 10)), (1e-7, short), (0.0, weights)):
            if np.abs(tidy - weights).max() > 1e-7 * self.unit:
                continue
            tidy = np.where(tidy - low <= near * self.unit, low, np.where(high - tidy <= near * self.unit, high, tidy))
            active = rows @ tidy - sides > -near * self.unit * np.abs(rows).sum(axis=1)
            movable, missed = (low < tidy) & (tidy < high), (sides - rows @ tidy)[active]
            if np.abs(missed).max(initial=0.0) > 1e-14 * self.unit and movable.any():
                tidy[movable] += np.linalg.lstsq(rows[np.ix_(active, movable)], missed, rcond=1e-12)[0]
            if (tidy := np.clip(tidy, low, high)).tobytes() not in seen:
                seen.add(tidy.tobytes())
                yield np.r_[point[: variables.edges], tidy]

    def _adversary(self, sdp: MomentSdp, z: Floats) -> Adversary | None:
        return self._model.adversary(sdp, z, not self._model.geometry.reach)

    def _weight_rows(self, edges: Floats) -> tuple[Floats, Floats, int]:
        """The side constraints and ranges of the weights, and how many equalities stand first."""
        variables = self._model.variables
        rows, sides = variables.rows[:, self._free], (variables.sides - variables.rows @ edges) / self.unit
        used = rows.any(axis=1)
        size = np.abs(rows[used]).max(axis=1, initial=0.0)
        rows, sides = rows[used] / size[:, None], sides[used] / size
        first = np.zeros(len(rows), dtype=bool)
        first[:-1] = (rows[1:] == -rows[:-1]).all(axis=1) & (sides[1:] == -sides[:-1])
        plain = ~first & ~np.roll(first, 1)
        identity = np.eye(len(self._cost))
        ranges = np.concatenate([variables.upper[self._free], -variables.lower[self._free]]) / self.unit
        rows, sides = (
            np.vstack([rows[first], rows[plain], identity, -identity]),
            np.r_[sides[first], sides[plain], ranges],
        )
        size = np.maximum(1.0, np.abs(sides))
        return rows / size[:, None], sides / size, int(first.sum())

    def _program(self, sdp: MomentSdp, edges: Floats, margin: float) -> tuple[ConicProgram, int]:
        """Adds the weights and the epigraph of their quadratic cost as columns. Also gives the SDP's first row."""
        core, count, rank = sdp.program, len(self._cost), len(self._root)
        rows, sides, equalities = self._weight_rows(edges)
        width = count + bool(rank)
        in_boxes = np.zeros((len(core.offset), width))
        in_boxes[sdp.starts, :count] = -sdp.geometry.in_boxes(sdp.regions.members)[:, self._slotted]
        # t ≥ ‖root·w‖² / 2 is ‖(t − 1/2, root·w)‖ ≤ t + 1/2.
        epigraph = np.zeros((rank + 2 * bool(rank), width))
        epigraph[:2, -1], epigraph[2:, :count] = -1.0, -self._root
        cut = core.cones.nonnegative
        matrix = bmat(
            [
                [None, csc_array(np.pad(rows, ((0, 0), (0, width - count))))],
                [csc_array(core.cost[None]), None],
                [core.matrix[:cut], csc_array(in_boxes[:cut])],
                [None, csc_array(epigraph)],
                [core.matrix[cut:], csc_array(in_boxes[cut:])],
            ],
            format="csc",
        )
        threshold = (self._model.threshold + margin) / self.unit
        apex = np.r_[0.5, -0.5, np.zeros(rank)][: len(epigraph)]
        offset = np.r_[sides, -threshold, core.offset[:cut], apex, core.offset[cut:]]
        cost = np.r_[np.zeros(len(core.cost)), self._cost, np.ones(width - count)]
        second_order = (len(epigraph),) * bool(rank) + core.cones.second_order
        cones = Cones(equalities, len(rows) - equalities + 1 + cut, second_order, core.cones.psd)
        return ConicProgram(cost, matrix, offset, cones), len(rows) + 1
