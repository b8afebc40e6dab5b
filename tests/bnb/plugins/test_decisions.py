"""No decision can change an optimum: random rules against brute force. And a bad decision is a clear error."""

import functools
import itertools
import json
import pickle
import random
from collections import Counter

import networkx
import numpy as np
import pytest

import boxdro
from boxdro import Centre, Difference, Disjunction, Peak, PluginError
from boxdro.problems.misdp.model import MisdpBuilder
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.misdps import add_lmi, random_misdp
from tests.support.problems import example

WEAK = ("descent", "probing", "mirrored-cuts")  # without them, more nodes


class Wild:
    """Draws decisions, good and bad, until one splits the node. It probes that one under several limits."""

    def __init__(self, rng, kinds, deepest=7):
        self.deepest = deepest
        self.rng = rng
        self.kinds = kinds
        self.taken = Counter()
        self.least_bounds = []  # of the root's children, in each probe

    def branch(self, node):
        drawn = (self.rng.choice(self.kinds)(node, self.rng) for _ in range(20 if node.depth <= self.deepest else 0))
        decision = next(filter(node.undecided, drawn), node.split(self.rng.choice(node.candidates)))
        self.taken[type(decision).__name__] += 1
        bounds = node.probe(decision, self.rng.choice([None, 0, 1, 4]))
        assert min(bounds) >= node.bound
        if node.depth == 0:
            self.least_bounds.append(min(*bounds, node.incumbent))
        return decision


def _near(value, node, rng):
    if node.integer.any():
        return value + rng.choice([-1, -0.5, 0, 0, 1])
    return value + rng.choice([0, rng.gauss(0, 0.1)])


def _difference(node, rng):
    edge, other = (rng.randrange(len(node.values)) for _ in range(2))
    return Difference(edge, other, rng.choice([0, _near(node.values[edge] - node.values[other], node, rng)]))


def _centre(node, rng):
    edge = rng.randrange(len(node.values))
    return Centre(edge, _near(node.values[edge : edge + 2].sum(), node, rng))


def _peak(node, rng):
    number = rng.randrange(len(node.lp.terms))
    column = node.lp.terms[number].peak
    return Peak(number, rng.uniform(node.lp.lower[column], node.lp.upper[column]))


def _disjunction(node, rng):
    variables = np.flatnonzero(node.integer).tolist() or [0]
    chosen = rng.sample(variables, min(len(variables), rng.randint(2, 4)))
    coefficients = {variable: rng.choice([-3, -1, -1, 1, 1, 2]) for variable in chosen}
    value = sum(coefficient * node.values[variable] for variable, coefficient in coefficients.items())
    return Disjunction(coefficients, _near(value, node, rng))


BOX_KINDS = [_difference, _centre, _peak, _disjunction]


def test_random_decisions_on_boxes_equal_brute_force():
    taken = Counter()
    for rng in map(random.Random, range(10)):
        rule = Wild(rng, BOX_KINDS, deepest=3)
        solve = functools.partial(_solve_on, branching=rule, without=WEAK)
        problem, steps, result = on_a_random_problem(rng, solve, shapes=((1, 1, 12), (1, 2, 4), (2, 1, 3)))
        truth.check_optimal(problem, result, steps)
        taken += rule.taken
    assert min(taken[kind] for kind in ("Difference", "Centre", "Peak", "Disjunction")) >= 1


def _solve_on(problem, steps, **options):
    return boxdro.solve(problem, steps=steps, **options)


@pytest.mark.parametrize("kind", BOX_KINDS)
@pytest.mark.parametrize(
    "change", [{"relaxation": "continuous"}, {"propagation": False}, {"cut_reuse": False}], ids=str
)
def test_each_decision_keeps_the_optimum_in_a_weak_search(kind, change):
    rule = Wild(random.Random(0), [kind], deepest=3)
    result = boxdro.solve(example("tolerance"), steps=10, branching=rule, without=WEAK, **change)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.3)) and set(rule.taken) - {"Split"}


def test_random_decisions_on_real_valued_edges_keep_the_bound():
    """With the variance 0.01, an interval around the mean needs the width 2·0.1/√(1 − 0.75), by Chebyshev."""
    ambiguity = boxdro.Ambiguity([0.4], 0.01)
    problem = boxdro.Problem(threshold=0.75, domain=(0, 1), ambiguity=ambiguity, boxes=[boxdro.Box("a")])
    rule = Wild(random.Random(0), BOX_KINDS, deepest=5)
    result = boxdro.solve(problem, continuous=True, node_limit=40, branching=rule, without=[*WEAK, "sliding-cuts"])
    assert result.bound <= 0.4 and (result.objective is None or result.objective >= 0.4)
    assert rule.taken["Centre"] and not rule.taken["Disjunction"]


def _eigenvalue_problem(seed):
    """The least largest eigenvalue of a matrix that is affine in five whole numbers, and its value by enumeration."""
    rng = np.random.default_rng(seed)
    matrices = rng.integers(-4, 5, (6, 5, 5)).astype(float)
    matrices += matrices.transpose(0, 2, 1)
    constant = matrices[5] - np.tensordot(rng.uniform(-1, 2, 5), matrices[:5], 1).round()
    builder = MisdpBuilder()
    builder.variables(5, -1, 2, integer=True)
    builder.variables(1)
    add_lmi(builder, -constant, [*-matrices[:5], np.eye(5)])
    points = np.array(list(itertools.product(range(-1, 3), repeat=5)))
    best = np.linalg.eigvalsh(constant + np.tensordot(points, matrices[:5], 1))[:, -1].min()
    return builder.build(np.r_[np.zeros(5), 1.0], 0.0, 1), best


