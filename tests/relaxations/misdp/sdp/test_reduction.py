"""A node's program has the points, and the costs, that the problem has within the node's ranges."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse import csr_array

from boxdro.problems.conic import Cones, triangle, unpack
from boxdro.relaxations.misdp.point_measures import measure_point
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer
from boxdro.relaxations.propagation import ALWAYS

VARIABLES = 4
CLOSE = 1e-9  # whole data miss a cone by far more, or not at all
CONES = {
    "linear": Cones(zero=1, nonnegative=2),
    "second_order": Cones(nonnegative=1, second_order=(3, 4)),
    "psd": Cones(psd=(3, 1)),
    "exponential": Cones(exponential=2),
    "power": Cones(power=(0.5, 0.3)),
    "mixed": Cones(second_order=(3,), psd=(2,), exponential=1, power=(0.4,)),
}


def _random_problem(rng, cones):
    """Sparse rows with small whole numbers, so that fixed variables often make a side 0."""
    shape = (cones.rows, VARIABLES)
    matrix = rng.choice([-1.0, 1.0, 1.0, 2.0], shape) * (rng.random(shape) < 0.25)
    offset = rng.choice([0.0, 0.0, 1.0, 3.0], cones.rows)
    lower = np.full(VARIABLES, -1.0)
    upper = np.full(VARIABLES, 2.0)
    problem = PresolvedMisdp(
        matrix=csr_array(matrix),
        offset=offset,
        cones=cones,
        cost=rng.normal(size=VARIABLES),
        constant=0.0,
        integer=np.ones(VARIABLES, bool),
        stated_lower=lower,
        stated_upper=upper,
        lower=lower,
        upper=upper,
        sizes=10 ** rng.uniform(-1, 1, VARIABLES),
        switches=np.full(cones.rows, ALWAYS),
    )
    is_side = problem.layout.first == problem.layout.second
    return problem.replace(offset=offset * is_side)


def _lies_in(values, cones):
    """In the back ends' cones."""
    misses = [*np.abs(values[: cones.zero]), *-values[cones.zero : cones.linear]]
    for rows, side in cones.blocks():
        part = values[rows]
        if side:
            misses.append(-np.linalg.eigvalsh(unpack(part, side))[0])
        else:
            misses.append(np.linalg.norm(part[1:]) - part[0])
    for rows, exponent in cones.triples():
        x, y, z = np.where(np.abs(values[rows]) < CLOSE, 0.0, values[rows])
        if exponent is not None:
            misses += [-x, -y, abs(z) - abs(x) ** exponent * abs(y) ** (1 - exponent)]
        else:
            misses += [-y, -z, y * math.exp(x / y) - z if y > 0 else x]
    return max(misses, default=0.0) <= CLOSE


def _is_feasible(problem, x):
    values = problem.matrix @ x + problem.offset
    for rows, side in problem.cones.blocks():
        if side:
            values[rows] *= triangle(side)[2]
        else:
            p, q = values[rows][:2]
            values[rows][:2] = (p + q) / 2, (p - q) / 2
    return _lies_in(values, problem.cones)


@pytest.mark.parametrize("kind", CONES)
def test_the_program_has_the_nodes_points(kind):
    rng = np.random.default_rng(0)
    feasible_points = 0
    for _ in range(150):
        problem = _random_problem(rng, CONES[kind])
        lower = rng.choice([-1.0, 0.0, 0.0, 1.0], VARIABLES)
        upper = lower + rng.integers(2, size=VARIABLES)
        used = np.ones(problem.cones.rows, bool)
        reduced = ReducedProgram(Reducer(problem, stated_only=True), lower, upper, problem.sizes, used, problem.cost)
        program = reduced.program

        for values in itertools.product(*map(set, zip(lower, upper, strict=True))):
            x = np.array(values)
            y = (x - reduced.base)[reduced.free] / reduced.scale[reduced.free]
            in_program = not reduced.empty and _lies_in(program.offset - program.matrix @ y, program.cones)
            assert in_program == _is_feasible(problem, x)
            assert reduced.point(y) == pytest.approx(x)
            assert reduced.program_value(problem.cost @ x) == pytest.approx(program.cost @ y, abs=CLOSE)
            feasible_points += in_program
    assert feasible_points >= 20


def test_a_real_variable_far_beyond_its_size_does_not_widen_a_closed_gap():
    cost = np.array([2.0, -3.0])
    real_sizes = np.array([0.0, 1.0])
    value, resolution, largest_integer = measure_point(cost, 0.0, np.array([-4.0, 1e7]), real_sizes)
    _, further_out, _ = measure_point(cost, 0.0, np.array([-4.0, 1e12]), real_sizes)
    assert (value, largest_integer) == (-8 - 3e7, 4)
    assert resolution == further_out == pytest.approx(1e-9 * 30 + 1e-14 * (8 + 3e6))
