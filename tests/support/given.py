"""The worst case of given boxes, without a search."""

import dataclasses
from fractions import Fraction

import numpy as np

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem, Result
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.conic.backends import open_solver

NO_POINT = np.empty(0)


def fixed(ambiguity, boxes, domain=None, threshold=0.0):
    """A problem with nothing to choose. `boxes` are triples of weight, lower and upper."""
    given = []
    for index, (weight, lower, upper) in enumerate(boxes):
        given.append(Box(f"b{index}", weight, lower=lower, upper=upper))
    return Problem(threshold=threshold, domain=domain, ambiguity=ambiguity, boxes=given)


def model_of(problem, model="exact", lipschitz=None, **lattice_options):
    """Without options for the lattice, the edges are continuous."""
    if not lattice_options:
        lattice_options = {"continuous": True}
    variables = Variables(problem, Lattice.of(problem, **lattice_options))
    return RobustModel(variables, open_solver("auto"), model, lipschitz)


def _in_decimals(values, factor, shift):
    """factor·values + shift, for the numbers as they are written."""
    moved = []
    for value in values:
        if np.isinf(value):
            moved.append(value)
        else:
            moved.append(float(Fraction(repr(value)) * factor + shift))
    return moved


def in_other_units(problem, scale, shift="0"):
    """A problem of `fixed` with every length times `scale` plus `shift`, in decimals, so that ties stay ties."""
    factor = Fraction(scale)

    def moved(values):
        return _in_decimals(values, factor, Fraction(shift))

    old = problem.ambiguity
    covariance = [_in_decimals(row, factor**2, shift=0) for row in old.covariance]
    sets = []
    for confidence in old.confidence:
        lower = moved(confidence.lower)
        upper = moved(confidence.upper)
        sets.append(Confidence(lower, upper, at_least=confidence.at_least, at_most=confidence.at_most))
    ambiguity = Ambiguity(moved(old.mean), covariance, old.mean_radius, old.covariance_scale, sets)

    boxes = [(box.weight_range[0], *map(moved, box.fixed)) for box in problem.boxes]
    domain = tuple(map(moved, problem.domain))
    return fixed(ambiguity, boxes, domain, problem.threshold)


def assert_worst_case(problem, value, slack=2e-6):
    """It is found, proved to within the slack with a result that verifies, and not proved to be any greater."""
    result = boxdro.solve(dataclasses.replace(problem, threshold=value - slack))
    assert result.robust, result
    assert abs(result.worst_case - value) <= slack, result
    assert result.atoms
    assert boxdro.verify(Result._from_keys(result.to_dict()))

    too_high = dataclasses.replace(problem, threshold=value + slack / 10)
    assert not boxdro.evaluate(too_high).robust
