"""LP nodes, the choice between them and SDP nodes, and what plug-ins see through presolve."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro.bnb.misdp.relaxation_choice import FIRST_COMPARISON, RelaxationChoice
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import MisdpBuilder
from tests.support.misdps import add_lmi, in_other_units, random_misdp
from tests.support.models import MODELS, partition, principal_component
from tests.support.problems import RANDOMS


@given(RANDOMS)
def test_lp_nodes_reach_the_optimum_of_brute_force(rng):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RelaxationChoice, "prefers_lp", True)
        patch.setattr(RelaxationChoice, "allowance", lambda self, work: not self.comparisons)
        for misdp, best in (random_misdp(rng), *(rng.choice(MODELS)(rng, 1.0) for _ in range(2))):
            misdp, price = in_other_units(misdp, rng)
            result = boxdro.solve(misdp, without="heuristics,supports", cut_reuse=rng.random() < 0.8)
            assert result.status == ("infeasible" if best is None else "optimal")
            assert result.objective == (best and pytest.approx(best * price, rel=2e-5)) or abs(best) < 1e-12


def _cantilever(columns, rows):
    """The lightest truss from the wall at x = 0 that carries a load at the far corner."""
    nodes = list(itertools.product(range(columns), range(rows)))
    neighbours = [(p, q) for p, q in itertools.combinations(nodes, 2) if np.abs(np.subtract(p, q)).max() == 1]
    bars = [(p, q) for p, q in neighbours if q[0]]
    lengths = np.array([np.hypot(*np.subtract(p, q)) for p, q in bars])
    strains = np.zeros((len(bars), len(nodes), 2))
    for bar, (p, q) in enumerate(bars):
        strain = np.subtract(q, p) / lengths[bar] ** 1.5
        strains[bar, nodes.index(q)] = strain
        strains[bar, nodes.index(p)] = -strain
    off_the_wall = strains[:, rows:].reshape(len(bars), -1)
    strains = np.c_[off_the_wall, np.zeros(len(bars))]
    constant = np.zeros((strains.shape[1],) * 2)
    constant[-2:, -2:] = [[0.0, 1.0], [1.0, 60.0]]  # the load, and the limit on the compliance
    builder = MisdpBuilder()
    builder.variables(len(bars), 0, 1, integer=True)
    add_lmi(builder, constant, [np.outer(strain, strain) for strain in strains])
    return builder.build(lengths, 0.0, 1)


def test_a_truss_goes_to_lp_nodes_by_itself_and_the_search_repeats():
    first, second, plain = (boxdro.solve(_cantilever(4, 3), without=off, node_limit=400) for off in ((), (), "outer"))
    assert first.status == "optimal" and first.sdp_solves < plain.sdp_solves / 2 and first.nodes < plain.nodes
    assert plain.bound - 1e-9 <= first.objective <= plain.objective + 1e-9
    assert (first.nodes, first.sdp_solves, first.x) == (second.nodes, second.sdp_solves, second.x)


@pytest.mark.parametrize(("better", "ratio", "lp"), [(3, 2, True), (0.5, 4, False), (-1, 0.1, True), (0, 1.5, False)])
def test_a_level_of_the_tree_is_worth_twice_the_work(better, ratio, lp):
    choice = RelaxationChoice()
    choice.note_gain(1e-7)
    assert choice.allowance(FIRST_COMPARISON) > 0 >= choice.allowance(FIRST_COMPARISON / 2)
    choice.note_comparison(better * 1e-7, ratio, 1.0, 1.0)
    assert choice.prefers_lp == lp


@pytest.mark.parametrize(("lever", "model"), [("supports", principal_component), ("clauses", partition)])
def test_a_lever_saves_nodes(lever, model):
    models = [model(random.Random(seed), 1.0)[0] for seed in range(12)]
    on, off = ([boxdro.solve(misdp, without=without) for misdp in models] for without in ((), lever))
    assert [result.objective for result in on] == pytest.approx([result.objective for result in off])
    assert sum(result.nodes for result in on) < sum(result.nodes for result in off)


@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_merged_nodes_reach_the_best_balanced_partition(parts, seed):
    side = 9
    most_joined = 18 if parts == 2 else 10
    first, second, _ = triangle(side)
    pairs = np.flatnonzero(first != second)
    weights = np.random.default_rng(seed).integers(-9, 4, len(pairs)).astype(float)
    builder = MisdpBuilder()
    joined = builder.variables(len(pairs), 0, 1, integer=True)
    builder.rows("nonnegative", [(joined[None], -1.0)], float(most_joined))
    matrix = np.eye(len(first))[:, pairs] * parts / (parts - 1)
    builder.add("psd", matrix, np.where(first == second, 1.0, -1 / (parts - 1)))

    labels = np.array(list(itertools.product(range(parts), repeat=side)))
    partitions = labels[:, first[pairs]] == labels[:, second[pairs]]
    points = partitions[partitions.sum(axis=1) <= most_joined]
    best = (points @ weights).min()
    bounds = []

    def rule(node):
        inside = ((points >= node.lower) & (points <= node.upper)).all(axis=1)
        bounds.append(node.bound <= (points[inside] @ weights).min(initial=np.inf) + 1e-6)
        return node.split(node.candidates[0])

    result = boxdro.solve(builder.build(weights, 0.0, 1), branching=rule, without="heuristics,outer")
    assert (result.status, result.objective) == ("optimal", best) and all(bounds)


def _named_sum():
    """Maximise s = 1e6·(x + y) over whole x and y with x² + y² ≤ 10.5, where presolve eliminates s."""
    builder = MisdpBuilder()
    whole = builder.variables(2, -5, 5, integer=True)
    s = builder.variables(1, upper=9e6)
    builder.rows("zero", [(whole[None], 1e6), (s, -1.0)])
    builder.add("second_order", np.eye(3, k=-1), np.array([10.5**0.5, 0, 0]))
    return builder.build(np.array([0, 0, 1.0]), 0.0, -1)


def test_a_rule_sees_the_users_variables_and_units():
    views = []

    def rule(node):
        views.append(node)
        assert node.values[2] == pytest.approx(1e6 * node.values[:2].sum()) and node.cost.tolist() == [0, 0, -1]
        assert node.lower[2] <= node.values[2] <= node.upper[2] <= 9e6
        return node.split(node.candidates[0])

    result = boxdro.solve(_named_sum(), branching=rule, without="heuristics")
    assert views and result.objective == result.x[2] == pytest.approx(4e6)


def test_a_propagator_may_restrict_a_variable_that_presolve_would_remove():
    result = boxdro.solve(_named_sum(), propagators=[lambda node: [boxdro.Restrict(2, upper=2.5e6)]])
    assert (result.status, result.objective) == ("optimal", pytest.approx(2e6))
