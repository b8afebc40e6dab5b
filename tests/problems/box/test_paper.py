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


def _printed_edges(ones):
    """The pairs of edges, in half steps, that the printed rows allow for the b̃ on one lattice line, with δ = 1."""
    top, lines, allowed = len(ones) - 1, np.arange(len(ones)), set()
    for up in map(np.array, itertools.product((0, 1), repeat=len(ones))):
        down = up - np.diff([*ones, 0])
        if set(down) <= {0, 1} and up.sum() + down.sum() <= 2:
            least = top * down.sum() - ((top - lines) @ down - (lines + 1) @ up)
            for low, high in itertools.combinations_with_replacement(np.arange(2 * top + 1) / 2, 2):
                if (
                    low >= (lines + 1) @ up
                    and high <= top - (top - lines) @ down
                    and least <= high - low <= sum(ones) - 1
                ):
                    allowed.add((low, high))
    return allowed


def test_the_printed_model_admits_only_the_whole_domain():
    edges = {ones: _printed_edges(ones) for ones in itertools.product((0, 1), repeat=4)}
    admitted = [
        rows
        for rows in itertools.product(edges, repeat=4)
        if all(set.intersection(*(edges[line] for line in lines)) for lines in (rows, zip(*rows, strict=True)))
    ]
    assert admitted == [((1, 1, 1, 1),) * 4]


def test_the_simplified_model_admits_patterns_that_are_no_box():
    assert integer_points((1, 1), "simplified") - boxes_of((1, 1)) >= {(0, 0, 0, 0, 1, 0, 0, 1)}


def test_the_sampled_model_can_be_unsafe(command):
    flags = ["--steps", 50, "--model", "lipschitz", "--lipschitz", 19.9, "--json", "--output", "result.json"]
    outcome = command("solve", EXAMPLES / "gap.toml", *flags)
    assert outcome.code == 1 and "NOT ROBUST" in outcome.err
    assert (outcome.json["status"], outcome.json["robust"], outcome.json["certificate"]) == ("optimal", False, None)
    assert outcome.json["worst_case"] == pytest.approx(0, abs=1e-6)
    assert command("verify", "result.json").code == 1


def test_the_mean_is_measured_by_the_inverse_and_the_spread_about_the_given_mean():
    def worst(lower, upper):
        boxes = [Box("a", lower=lower, upper=upper)]
        problem = Problem(threshold=0, domain=(-40, 40), ambiguity=Ambiguity(0, 4, mean_radius=0.25), boxes=boxes)
        return boxdro.evaluate(problem).worst_case

    assert worst(-40, 0.99) == pytest.approx(0, abs=1e-6) and worst(-40, 1.1) > 1e-3  # the mean reaches 1, not 1/4
    assert worst(-4, 4) == pytest.approx(0.75, abs=1e-6)


def test_the_papers_constant_depends_on_its_rounding():
    least = np.linalg.eigvalsh(example("bin").ambiguity.covariance)[0]
    stated, general, rounded = (
        2 * first + 8**0.5 * second for first, second in ((1.1 / least, 1 / least), (1.1 / 0.1, 1 / least), (1.4, 1.3))
    )
    assert (stated, general, rounded) == pytest.approx((6.341872, 25.57, 6.48), abs=4e-3)
    assert boxdro.solve(example("bin"), steps=10, model="lipschitz", lipschitz=stated).objective == 2
    result = boxdro.solve(example("bin"), steps=10, model="lipschitz", lipschitz=rounded)
    assert result.status == "infeasible" and "margin" in result.message


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@given(RANDOMS)
def test_the_default_constant_bounds_the_slope_of_a_dual(rng):
    def solve(problem, _):
        return [boxdro.solve(problem, steps=100, model=model, node_limit=3) for model in ("exact", "lipschitz")]

    problem, _, (exact, sampled) = on_a_random_problem(rng, solve, shapes=((1, 1, 10), (1, 2, 10), (2, 1, 10)))
    if exact.robust:
        linear, square = (
            np.vectorize(Fraction)(exact.certificate[key]).astype(float) for key in ("linear", "quadratic")
        )
        corners = np.array(list(itertools.product(*zip(*problem.domain, strict=True)))) - problem.ambiguity.mean
        assert np.linalg.norm(linear - 2 * corners @ square, axis=1).max() <= sampled.settings["lipschitz"]


def test_the_papers_figure_needs_other_parameters():
    def curve(name, constant):
        steps = (10, 12, 15, 20, 25)
        return [boxdro.solve(example(name), steps=n, model="lipschitz", lipschitz=constant).objective for n in steps]

    assert curve("bin", 6.341872) == [2, 2, 2, 1.7, 1.56]
    assert curve("bin-figure", 4) == [2, 2, 1.8, 1.7, 1.64]
