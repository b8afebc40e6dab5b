"""The integer points of the explicit model's linear rows, found by SciPy's MILP solver."""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from boxdro import Ambiguity, Box, Problem
from boxdro.problems.box.explicit_model import ExplicitModel
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.variables import Variables


def boxes_of(steps):
    """Each lattice box as its edges followed by its b̃."""
    points = np.indices([count + 1 for count in steps]).reshape(len(steps), -1).T
    sides = [itertools.combinations_with_replacement(range(count + 1), 2) for count in steps]
    return {
        (*box.ravel().tolist(), *((box[:, 0] <= points) & (points <= box[:, 1])).all(axis=1).astype(int).tolist())
        for box in map(np.array, itertools.product(*sides))
    }


def integer_points(steps, formulation):
    """Every value of the edges and the b̃ that the rows allow, at a threshold that any b̃ reaches."""
    size = len(steps)
    ambiguity = Ambiguity([0.5] * size, np.eye(size))
    problem = Problem(threshold=-1, domain=([0] * size, [1] * size), ambiguity=ambiguity, boxes=[Box("a")])
    explicit = ExplicitModel(Variables(problem, Lattice.of(problem, steps)), 0.0, formulation)
    misdp, linear = explicit.misdp, explicit.misdp.cones.linear
    most = np.where(np.arange(linear) < misdp.cones.zero, -misdp.offset[:linear], np.inf)
    rows = LinearConstraint(misdp.matrix[:linear], -misdp.offset[:linear], most)
    shown = [*range(2 * size), *explicit.covers[0].ravel()]
    ranges = [range(count + 1) for count in steps for _ in "lu"] + [range(2)] * explicit.covers[0].size

    def completions(values):
        lower, upper = np.full(len(misdp.cost), -np.inf), np.full(len(misdp.cost), np.inf)
        lower[shown[: len(values)]] = upper[shown[: len(values)]] = values
        if not milp(0 * misdp.cost, constraints=rows, integrality=misdp.integer, bounds=Bounds(lower, upper)).success:
            return set()
        if len(values) == len(shown):
            return {values}
        return set().union(*(completions((*values, value)) for value in ranges[len(values)]))

    return completions(())
