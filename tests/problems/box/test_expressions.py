import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from boxdro import Box, InputError
from boxdro.problems.box.expressions import Constraint, Symbol
from boxdro.problems.input.parser import parse_chain, parse_expression
from tests.support.problems import RANDOMS, example

VALUES = {
    Symbol("a", "lower", 0): Fraction(2),
    Symbol("a", "upper", 0): Fraction(7),
    Symbol("a", "weight"): Fraction(3),
}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2**2", -4),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("10 - 3 - 2", 5),
        ("12 / 3 / 2", 2),
        ("0.1 + 0.2 - 0.3", 0),
        ("a.width[0] * (1 + .5e1)", 30),
        ("(a.weight / 1.5 - 1)**2 − a.LOWER[0]", -1),
    ],
)
def test_values(text, value):
    assert parse_expression(text).substitute(VALUES).constant == value


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("__import__('os').system('true')", "no functions"),
        ("a.weight ^ 2", r"\*\*"),
        ("1 / a.weight", "nonlinear"),
        ("a.weight**3", "nonlinear"),
        ("1 / (2 - 2)", "zero"),
        ("9**9**9**9", "finite"),
        ("a.widht[0]", "'width'"),
        ("a.width[-1]", "axis"),
        ("(1 + 2", r"'\)'"),
        ("(" * 500 + "1" + ")" * 500, "limit"),
        ("", "the end"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_expression(text)


def test_a_chain_is_two_constraints():
    links = parse_chain("1 <= a.weight <= 2")
    constraints = [Constraint(link.left - link.right, link.relation) for link in links]
    assert list(map(str, constraints)) == ["- a.weight <= - 1", "a.weight <= 2"]


@given(RANDOMS)
def test_operators_and_text_build_the_same_expression(rng):
    box = Box(rng.choice(["a", "my box", 'say "<b>"', "größe", "1"]))
    parts = [box.lower[0], box.upper[1], box.width[0], box.weight, box.weight**2, 1]
    built = 0
    for part in parts:
        mantissa = rng.gauss(0, 1)
        exponent = rng.randint(-9, 9)
        factor = np.float64(mantissa * 10.0**exponent)
        built += factor * part / rng.randint(1, 9)
    assert parse_expression(str(built)).terms == built.terms


def test_only_a_convex_quadratic_in_the_weights_is_an_objective():
    problem = example("portfolio")
    with pytest.raises(InputError, match="convex"):
        dataclasses.replace(problem, minimize="a.weight * b.weight")
    with pytest.raises(InputError, match="concave"):
        dataclasses.replace(problem, minimize=None, maximize="a.weight**2")
    with pytest.raises(InputError, match="two constraints"):
        _ = 0 <= Box("a").weight <= 1
