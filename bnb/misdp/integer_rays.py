"""Decides whether a ray of a node's relaxation leads through whole points."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.sdp.rays import ray_near
from boxdro.relaxations.misdp.tolerances import GROW
from boxdro.relaxations.propagation import WHOLE

DENOMINATORS = (1, 12, 1000)  # a rational direction has a whole multiple


def has_whole_ray(sdp: NodeSdp, node: Node, ray: Floats) -> bool:
    """Whether a direction near this one is a ray from every feasible point of the node, and is rational in its
    integer variables."""
    problem, box = sdp.problem, np.stack([node.lower, node.upper])
    used, integer = sdp.used(node.upper), problem.integer
    ray = ray / np.abs(ray / problem.sizes).max()
    largest = np.abs(ray[integer]).max(initial=0.0)
    ray = ray / largest if largest > WHOLE else ray
    sizes = np.where(integer, 0.0, problem.sizes * np.abs(ray / problem.sizes).max())
    for denominator in DENOMINATORS:
        near = ray.copy()
        near[integer] = [float(Fraction(value).limit_denominator(denominator)) for value in ray[integer]]
        if ray_near(problem, near, sizes, used, box) is not None:
            return True
        steepest = _steepest(sdp, node, near, sizes)
        if steepest is not None and ray_near(problem, steepest, sizes, used, box) is not None:
            return True
    return False


def _steepest(sdp: NodeSdp, node: Node, direction: Floats, sizes: Floats) -> Floats | None:
    """The direction with the same integer part whose real part falls as fast as it can."""
    problem = sdp.problem
    low = np.where(problem.integer, direction, np.where(node.lower > -np.inf, 0.0, -np.sqrt(GROW) * sizes))
    high = np.where(problem.integer, direction, np.where(node.upper < np.inf, 0.0, np.sqrt(GROW) * sizes))
    cone = problem.replace(offset=0 * problem.offset, stated_lower=low, stated_upper=high, lower=low, upper=high)
    return NodeSdp(cone, sdp.solver).solve(low, high).x
