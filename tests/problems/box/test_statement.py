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

A, B = Box("a"), Box("b", (0, 2))
LINE, PLANE = Ambiguity(0, 1), Ambiguity([0, 0], [[1, 0], [0, 4]])


def stated(**keys):
    return Problem(**{"boxes": [A, B], "sources": {"old": PLANE, "new one": PLANE}, **keys})


def numbers(requirement):
    return [[float(item) for item in row] for row in requirement.coefficients_at([1, 1.5])]


def stored(problem):
    return json.loads(json.dumps(problem_keys(problem), allow_nan=False))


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
    (found,) = stated(constraints=[text], axes=["x", "y"], parameters={"p": 0.75}).requirements
    assert (found.text, found.sign, numbers(found), str(found.rest)) == (text, sign, coefficients, rest)


def test_the_order_of_requirements_and_the_links_of_a_chain():
    problem = stated(
        ambiguity=PLANE, threshold=0.5, constraints="0.1 <= P(a) <= 0.4", minimize="a.volume + 3 * old.P(b)"
    )
    assert [(item.kind, item.text, item.sign, item.sources) for item in problem.requirements] == [
        ("threshold", "P(a) + P(b) * b.weight >= 0.5", 1, (0,)),
        ("constraint", "0.1 <= P(a)", 1, (0,)),
        ("constraint", "P(a) <= 0.4", -1, (0,)),
        ("objective", "a.volume + 3 * old.P(b)", -1, (1,)),
    ]
    assert numbers(problem.requirements[0])[0] == [1, 1.5] and numbers(problem.requirements[3])[1] == [0, -3]
    assert (str(problem.cost), problem.relations) == ("a.volume", [])


def test_python_terms_mean_what_text_means():
    axes = ["outer diameter", "व्यास"]
    terms = stated(
        axes=axes,
        maximize=A.probability("new one") - 2 * B.volume,
        constraints=[A.probability("old") + A.width[axes[0]] <= 3, A.lower[axes[1]] >= 0],
    )
    text = stated(
        maximize='"new one".P(a) - 2 * b.volume', constraints=["old.P(a) + a.width[0] <= 3", "a.lower[1] >= 0"]
    )
    for problem in (terms, boxdro.load(stored(terms)), pickle.loads(pickle.dumps(terms)), dataclasses.replace(terms)):
        assert problem == terms and hash(problem) == hash(terms) and problem.cost.terms == text.cost.terms
        assert problem.relations[0][1].expression.terms == text.relations[0][1].expression.terms
        for mine, theirs in zip(problem.requirements, text.requirements, strict=True):
            assert (numbers(mine), mine.rest.terms) == (numbers(theirs), theirs.rest.terms)


def test_a_volume_that_is_linear_or_known_is_worked_out():
    line = Problem(boxes=[A], ambiguity=LINE, threshold=0.5, minimize="a.volume", constraints="a.volume <= 3")
    assert str(line.cost) == "a.upper[0] - a.lower[0]"
    fixed = Box("f", lower=[0, 1], upper=[0.1, 4])
    problem = stated(boxes=[A, fixed], maximize="a.volume + f.volume", constraints="old.P(a) <= 0.5")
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
        stated(**{"constraints": "old.P(a) >= 0.9", **keys})


def test_infinity_is_stored_as_null():
    source = Ambiguity(0, 1, confidence=[Confidence(-math.inf, 2, at_least=0.9)])
    problem = Problem(threshold=0.5, ambiguity=source, domain=([-3], None), boxes=[A, Box("f", lower=1, upper=np.inf)])
    keys = stored(problem)
    assert keys["domain"] == {"lower": [-3], "upper": [None]} and keys["boxes"][1]["upper"] == [None]
    assert boxdro.load(keys) == problem and problem.domain == ((-3,), (math.inf,)) and problem.format == 2


def test_a_problem_of_the_first_format_keeps_its_keys():
    source = Ambiguity.from_samples(np.random.default_rng(0).normal(size=30))
    problem = Problem(threshold=0.5, domain=(-9, 9), ambiguity=source, boxes=[Box("a.volume")])
    keys = stored(dataclasses.replace(problem, minimize='"a.volume".width[0]'))
    assert list(keys) == ["threshold", "minimize", "domain", "ambiguity", "boxes"]
    assert list(keys["ambiguity"]) == ["mean", "covariance", "mean_radius", "covariance_scale"]
    assert example("confidence").format == 1 and dataclasses.replace(problem, minimize='"a.volume".volume').format == 2


@pytest.mark.parametrize("reach", [10, 1e9, 1e20, math.inf])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_side_constraint_is_as_strict_on_any_domain(reach, unit):
    limit, domain = A.width[0] <= 3 * unit, (-reach * unit, reach * unit)
    problem = Problem(threshold=0.5, domain=domain, ambiguity=Ambiguity(0, unit**2), boxes=[A], constraints=limit)

    def broken(upper):
        return problem.broken_constraint([ChosenBox("a", 1, (-unit,), (upper * unit,))])

    assert not broken(2) and not broken(math.nextafter(2, 3)) and broken(2.000001) and broken(math.inf)


def test_infinite_edges_meet_a_constraint_only_beyond_doubt():
    problem = Problem(threshold=0.5, ambiguity=LINE, boxes=[A], constraints="a.lower[0] + a.upper[0] <= 0")
    assert problem.broken_constraint([ChosenBox("a", 1, (-math.inf,), (5,))]) is None
    assert problem.broken_constraint([ChosenBox("a", 1, (-math.inf,), (math.inf,))])


def test_adding_unlike_axes_draws_a_warning():
    def warning(deviation, **keys):
        source = Ambiguity([0, 0], np.diag([0.01**2, deviation**2]))
        return Problem(threshold=0.9, ambiguity=source, boxes=[A], axes=["size", "mass"], **keys).warning

    assert "mass is 100 times that of size" in warning(1) and "a.volume" in warning(1)
    assert warning(0.9) is None and warning(1, minimize="a.width[0] + a.width[1]") is None


def test_a_problem_reads_in_one_line():
    problem = stated(constraints="old.P(a) >= p", parameters={"p": 0.9}, minimize="a.volume")
    assert repr(problem) == (
        "<Problem: boxes a, b; 2 axes; sources old, new one; minimize a.volume; 1 constraint; parameter p = 0.9>"
    )
