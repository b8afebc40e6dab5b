"""Makes any quadratic and multipliers into a lower bound on the worst case."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.quadratic import Quadratic, box_minima, lattice_minima
from boxdro.relaxations.box.scene import Scene, Solution
from boxdro.relaxations.box.tolerances import BEND, CURVATURE


@dataclass(frozen=True)
class Dual:
    """level + stake·(constant − f(u) + λ·rows) lies below the value on all of the scene: the worst case is ≥ `bound`.

    `clearances` tell, for each region, the greatest constant that it would allow, and `touching` at which u.
    """

    scene: Scene
    bound: float
    constant: float
    quadratic: Quadratic
    multipliers: Floats
    clearances: Floats
    touching: Floats

    @classmethod
    def of(cls, scene: Scene, solution: Solution, on_lattice: bool = False) -> Dual:
        """The solution's quadratic, made strictly convex and moved until it holds on the regions or their lattice."""
        frame, rows = scene.space.frame, scene.space.rows
        eigenvalues, vectors = np.linalg.eigh(solution.square)
        budget, size = frame.full_budget.diagonal(), len(eigenvalues)
        white = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T + np.diag(BEND / budget)
        square, slope = frame.inverse.T @ white @ frame.inverse, -solution.slope @ frame.inverse
        multipliers, heights = np.maximum(solution.multipliers, 0.0), scene.heights
        price, variances = budget @ white.diagonal(), frame.basis**2 @ budget
        if frame.radius:
            price += frame.radius * math.hypot(*(frame.root * solution.slope))
        if rows.count:
            heights = heights - rows.prices(multipliers)[scene.regions.families]
            price -= multipliers @ rows.masses

        # Adding c·u² on each axis costs c·variances. A far region that is missed is met more cheaply so than by the
        # constant, as the miss is of the size of the solver's tolerance times its squared distance.
        bend, best = 2 * CURVATURE * square.diagonal(), None
        for _ in range(2):
            square = square + np.diag(bend)
            price += bend @ variances
            quadratic = Quadratic(square, slope, bend / 2)
            minima, touching = _minima(scene, quadratic, on_lattice)
            clearances = heights + minima
            constant, far = float(clearances.min()), scene.distances**2 > 2 * variances.sum()
            bound = scene.level + scene.stake * (constant - price)
            if best is None or bound > best.bound:
                bound = float(bound) if math.isfinite(bound) else -math.inf
                best = cls(scene, bound, constant, quadratic, multipliers, clearances, touching)
            near = clearances.min(where=~far, initial=solution.constant + 1)
            if not constant + BEND < near:
                break
            bend = np.maximum(bend, np.full(size, ((near - clearances) / scene.distances**2).max()))
        assert best is not None
        return best


def _minima(scene: Scene, quadratic: Quadratic, on_lattice: bool) -> tuple[Floats, Floats]:
    if not on_lattice:
        return box_minima(quadratic, scene.offsets)
    frame = scene.space.frame
    square, slope = quadratic.square / frame.unit / frame.unit[:, None], quadratic.slope / frame.unit
    minima, points = lattice_minima(Quadratic(square, slope, slope), frame.centre, scene.regions.corners)
    return minima, frame.offsets(points)
