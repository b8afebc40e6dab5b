"""The cuts for subsets of a graph's matrix, against all tours and all networks."""

import itertools
import random

import numpy as np
import pytest

import boxdro
from boxdro.relaxations.misdp.outer.subtours import SubtourSeparator, find_graph_matrices
from boxdro.relaxations.misdp.presolve import presolve
from tests.support.tour_models import network_with_points, tour_with_points


@pytest.mark.parametrize("model", [tour_with_points, network_with_points])
@pytest.mark.parametrize("seed", range(4))
def test_the_cut_of_every_subset_holds_at_every_feasible_point(model, seed):
    misdp, points = model(random.Random(seed))
    (matrix,) = find_graph_matrices(presolve(misdp))
    subsets = np.array(list(itertools.product((False, True), repeat=len(matrix.constants))))
    cuts = SubtourSeparator(matrix).cuts_of(subsets)
    assert (points @ cuts[:, :-1].T + cuts[:, -1] >= 0).all()
    assert boxdro.solve(misdp).objective == pytest.approx((points @ misdp.cost).min())


def test_two_cycles_give_the_subtour_inequality():
    misdp, _ = tour_with_points(random.Random(0))
    first, second = np.triu_indices(7, 1)
    cycles = {(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (5, 6), (3, 6)}
    x = np.array([edge in cycles for edge in zip(first, second, strict=True)], float)
    (matrix,) = find_graph_matrices(presolve(misdp))
    within_three = np.r_[-1.0 * (second < 3), 2.0]
    assert (SubtourSeparator(matrix).cuts(x) == within_three).all(axis=1).any()


@pytest.mark.parametrize("kind", ["connectivity", "truss", "three-parts", "dense-random"])
def test_other_matrices_have_no_such_cuts(kind):
    assert not find_graph_matrices(presolve(boxdro.instance(kind, size=5, seed=0)))


def test_a_tour_needs_no_sdp():
    result = boxdro.solve(boxdro.instance("tour", size=20, seed=1))
    assert (result.status, result.sdp_solves) == ("optimal", 0)
