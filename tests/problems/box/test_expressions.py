import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from boxdro import Box, InputError
from boxdro.problems.box.expressions import Symbol
from boxdro.problems.input.parser import parse_constraints, parse_expression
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
    assert list(map(str, parse_constraints("1 <= a.weight <= 2"))) == ["- a.weight <= - 1", "a.weight <= 2"]


@given(RANDOMS)
def test_operators_and_text_build_the_same_expression(rng):
    box = Box(rng.choice(["a", "my box", 'say "<b>"', "größe", "1"]))
    parts = [box.lower[0], box.upper[1], box.width[0], box.weight, box.weight**2, 1]
    built = sum(np.float64(rng.gauss(0, 1) * 10.0 ** rng.randint(-9, 9)) * part / rng.randint(1, 9) for part in parts)
    assert parse_expression(str(built)).terms == built.terms


def test_only_a_convex_quadratic_in_the_weights_is_an_objective():
    for sense, text, reason in (("minimize", "a.weight * b.weight", "convex"), ("maximize", "a.weight**2", "concave")):
        with pytest.raises(InputError, match=reason):
            dataclasses.replace(example("portfolio"), **{"minimize": None, sense: text})
    with pytest.raises(InputError, match="two constraints"):
        _ = 0 <= Box("a").weight <= 1
