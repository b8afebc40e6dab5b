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
    shape = [count + 1 for count in steps]
    points = np.indices(shape).reshape(len(steps), -1).T
    intervals_by_axis = [itertools.combinations_with_replacement(range(lines), 2) for lines in shape]

    boxes = set()
    for intervals in itertools.product(*intervals_by_axis):
        edges = np.array(intervals)
        lower, upper = edges.T
        covers = ((lower <= points) & (points <= upper)).all(axis=1)
        boxes.add((*edges.ravel().tolist(), *covers.astype(int).tolist()))
    return boxes


def _model_of_one_box(steps, formulation):
    """At a threshold that any b̃ reaches."""
    dimension = len(steps)
    ambiguity = Ambiguity([0.5] * dimension, np.eye(dimension))
    domain = ([0] * dimension, [1] * dimension)
    problem = Problem(threshold=-1, domain=domain, ambiguity=ambiguity, boxes=[Box("a")])
    variables = Variables(problem, Lattice.of(problem, steps))
    return ExplicitModel(variables, margin=0.0, formulation=formulation)


def _linear_rows(misdp):
    count = misdp.cones.linear
    least = -misdp.offset[:count]
    is_equation = np.arange(count) < misdp.cones.zero
    most = np.where(is_equation, least, np.inf)
    return LinearConstraint(misdp.matrix[:count], least, most)


def integer_points(steps, formulation):
    """Every value of the edges and the b̃ that the rows allow."""
    explicit = _model_of_one_box(steps, formulation)
    misdp = explicit.misdp
    size = len(misdp.cost)
    rows = _linear_rows(misdp)

    covers = explicit.covers[0].ravel()
    enumerated = [*range(2 * len(steps)), *covers]
    ranges = []
    for count in steps:
        ranges += [range(count + 1)] * 2
    ranges += [range(2)] * len(covers)

    def is_feasible(values):
        fixed = enumerated[: len(values)]
        lower = np.full(size, -np.inf)
        upper = np.full(size, np.inf)
        lower[fixed] = values
        upper[fixed] = values
        result = milp(np.zeros(size), constraints=rows, integrality=misdp.integer, bounds=Bounds(lower, upper))
        return result.success

    def completions(values):
        if not is_feasible(values):
            return set()
        if len(values) == len(enumerated):
            return {values}

        points = set()
        for value in ranges[len(values)]:
            points |= completions((*values, value))
        return points

    return completions(())
