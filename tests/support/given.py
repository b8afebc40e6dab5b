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
    """`boxes` are triples of weight, lower and upper."""
    given = [Box(f"b{index}", weight, lower=low, upper=high) for index, (weight, low, high) in enumerate(boxes)]
    return Problem(threshold=threshold, domain=domain, ambiguity=ambiguity, boxes=given)


def model_of(problem, model="exact", lipschitz=None, **lattice):
    variables = Variables(problem, Lattice.of(problem, **(lattice or {"continuous": True})))
    return RobustModel(variables, open_solver("auto"), model, lipschitz)


def in_other_units(problem, scale, shift="0"):
    """A problem of `fixed` with every length times `scale` plus `shift`, in decimals, so that ties stay ties."""

    def moved(values, factor=Fraction(scale), by=Fraction(shift)):
        return [value if np.isinf(value) else float(Fraction(repr(value)) * factor + by) for value in values]

    old = problem.ambiguity
    covariance = [moved(row, Fraction(scale) ** 2, 0) for row in old.covariance]
    sets = [Confidence(moved(c.lower), moved(c.upper), at_least=c.at_least, at_most=c.at_most) for c in old.confidence]
    ambiguity = Ambiguity(moved(old.mean), covariance, old.mean_radius, old.covariance_scale, sets)
    boxes = [(box.weight_range[0], *map(moved, box.fixed)) for box in problem.boxes]
    return fixed(ambiguity, boxes, tuple(map(moved, problem.domain)), problem.threshold)


def assert_worst_case(problem, value, slack=2e-6):
    """It is found, proved to within the slack with a result that verifies, and not proved to be any greater."""
    result = boxdro.solve(dataclasses.replace(problem, threshold=value - slack))
    assert result.robust and abs(result.worst_case - value) <= slack, result
    assert result.atoms and boxdro.verify(Result._from_keys(result.to_dict()))
    assert not boxdro.evaluate(dataclasses.replace(problem, threshold=value + slack / 10)).robust
