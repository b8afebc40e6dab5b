"""Sources, probabilities, volumes, names, parameters and open domains, in files and in Python."""

import dataclasses
import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Box, Confidence, InputError, Problem
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.input.problem_file import problem_keys
from tests.support.problems import example

A = Box("a")
B = Box("b", weight=(0, 2))
LINE = Ambiguity(mean=0, covariance=1)
PLANE = Ambiguity(mean=[0, 0], covariance=[[1, 0], [0, 4]])


def problem_with(**keys):
    defaults = {"boxes": [A, B], "sources": {"old": PLANE, "new one": PLANE}}
    return Problem(**(defaults | keys))


def coefficients_of(requirement):
    rows = requirement.coefficients_at([1, 1.5])
    return [list(map(float, row)) for row in rows]


def stored(problem):
    text = json.dumps(problem_keys(problem), allow_nan=False)
    return json.loads(text)


@pytest.mark.parametrize(
    ("text", "sign", "coefficients", "rest"),
    [
        ("old.P(a) >= 0.9", 1, [[1, 0], [0, 0]], "- 0.9"),
        ("0.9 <= old.p(a)", 1, [[1, 0], [0, 0]], "- 0.9"),
        ("old.P(a) <= 0.2 * b.weight", -1, [[-1, 0], [0, 0]], "0.2 * b.weight"),
        ('(1 - p) * old.P(a) >= p * "new one".P(b) + a.upper[y]', 1, [[0.25, 0], [0, -0.75]], "- a.upper[1]"),
    ],
)
def test_a_robust_constraint_takes_the_general_form(text, sign, coefficients, rest):
    problem = problem_with(constraints=[text], axes=["x", "y"], parameters={"p": 0.75})
    (requirement,) = problem.requirements
    assert requirement.text == text
    assert requirement.sign == sign
    assert coefficients_of(requirement) == coefficients
    assert str(requirement.rest) == rest


def test_the_order_of_requirements_and_the_links_of_a_chain():
    problem = problem_with(
        ambiguity=PLANE, threshold=0.5, constraints="0.1 <= P(a) <= 0.4", minimize="a.volume + 3 * old.P(b)"
    )
    summaries = []
    for requirement in problem.requirements:
        summaries.append((requirement.kind, requirement.text, requirement.sign, requirement.sources))
    assert summaries == [
        ("threshold", "P(a) + P(b) * b.weight >= 0.5", 1, (0,)),
        ("constraint", "0.1 <= P(a)", 1, (0,)),
        ("constraint", "P(a) <= 0.4", -1, (0,)),
        ("objective", "a.volume + 3 * old.P(b)", -1, (1,)),
    ]

    threshold, _, _, objective = problem.requirements
    assert coefficients_of(threshold)[0] == [1, 1.5]
    assert coefficients_of(objective)[1] == [0, -3]
    assert str(problem.cost) == "a.volume"
    assert problem.relations == []


def test_python_terms_mean_what_text_means():
    axes = ["outer diameter", "व्यास"]
    on_probability = A.probability("old") + A.width[axes[0]] <= 3
    on_edge = A.lower[axes[1]] >= 0
    objective = A.probability("new one") - 2 * B.volume
    from_terms = problem_with(axes=axes, maximize=objective, constraints=[on_probability, on_edge])
    from_text = problem_with(
        maximize='"new one".P(a) - 2 * b.volume', constraints=["old.P(a) + a.width[0] <= 3", "a.lower[1] >= 0"]
    )
    _, expected_relation = from_text.relations[0]

    reloaded = boxdro.load(stored(from_terms))
    unpickled = pickle.loads(pickle.dumps(from_terms))
    copied = dataclasses.replace(from_terms)
    for problem in (from_terms, reloaded, unpickled, copied):
        assert problem == from_terms
        assert hash(problem) == hash(from_terms)
        assert problem.cost.terms == from_text.cost.terms
        _, relation = problem.relations[0]
        assert relation.expression.terms == expected_relation.expression.terms
        for requirement, expected in zip(problem.requirements, from_text.requirements, strict=True):
            assert coefficients_of(requirement) == coefficients_of(expected)
            assert requirement.rest.terms == expected.rest.terms


