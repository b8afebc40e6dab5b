"""The checker against enumeration in exact arithmetic: whatever a proof says, no false bound is confirmed."""

import itertools
import json
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro.problems.exact_row import ExactRow
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.proofs.cones import MisdpProofModel
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.tree import ProofTree
from tests.support.problems import RANDOMS

VALUES = range(-1, 3)  # of each integer variable


def _determinant(matrix):
    if not len(matrix):
        return 1
    minors = (np.delete(matrix[1:], column, axis=1) for column in range(len(matrix)))
    return sum((-1) ** column * matrix[0, column] * _determinant(minor) for column, minor in enumerate(minors))


def _is_semidefinite(matrix):
    """By all principal minors, in Python's own numbers."""
    sides = range(len(matrix))
    subsets = itertools.chain(*(itertools.combinations(sides, size + 1) for size in sides))
    return all(_determinant(matrix[np.ix_(subset, subset)]) >= 0 for subset in subsets)


# Random steps


def _random_row(rng, count, constants=(-1, 0, 1, 2, 4)):
    coefficients = {
        variable: Fraction(rng.choice([0, 0, 1, -1, 2, -3]), rng.choice([1, 2])) for variable in range(count)
    }
    return ExactRow.of(coefficients, rng.choice(constants))


def _random_exact_problem(rng):
    """Variable 0 is binary, 1 is whole and 2 is real. Returns the feasible points of a grid too."""
    bounds = [({0: 1}, 0), ({0: -1}, 1), ({1: 1}, 1), ({1: -1}, 2), ({2: 2}, 3), ({2: -2}, 3)]
    problem = ExactMisdp(
        cost=_random_row(rng, rng.choice([2, 3])),
        sense=1,
        integer=[True, True, False],
        inequalities=[ExactRow(*bound) for bound in bounds] + [_random_row(rng, 3, (2, 4))],
        indicators=[(0, _random_row(rng, 3))],
        second_order=[[_random_row(rng, 1, (1, 3)), _random_row(rng, 3, (2, 5)), _random_row(rng, 3, (0, 1))]],
        psd=[[ExactRow({0: 2}, 0), _random_row(rng, 3, (0,)), _random_row(rng, 2, (3, 6))]],
    )
    points = []
    for point in itertools.product([0, 1], VALUES, [Fraction(k, 4) for k in range(-6, 7)]):
        p, q, w = (row.at(point) for row in problem.second_order[0])
        a, b, c = (row.at(point) for row in problem.psd[0])
        in_cones = min(p, q, a, c) >= 0 and p * q >= w * w and a * c >= b * b
        meets_indicator = not point[0] or problem.indicators[0][1].at(point) >= 0
        if in_cones and meets_indicator and all(row.at(point) >= 0 for row in problem.inequalities):
            points.append(point)
    return problem, points


def _random_step(rng, tree):
    def whole():
        return rng.randint(-2, 2)

    def number():
        return written(Fraction(rng.randint(-5, 5), rng.choice([1, 1, 2, 3])))

    def source():
        return rng.choice(
            [
                rng.randrange(-1, 8),
                rng.randrange(6),
                rng.choice(["a", "b", "cutoff"]),
                ["indicator", 0, number()],
                ["second-order", 0, [whole(), whole(), whole()]],
                ["psd", 0, rng.choice([[0, 1], [0, 1], [1, 0], [1, 1]]), [[whole(), whole()], [whole()]]],
                ["second-order zero", 0, rng.randrange(3), rng.randrange(-1, 1), number()],
                ["psd zero", 0, rng.randrange(2), rng.randrange(2), number()],
            ]
        )

    node = rng.choice(list(tree.open_nodes))
    pairs = [[rng.randrange(3), number()] for _ in range(rng.choice([1, 1, 2]))]
    steps = [
        ["derive", node, rng.choice("ab"), [[number(), source()] for _ in range(rng.randint(1, 2))]],
        ["exclude", node, rng.choice("ab"), source(), pairs],
        ["narrow", node, source(), pairs],
        ["bound", node, source()],
        ["refute", node, source()],
        ["split", node, rng.randrange(3), number()],
    ]
    return rng.choices(steps, weights=[6, 6, 12, 3, 3, 0.2])[0]


def _holds_in(node, point, cost):
    in_ranges = all(
        (lower is None or lower <= value) and (upper is None or value <= upper)
        for lower, value, upper in zip(node.lower, point, node.upper, strict=True)
    )
    return in_ranges and cost >= node.bound and all(row.at(point) >= 0 for row in node.rows.values())


def test_no_step_that_is_accepted_loses_a_feasible_point():
    accepted = set()
    for seed in range(40):
        rng = random.Random(seed)
        problem, points = _random_exact_problem(rng)
        cutoff = rng.choice([None, Fraction(rng.randint(0, 12), 3)])
        costs = {point: problem.cost.at(point) for point in points if cutoff is None or problem.cost.at(point) < cutoff}
        tree = ProofTree(MisdpProofModel(problem), cutoff)
        for _ in range(1200):
            if not tree.open_nodes:
                break
            step = _random_step(rng, tree)
            try:
                tree.apply(step)
            except Rejected:
                continue
            accepted.add(step[0])
            for point, cost in costs.items():
                assert any(_holds_in(node, point, cost) for node in tree.open_nodes.values()), (seed, step, point)
    assert accepted == {"derive", "exclude", "narrow", "bound", "refute", "split"}


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (["derive", 0, "a", [[1, ["second-order", 0, [2, 2, -5]]]]], "not in its dual"),
        (["derive", 0, "a", [[1, ["psd", 0, [1, 0], [[1], [-1]]]]]], "do not ascend"),
        (["derive", 0, "a", [[1, ["psd", 0, [1, 1], [[1], [-1]]]]]], "do not ascend"),
        (["exclude", 0, "a", 1, [[0, 0]]], "not whole"),
    ],
)
def test_steps_that_are_only_just_wrong_are_rejected(step, words):
    """The real x lies in [1/2, 1], and both cones say that x² ≤ 1."""
    x = ExactRow({0: 1}, 0)
    one = ExactRow({}, 1)
    problem = ExactMisdp(x, 1, [False], [x, ExactRow({0: 2}, -1)], [], [[one, one, x]], [[one, x, one]])
    tree = ProofTree(MisdpProofModel(problem), None)
    tree.apply(["narrow", 0, 0, [[0, 0]]])
    tree.apply(["derive", 0, "a", [[1, ["second-order", 0, [2, 2, -4]]]]])
    with pytest.raises(Rejected, match=words):
        tree.apply(step)


