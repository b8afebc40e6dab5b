"""Each difference from the paper that docs/mathematics.md lists."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Problem
from tests.support.engines import on_a_random_problem
from tests.support.explicit import boxes_of, integer_points
from tests.support.problems import EXAMPLES, RANDOMS, example


def _printed_edges(covers):
    """The pairs of edges, in half steps, that the printed rows allow for the b̃ on one lattice line, with δ = 1."""
    last = len(covers) - 1
    lines = np.arange(len(covers))
    half_steps = np.arange(2 * last + 1) / 2
    most_width = sum(covers) - 1

    allowed = set()
    for jumps in itertools.product((0, 1), repeat=len(covers)):
        up = np.array(jumps)
        down = up - np.diff([*covers, 0])
        if not set(down) <= {0, 1} or up.sum() + down.sum() > 2:
            continue

        from_start = (lines + 1) @ up
        from_end = (last - lines) @ down
        least_width = last * down.sum() - (from_end - from_start)
        for low, high in itertools.combinations_with_replacement(half_steps, 2):
            within_jumps = low >= from_start and high <= last - from_end
            if within_jumps and least_width <= high - low <= most_width:
                allowed.add((low, high))
    return allowed


def test_the_printed_model_admits_only_the_whole_domain():
    edges = {covers: _printed_edges(covers) for covers in itertools.product((0, 1), repeat=4)}

    def common_edges(lines):
        return set.intersection(*(edges[line] for line in lines))

    admitted = []
    for rows in itertools.product(edges, repeat=4):
        columns = zip(*rows, strict=True)
        if common_edges(rows) and common_edges(columns):
            admitted.append(rows)
    assert admitted == [((1, 1, 1, 1),) * 4]


def test_the_simplified_model_admits_patterns_that_are_no_box():
    steps = (1, 1)
    no_boxes = integer_points(steps, "simplified") - boxes_of(steps)
    assert (0, 0, 0, 0, 1, 0, 0, 1) in no_boxes


def test_the_sampled_model_can_be_unsafe(command):
    flags = ["--steps", 50, "--model", "lipschitz", "--lipschitz", 19.9, "--json", "--output", "result.json"]
    outcome = command("solve", EXAMPLES / "gap.toml", *flags)
    assert outcome.code == 1
    assert "NOT ROBUST" in outcome.err
    assert outcome.json["status"] == "optimal"
    assert outcome.json["robust"] is False
    assert outcome.json["certificate"] is None
    assert outcome.json["worst_case"] == pytest.approx(0, abs=1e-6)
    assert command("verify", "result.json").code == 1


def test_the_mean_is_measured_by_the_inverse_and_the_spread_about_the_given_mean():
    ambiguity = Ambiguity(mean=0, covariance=4, mean_radius=0.25)

    def worst_case(lower, upper):
        boxes = [Box("a", lower=lower, upper=upper)]
        problem = Problem(threshold=0, domain=(-40, 40), ambiguity=ambiguity, boxes=boxes)
        return boxdro.evaluate(problem).worst_case

    # The mean reaches 1, not 1/4.
    assert worst_case(-40, 0.99) == pytest.approx(0, abs=1e-6)
    assert worst_case(-40, 1.1) > 1e-3
    assert worst_case(-4, 4) == pytest.approx(0.75, abs=1e-6)


def test_the_papers_constant_depends_on_its_rounding():
    def constant(first_trace, second_trace):
        return 2 * first_trace + 8**0.5 * second_trace

    problem = example("bin")
    least = np.linalg.eigvalsh(problem.ambiguity.covariance)[0]
    stated = constant(1.1 / least, 1 / least)
    general = constant(1.1 / 0.1, 1 / least)
    rounded = constant(1.4, 1.3)
    assert (stated, general, rounded) == pytest.approx((6.341872, 25.57, 6.48), abs=4e-3)

    assert boxdro.solve(problem, steps=10, model="lipschitz", lipschitz=stated).objective == 2
    result = boxdro.solve(problem, steps=10, model="lipschitz", lipschitz=rounded)
    assert result.status == "infeasible"
    assert "margin" in result.message


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@given(RANDOMS)
def test_the_default_constant_bounds_the_slope_of_a_dual(rng):
    def solve(problem, _):
        return [boxdro.solve(problem, steps=100, model=model, node_limit=3) for model in ("exact", "lipschitz")]

    def as_floats(fractions):
        return np.vectorize(Fraction)(fractions).astype(float)

    shapes = ((1, 1, 10), (1, 2, 10), (2, 1, 10))
    problem, _, (exact, sampled) = on_a_random_problem(rng, solve, shapes=shapes)
    if not exact.robust:
        return

    linear = as_floats(exact.certificate["linear"])
    quadratic = as_floats(exact.certificate["quadratic"])
    intervals = zip(*problem.domain, strict=True)
    corners = np.array(list(itertools.product(*intervals)))
    from_mean = corners - problem.ambiguity.mean
    gradients = linear - 2 * from_mean @ quadratic
    assert np.linalg.norm(gradients, axis=1).max() <= sampled.settings["lipschitz"]


def test_the_papers_figure_needs_other_parameters():
    def curve(name, constant):
        objectives = []
        for steps in (10, 12, 15, 20, 25):
            result = boxdro.solve(example(name), steps=steps, model="lipschitz", lipschitz=constant)
            objectives.append(result.objective)
        return objectives

    assert curve("bin", 6.341872) == [2, 2, 2, 1.7, 1.56]
    assert curve("bin-figure", 4) == [2, 2, 1.8, 1.7, 1.64]