def test_a_volume_that_is_linear_or_known_is_worked_out():
    line = Problem(boxes=[A], ambiguity=LINE, threshold=0.5, minimize="a.volume", constraints="a.volume <= 3")
    assert str(line.cost) == "a.upper[0] - a.lower[0]"

    fixed = Box("f", lower=[0, 1], upper=[0.1, 4])
    problem = problem_with(boxes=[A, fixed], maximize="a.volume + f.volume", constraints="old.P(a) <= 0.5")
    chosen = [ChosenBox("a", 1, (0, 0), (0.2, 0.5)), ChosenBox("f", 1, *fixed.fixed)]
    assert problem.objective_at(chosen) == Fraction(4, 10)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"constraints": []}, "threshold: is missing"),
        ({"threshold": 0.9}, r"threshold: .*'old.P\(a\) >= 0.9'"),
        ({"constraints": "P(a) >= 0.9"}, r"name a source, as in old.P\(a\)"),
        ({"constraints": "olt.P(a) >= 0.9"}, "no source named 'olt'; did you mean 'old'"),
        ({"constraints": "a.P(old) >= 0.9"}, "no box named 'old'; it is a source"),
        ({"constraints": "old.P(a) == 0.9"}, "cannot take =="),
        ({"constraints": "old.P(a) * old.P(b) >= 0.9"}, "multiplies a probability"),
        ({"constraints": "b.weight * old.P(b) >= 0.9"}, "`threshold` bounds"),
        ({"constraints": "old.P(a) / old.P(b) >= 0.9"}, "multiply both sides"),
        ({"constraints": "a.volume <= 3"}, "in the objective only"),
        ({"minimize": "a.volume * b.weight"}, "nonlinear"),
        ({"minimize": "a.width[mass]"}, "name them with `axes`"),
        ({"minimize": "a.width[mas]", "axes": ["size", "mass"]}, "did you mean 'mass'"),
        ({"minimize": "purty", "parameters": {"purity": 1}}, "did you mean 'purity'"),
        ({"parameters": {"purity": "1"}}, "parameters.purity: expected a number"),
        ({"axes": ["x"]}, "axes: has 1 names"),
        ({"axes": ["x", "x"]}, "used twice"),
        ({"sources": {"old": PLANE, "new": LINE}}, "sources.new.mean: has length 1"),
        ({"sources": {}}, "ambiguity: is missing"),
        ({"domain": ([math.inf, 0], None)}, r"domain.lower\[0\]"),
        ({"boxes": [Box("a", lower=[0, 0], upper=[1, math.inf])], "minimize": "a.volume"}, "fixed at inf"),
    ],
)
def test_what_cannot_be_stated_is_explained(keys, reason):
    with pytest.raises(InputError, match=reason):
        problem_with(**{"constraints": "old.P(a) >= 0.9", **keys})


def test_infinity_is_stored_as_null():
    half_line = Confidence(-math.inf, 2, at_least=0.9)
    source = Ambiguity(mean=0, covariance=1, confidence=[half_line])
    boxes = [A, Box("f", lower=1, upper=np.inf)]
    problem = Problem(threshold=0.5, ambiguity=source, domain=([-3], None), boxes=boxes)
    keys = stored(problem)
    assert keys["domain"] == {"lower": [-3], "upper": [None]}
    assert keys["boxes"][1]["upper"] == [None]
    assert boxdro.load(keys) == problem
    assert problem.domain == ((-3,), (math.inf,))
    assert problem.format == 2


def test_a_problem_of_the_first_format_keeps_its_keys():
    source = Ambiguity.from_samples(np.random.default_rng(0).normal(size=30))
    problem = Problem(threshold=0.5, domain=(-9, 9), ambiguity=source, boxes=[Box("a.volume")])
    keys = stored(dataclasses.replace(problem, minimize='"a.volume".width[0]'))
    assert list(keys) == ["threshold", "minimize", "domain", "ambiguity", "boxes"]
    assert list(keys["ambiguity"]) == ["mean", "covariance", "mean_radius", "covariance_scale"]
    assert example("confidence").format == 1
    assert dataclasses.replace(problem, minimize='"a.volume".volume').format == 2


@pytest.mark.parametrize("reach", [10, 1e9, 1e20, math.inf])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_side_constraint_is_as_strict_on_any_domain(reach, unit):
    limit = A.width[0] <= 3 * unit
    domain = (-reach * unit, reach * unit)
    ambiguity = Ambiguity(mean=0, covariance=unit**2)
    problem = Problem(threshold=0.5, domain=domain, ambiguity=ambiguity, boxes=[A], constraints=limit)

    def broken(upper):
        return problem.broken_constraint([ChosenBox("a", 1, (-unit,), (upper * unit,))])

    assert not broken(2)
    assert not broken(math.nextafter(2, 3))
    assert broken(2.000001)
    assert broken(math.inf)


def test_infinite_edges_meet_a_constraint_only_beyond_doubt():
    problem = Problem(threshold=0.5, ambiguity=LINE, boxes=[A], constraints="a.lower[0] + a.upper[0] <= 0")
    assert problem.broken_constraint([ChosenBox("a", 1, (-math.inf,), (5,))]) is None
    assert problem.broken_constraint([ChosenBox("a", 1, (-math.inf,), (math.inf,))])


def test_adding_unlike_axes_draws_a_warning():
    def warning(deviation, **keys):
        source = Ambiguity([0, 0], np.diag([0.01**2, deviation**2]))
        return Problem(threshold=0.9, ambiguity=source, boxes=[A], axes=["size", "mass"], **keys).warning

    assert "mass is 100 times that of size" in warning(1)
    assert "a.volume" in warning(1)
    assert warning(0.9) is None
    assert warning(1, minimize="a.width[0] + a.width[1]") is None


def test_a_problem_reads_in_one_line():
    problem = problem_with(constraints="old.P(a) >= p", parameters={"p": 0.9}, minimize="a.volume")
    assert repr(problem) == (
        "<Problem: boxes a, b; 2 axes; sources old, new one; minimize a.volume; 1 constraint; parameter p = 0.9>"
    )
