"""A MISDP in floats as one in exact numbers."""

from fractions import Fraction

from boxdro.problems.misdp.exact_form import exact_misdp
from boxdro.problems.misdp.model import MisdpBuilder


def test_each_float_is_its_decimal_and_the_rows_are_in_order():
    builder = MisdpBuilder()
    x = builder.variables(1, lower=0.1, integer=True)
    builder.rows("psd", [(x, [1.0, 0.0, 1e-30])], [0.0, 0.7, 0.0])
    builder.rows("second_order", [(x, [0.3, 0.0])], [0.0, 2.0])
    builder.rows("zero", [(x, 0.2)], -1.0)
    problem = exact_misdp(builder.build([1.1], constant=0.5, sense=-1))

    def values(rows):
        return [row.at([10]) for row in rows]

    assert (problem.sense, problem.integer) == (-1, [True])
    assert values([problem.cost]) == [Fraction(-23, 2)]
    assert values(problem.inequalities) == [1, -1, Fraction(99, 10)]
    assert list(map(values, problem.second_order)) == [[3, 3, 2]]
    assert list(map(values, problem.psd)) == [[10, Fraction(7, 10), Fraction(1, 10**29)]]