# Changed proofs, and eased problems


class WholeProblem:
    """Three integer variables in an LMI, a ball and a row. All data are whole, so enumeration is exact."""

    def __init__(self, rng):
        def draw(size, *shape):
            return np.array([rng.randint(-size, size) for _ in range(math.prod(shape))], object).reshape(shape)

        halves = draw(2, 4, 3, 3)
        self.matrices = halves + halves.transpose(0, 2, 1)
        self.matrices[0] += 9 * np.eye(3, dtype=int)
        self.ball = draw(3, 3, 4)
        self.ball[0, 0] = 6
        self.row = np.r_[4, draw(3, 3)].astype(object)
        self.cost = draw(5, 3)

    def ease(self, rng):
        part = rng.choice([self.matrices[0], self.ball[:1, :1], self.row[None, :1]])
        part += rng.choice([1, 3, 20]) * np.eye(len(part), dtype=int)
        if rng.random() < 0.3:
            self.cost[rng.randrange(3)] += rng.choice([-1, 1])

    def misdp(self):
        return boxdro.misdp(
            self.cost.astype(float),
            psd=[list(self.matrices.astype(float))],
            second_order=[(self.ball[:, 1:].astype(float), self.ball[:, 0].astype(float))],
            inequalities=(-self.row[None, 1:].astype(float), [self.row[0]]),
            lower=VALUES[0],
            upper=VALUES[-1],
            integer=[0, 1, 2],
        )

    def optimum(self):
        best = math.inf
        for point in itertools.product(VALUES, repeat=3):
            lifted = np.array([1, *point], object)
            t, *w = self.ball @ lifted
            is_cheaper = self.cost @ lifted[1:] < best
            meets_the_rest = t >= 0 and t * t >= np.dot(w, w) and self.row @ lifted >= 0
            if is_cheaper and meets_the_rest and _is_semidefinite(np.tensordot(lifted, self.matrices, 1)):
                best = self.cost @ lifted[1:]
        return best


def _changed(field, rng):
    """The field with one number or entry of it changed, dropped or put in another kind."""
    if isinstance(field, list) and field and rng.random() < 0.9:
        place = rng.randrange(len(field))
        replacement = [] if rng.random() < 0.1 else [_changed(field[place], rng)]
        return field[:place] + replacement + field[place + 1 :]
    if isinstance(field, int) and rng.random() < 0.9:
        return rng.choice([field + 1, field - 1, -field, 2 * field, 0])
    return rng.choice([None, True, 1.5, -1, 10**30, "-1/2", "1/0", "cutoff", "dual", [], {}, [[]], ["psd"]])


def _forged(lines, claim, rng):
    """A proof of the false claim, with a few of the true one's steps changed, dropped, repeated or swapped."""
    header, *steps, _ = map(json.loads, lines)
    header["cutoff"] = rng.choice([claim, claim, header["cutoff"], None])
    for _ in range(rng.randint(0, 3)):
        if not steps:
            break
        place = rng.randrange(len(steps))
        other = steps[rng.randrange(len(steps))]
        steps[place : place + 1] = rng.choice([[_changed(steps[place], rng)], [], [other], [other, steps[place]]])
    end = ["end", rng.choice([claim, claim, "infeasible"])]
    return "".join(json.dumps(record) + "\n" for record in (header, *steps, end))


@pytest.fixture(scope="module")
def proof_path(tmp_path_factory):
    return tmp_path_factory.mktemp("soundness") / "it.proof"


@given(RANDOMS)
def test_no_changed_proof_confirms_a_false_bound(proof_path, rng):
    problem = WholeProblem(rng)
    misdp = problem.misdp()
    best = problem.optimum()
    boxdro.solve(misdp, proof=proof_path)
    verdict = boxdro.verify(proof_path, problem=misdp)
    assert verdict and (math.inf if verdict.infeasible else verdict.bound) == best
    if best == math.inf:
        return

    lines = proof_path.read_text().splitlines()
    for _ in range(25):
        proof_path.write_text(_forged(lines, written(best + Fraction(1, rng.choice([1, 10**30]))), rng))
        assert not boxdro.verify(proof_path, problem=misdp)


def test_no_proof_confirms_a_false_bound_for_an_eased_problem(proof_path):
    refuted = 0
    for seed in range(25):
        rng = random.Random(seed)
        problem = WholeProblem(rng)
        boxdro.solve(problem.misdp(), proof=proof_path)
        claimed = problem.optimum()
        for _ in range(4):
            problem.ease(rng)
            best = problem.optimum()
            verdict = boxdro.verify(proof_path, problem=problem.misdp())
            refuted += best < claimed
            assert not (verdict and best < claimed), seed
            assert verdict.objective is None or verdict.objective >= best
    assert refuted >= 20
