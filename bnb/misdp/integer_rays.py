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
    """Whether a direction near this one is a ray from every feasible point, and rational in its integer variables."""
    problem = sdp.problem
    integer = problem.integer
    ranges = node.lower, node.upper
    used_rows = sdp.used_rows(node.upper)

    ray = ray / np.abs(ray / problem.sizes).max()
    largest_integer_entry = np.abs(ray[integer]).max(initial=0.0)
    if largest_integer_entry > WHOLE:
        ray = ray / largest_integer_entry
    length = np.abs(ray / problem.sizes).max()
    sizes = np.where(integer, 0.0, problem.sizes * length)

    for denominator in DENOMINATORS:
        rounded = ray.copy()
        rounded[integer] = [float(Fraction(value).limit_denominator(denominator)) for value in ray[integer]]
        if ray_near(problem, rounded, sizes, used_rows, ranges) is not None:
            return True
        steepest = _steepest(sdp, node, rounded, sizes)
        if steepest is not None and ray_near(problem, steepest, sizes, used_rows, ranges) is not None:
            return True
    return False


def _steepest(sdp: NodeSdp, node: Node, direction: Floats, sizes: Floats) -> Floats | None:
    """The direction with the same integer part whose real part falls as fast as it can."""
    problem = sdp.problem
    reach = np.sqrt(GROW) * sizes
    real_lower = np.where(node.lower > -np.inf, 0.0, -reach)
    real_upper = np.where(node.upper < np.inf, 0.0, reach)
    lower = np.where(problem.integer, direction, real_lower)
    upper = np.where(problem.integer, direction, real_upper)
    recession_cone = problem.replace(
        offset=0 * problem.offset, stated_lower=lower, stated_upper=upper, lower=lower, upper=upper
    )
    return NodeSdp(recession_cone, sdp.solver).solve(lower, upper).x
