from fractions import Fraction

import numpy as np
import pytest

from boxdro.relaxations import margins


def cancelling_sum(rng):
    """Decimal products of mixed sizes whose exact sum is 0, -1 or 1 in their last place: exactly, and as floats."""
    count = int(rng.integers(2, 200))
    unit = Fraction(10) ** int(rng.integers(-12, 12))
    factors = [unit * Fraction(int(rng.integers(-9999, 9999)), 10 ** int(rng.integers(4))) for _ in range(count)]
    values = [Fraction(int(rng.integers(-99, 99)), 10) for _ in range(count)]
    exact = int(rng.integers(-1, 2)) * unit / 10_000
    constant = exact - sum(factor * value for factor, value in zip(factors, values, strict=True))
    products = [float(constant), *(float(factor) * float(value) for factor, value in zip(factors, values, strict=True))]
    return exact, sum(products), sum(map(abs, products))


@pytest.mark.parametrize("seed", range(200))
def test_the_exact_value_of_a_sum_that_cancels_lies_within_the_margin(seed):
    exact, value, terms = cancelling_sum(np.random.default_rng(seed))
    assert margins.at_least(value, terms) <= exact <= margins.at_most(value, terms)
    assert margins.surely_negative(value, terms) == (exact < 0)
    assert margins.surely_positive(value, terms) == (exact > 0)
    assert margins.may_be_zero(value, terms) == (exact == 0)


def test_arrays_are_judged_entry_by_entry():
    values = np.array([0.1 + 0.2 - 0.3, 5e-17, -5e-17])
    terms = np.array([0.6, 5e-17, 5e-17])
    assert margins.may_be_zero(values, terms).tolist() == [True, False, False]
    assert margins.surely_negative(values, terms).tolist() == [False, False, True]


def test_a_sum_is_not_meant_as_zero_if_that_would_drop_a_term():
    assert margins.meant_as_zero(0.1 + 0.2 - 0.3, 0.6, 0.1)
    assert margins.may_be_zero(5.0, 2e15) and not margins.meant_as_zero(5.0, 2e15, 5.0)
