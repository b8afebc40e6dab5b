"""The tree against trying every choice."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import minimize_scalar

import boxdro
from boxdro.bnb.box.branching.rules import BOX_RULES
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.problems import RANDOMS, random_problem

SLACK = 1e-5  # the accuracy of the brute force's own SDPs


def _solver(**options):
    """An action for `on_a_random_problem` that solves on the problem's own lattice."""
    return lambda problem, steps: boxdro.solve(problem, steps=steps, **options)


@given(RANDOMS)
def test_the_exact_model_equals_brute_force(rng):
    problem, steps, result = on_a_random_problem(rng, _solver())
    truth.check_optimal(problem, result, steps)
    assert result.robust == bool(boxdro.verify(result)) == (result.status == "optimal")


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@given(RANDOMS)
def test_the_lipschitz_model_equals_brute_force(rng):
    lipschitz = rng.choice([0.0, 0.1, 0.5])
    problem, steps, result = on_a_random_problem(rng, _solver(model="lipschitz", lipschitz=lipschitz))
    margin = lipschitz * problem.dimension**0.5 / steps
    truth.check_optimal(problem, result, steps, margin)
    assert result.robust == bool(boxdro.verify(result))
    if result.robust:
        assert truth.worst_case(problem, result.boxes) >= problem.threshold - SLACK


@given(RANDOMS)
def test_every_rule_relaxation_and_switch_equals_brute_force(rng):
    solver = _solver(
        branching=rng.choice([*BOX_RULES, "structure", "strong", "random"]),
        selection=rng.choice(["depth-first", "plunge"]),
        relaxation=rng.choice(["envelope", "continuous"]),
        propagation=rng.random() < 0.7,
        cut_reuse=rng.random() < 0.7,
    )
    problem, steps, result = on_a_random_problem(rng, solver)
    truth.check_optimal(problem, result, steps)


def test_four_axes_equal_brute_force():
    ambiguity = boxdro.Ambiguity([0.1, 0.8, 0.2, 0.5], np.diag([0.01, 0.02, 0.06, 0.01]), 0.02)
    box = boxdro.Box("a")
    fixed_edges = [box.lower[0] == 0, box.upper[1] == 1, box.lower[2] == 0]
    fixed_edges += [box.lower[3] == 0, box.upper[3] == 1]
    domain = ([0] * 4, [1] * 4)
    problem = boxdro.Problem(threshold=0.6, domain=domain, ambiguity=ambiguity, boxes=[box], constraints=fixed_edges)
    truth.check_optimal(problem, boxdro.solve(problem, steps=2), 2)


@given(RANDOMS)
def test_an_empty_ambiguity_set_is_refused_exactly_when_it_is_empty(rng):
    problem, steps = random_problem(rng)
    any_choice = next(truth.choices(problem, steps))
    if truth.worst_case(problem, any_choice) is None:
        with pytest.raises(boxdro.InputError, match="ambiguity set is empty"):
            boxdro.solve(problem, steps=steps)
    else:
        assert boxdro.solve(problem, steps=steps, node_limit=1).status


def _best_with_a_free_weight(problem, boxes):
    """The cost rises with the weight and the worst case never falls with it, so the least feasible weight decides."""
    least, most = problem.boxes[0].weight_range
    level = problem.threshold + SLACK

    def weighted(weight):
        return (dataclasses.replace(boxes[0], weight=weight), *boxes[1:])

    def cost(weight):
        return problem.sense * float(problem.objective_at(weighted(weight)))

    if truth.worst_case(problem, boxes) < level:
        return np.inf
    infeasible = least
    feasible = most
    for _ in range(17):
        middle = (infeasible + feasible) / 2
        if truth.worst_case(problem, weighted(middle)) >= level:
            feasible = middle
        else:
            infeasible = middle
    above = minimize_scalar(cost, bounds=(feasible, most), method="bounded")
    return min(cost(feasible), above.fun)


@given(RANDOMS)
def test_the_joint_case_equals_brute_force(rng):
    shapes = ((1, 1, 5), (1, 2, 2), (2, 1, 2))
    problem, steps, result = on_a_random_problem(rng, _solver(), shapes=shapes, free_weights=True)
    choices = [boxes for boxes in truth.choices(problem, steps) if not problem.broken_constraint(boxes)]
    best = min((_best_with_a_free_weight(problem, boxes) for boxes in choices), default=np.inf)
    if result.status == "infeasible":
        assert best == np.inf
    else:
        assert result.status == "optimal"
        assert boxdro.verify(result)
        assert truth.worst_case(problem, result.boxes) >= problem.threshold - SLACK
        assert problem.sense * result.objective <= best + 1e-6
        assert abs(result.objective - result.bound) <= 1e-5


@given(RANDOMS)
def test_the_continuous_bound_holds_on_every_lattice(rng):
    def solve(problem, _):
        return boxdro.solve(problem, continuous=True, gap=1e-3, node_limit=150)

    problem, _, real = on_a_random_problem(rng, solve)
    if real.boxes:
        assert boxdro.verify(real)
    for steps in (rng.randint(2, 30), 200):
        on_lattice = boxdro.solve(problem, steps=steps, node_limit=150)
        if on_lattice.objective is not None:
            assert real.status != "infeasible"
            assert problem.sense * real.bound <= problem.sense * on_lattice.objective + 1e-7