def test_random_disjunctions_and_short_probes_equal_brute_force():
    taken = Counter()
    for seed in range(12):
        rng = random.Random(seed)
        misdp, best = random_misdp(rng) if seed % 3 else _eigenvalue_problem(seed)
        rule = Wild(rng, [_disjunction], deepest=4)
        without = [lever for lever in ("heuristics", "propagation", "cut-reuse") if rng.random() < 0.5]
        result = boxdro.solve(misdp, branching=rule, without=without, seed=rng.randrange(3))
        taken += rule.taken
        assert result.status == ("infeasible" if best is None else "optimal")
        if best is not None:
            assert (result.objective, result.bound) == pytest.approx((best, best), rel=1e-5, abs=1e-5)
            assert all(bound <= misdp.sense * best + 1e-5 * (1 + abs(best)) for bound in rule.least_bounds)
    assert taken["Disjunction"] > 10


def _coefficients(decision):
    if isinstance(decision, Difference):
        return {decision.variable: 1, decision.other: -1}
    if isinstance(decision, Centre):
        return {decision.variable: 1, decision.variable + 1: 1}
    return decision.coefficients


@pytest.mark.parametrize("kind", [_difference, _centre, _disjunction])
def test_the_children_lie_on_the_two_sides_in_the_units_of_the_view(kind):
    wild = Wild(random.Random(0), [kind])
    points = {}
    events = []

    def rule(node):
        points[node.id] = node.values
        assert node.lp.values[:4] == pytest.approx(node.values) and (node.lp.lower[:4] == node.lower).all()
        return wild.branch(node)

    boxdro.solve(example("bin"), steps=200, branching=rule, without=WEAK, node_limit=20, observers=[events.append])
    children = [event for event in events[1:] if event.node in points and not isinstance(event.decision, boxdro.Split)]
    assert children
    for child in children:
        total = sum(factor * points[child.node][edge] for edge, factor in _coefficients(child.decision).items())
        at = child.decision.at // 1
        assert total >= at + 1 - 1e-6 if child.side else total <= at + 1e-6


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda node: Difference(0, 0, 0), "not two edges on one axis"),
        (lambda node: Difference(0, 2, 0), "not two edges on one axis"),
        (lambda node: Difference(0, -1, 0), "-1 is no edge"),
        (lambda node: Difference(1, 0, 999), "does not split the range"),
        (lambda node: Difference(1, 0, np.nan), "finite number"),
        (lambda node: Centre(1, 200), "upper edge"),
        (lambda node: Centre(4, 200), "4 is no edge"),
        (lambda node: Centre(0, "200"), "finite number"),
        (lambda node: Centre(0, -1), "does not split the range"),
        (lambda node: Peak(1, 0.5), "no such term"),
        (lambda node: Peak(0, 2), "does not split the range"),
        (lambda node: Disjunction({0: 1, 4: 1}, 0), "no variable 4"),
        (lambda node: Disjunction({0: 1, 1: 1}, -1), "does not split the range"),
        (lambda node: Disjunction({0: 10**30, 1: 1}, 0), "too large"),
        (lambda node: Disjunction({0: 0.5}, 0), "whole coefficients"),
        (lambda node: Disjunction({0: 0}, 0), "not 0"),
        (lambda node: Disjunction({"x": 1}, 0), "by their numbers"),
        (lambda node: Disjunction([1, 1], 0), "takes a dictionary"),
        (lambda node: Disjunction({0: 1}, np.inf), "finite number"),
        (lambda node: node.probe(node.split(0), iterations=-1), "iterations"),
        (lambda node: node.lp.split(node.lp.terms[0].peak), "no edge, weight or span"),
        (lambda node: node.lp.cut_bounds(fixed={99: 0}), "no column 99"),
    ],
    ids=lambda _: "",
)
def test_a_bad_decision_is_a_clear_error(rule, reason):
    with pytest.raises(PluginError, match=reason):
        boxdro.solve(example("bin"), steps=200, branching=rule)


def test_a_disjunction_is_a_plain_value():
    given = {np.int8(3): np.float32(2), 1: -1, 2: 0}
    disjunction = Disjunction(given, np.int64(1))
    given[1] = 5
    assert repr(disjunction) == "Disjunction(coefficients={1: -1, 3: 2}, at=1)"
    assert {disjunction} == {pickle.loads(pickle.dumps(disjunction)), Disjunction({1: -1, 3: 2}, 1)}
    with pytest.raises(TypeError):
        disjunction.coefficients[1] = 5


def test_a_disjunction_goes_through_traces_and_graphs(tmp_path):
    tree = boxdro.Tree()
    rule = Wild(random.Random(0), [_disjunction])
    boxdro.solve(_eigenvalue_problem(0)[0], branching=rule, node_limit=3, observers=[tree], trace=tmp_path / "t.jsonl")
    loaded = boxdro.Tree.load(tmp_path / "t.jsonl")
    assert loaded.records == tree.records
    loaded.save(tmp_path / "t.graphml")
    stored = json.loads(next(iter(networkx.read_graphml(tmp_path / "t.graphml").edges(data="decision")))[2])
    assert stored == tree.records[1]["decision"] and set(stored) == {"kind", "coefficients", "at"}
