"""Several sources, mixed signs, several constraints, volumes and robust objectives against trying every choice."""

import numpy as np
from hypothesis import given

import boxdro
from boxdro.bnb.levers import BOX_LEVERS
from tests.support.general import random_general
from tests.support.problems import RANDOMS

SLACK = 3e-5  # the accuracy of the brute force's own SDPs


def _check(general, result, gap=0.0):
    """The result's boxes are feasible and cost what it says, and no clearly feasible choice is below its bound."""
    sense = general.problem.sense
    best = np.inf
    if result.boxes:
        best = sense * result.objective
        assert result.robust
        assert boxdro.verify(result)
        assert general.meets(result.boxes, -SLACK)
        assert abs(general.cost(result.boxes) - best) <= SLACK

    bound = best if result.status == "infeasible" else sense * result.bound
    if result.status == "optimal":
        assert best - bound <= gap * abs(best) + SLACK
    for boxes in general.choices():
        assert general.cost(boxes) >= bound - SLACK or not general.meets(boxes, SLACK), (boxes, result)


@given(RANDOMS)
def test_the_general_form_equals_brute_force(rng):
    general = random_general(rng)
    without = [lever.name for lever in BOX_LEVERS if not lever.option and rng.random() < 0.15]
    result = boxdro.solve(general.problem, steps=general.steps, without=without)
    assert result.status in ("optimal", "infeasible")
    _check(general, result)


@given(RANDOMS)
def test_real_valued_edges_are_no_worse_than_any_on_a_lattice(rng):
    general = random_general(rng)
    result = boxdro.solve(general.problem, continuous=True, gap=1e-3, node_limit=60)
    _check(general, result, gap=1e-3)
