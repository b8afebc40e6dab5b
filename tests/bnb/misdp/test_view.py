"""What a rule sees of a MISDP, held against the arrays that the problem was stated with."""

import numpy as np
import pytest

import boxdro
from boxdro.problems.misdp.model import MisdpBuilder
from tests.support.misdps import add_lmi

COUNT = 7
SIDES = (4, 1, 3)
PLAIN = "heuristics,outer,propagation,dominance,clauses"


def stated(seed):
    """Whole variables in a box, a real one, a row and three dense LMIs in mixed units. Gives the LMIs' data too."""
    rng = np.random.default_rng(seed)
    builder = MisdpBuilder()
    whole = builder.variables(COUNT - 1, -9, 9, integer=True)
    builder.variables(1)
    builder.rows("nonnegative", [(whole[None], -rng.uniform(1, 2, (1, COUNT - 1)))], 0.5)
    data = []
    for side in SIDES:
        halves = rng.normal(size=(COUNT, side, side))
        units = 10.0 ** rng.uniform(-2, 2, side)
        matrices = (halves + halves.transpose(0, 2, 1)) * np.outer(units, units)
        constant = 12 * np.diag(units**2)
        add_lmi(builder, constant, matrices)
        data.append((constant, matrices))
    return builder.build(rng.normal(size=COUNT) + 1, 0.0, -1), data


def watched(misdp, look, **options):
    """Solves with a rule that first shows each node to `look`."""
    calls = []

    def rule(node):
        calls.append(node.id)
        look(node)
        return node.split(node.candidates[0])

    result = boxdro.solve(misdp, branching=rule, without=PLAIN, **options)
    assert calls
    return result


@pytest.mark.parametrize("seed", range(3))
def test_blocks_and_rows_are_the_stated_ones_under_any_seed(seed):
    misdp, data = stated(seed)

    def look(node):
        assert node.integer.tolist() == misdp.integer.tolist()
        assert np.array_equal(node.cost, -misdp.cost)
        assert [block.side for block in node.blocks] == list(SIDES)
        for block, (constant, matrices) in zip(node.blocks, data, strict=True):
            assert np.array_equal(block.constant, constant)
            assert np.array_equal([block.coefficient(variable) for variable in range(COUNT)], matrices)
            assert block.value == pytest.approx(constant + np.tensordot(node.values, matrices, 1))
            weights = node.rng.normal(size=constant.shape)
            assert block.inner_products(weights) == pytest.approx(np.tensordot(matrices, weights))
        assert len(node.rows) == 2 * (COUNT - 1) + 1
        assert node.rows.values == pytest.approx(node.rows.matrix @ node.values + node.rows.offset)
        assert node.rows.values.min() > -1e-5

    watched(misdp, look, seed=seed, node_limit=10)


@pytest.mark.parametrize("seed", range(3))
def test_duals_meet_the_optimality_conditions(seed):
    misdp, _ = stated(seed)

    def look(node):
        priced = node.rows.matrix.T @ np.nan_to_num(node.rows.duals)
        for block in node.blocks:
            scales = np.sqrt(np.diag(block.constant))
            assert np.linalg.eigvalsh(block.dual * np.outer(scales, scales))[0] > -1e-6
            assert np.vdot(block.dual, block.value) == pytest.approx(0, abs=1e-3)
            priced += block.inner_products(block.dual)
        assert node.cost - priced == pytest.approx(node.duals, abs=1e-6)

    watched(misdp, look, seed=seed, node_limit=10)


def test_a_view_cannot_be_written_to():
    def look(node):
        block = node.blocks[0]
        for array in (block.value, block.dual, block.coefficient(0), node.rows.offset, node.rows.matrix.data):
            assert not array.flags.writeable
        with pytest.raises(boxdro.PluginError, match="no variable 99"):
            block.coefficient(99)

    watched(stated(0)[0], look, node_limit=1)


@pytest.mark.parametrize("seed", range(2))
def test_a_short_probe_gives_a_weaker_bound_and_leaves_the_search_as_it_was(seed):
    misdp, _ = stated(seed)

    def look(node):
        decision = node.split(node.candidates[0])
        full = np.array(node.probe(decision))
        for iterations in (0, 1, 4):
            short = np.array(node.probe(decision, iterations=iterations))
            assert (short >= node.bound).all()
            assert (short <= full + 1e-3).all() or full.max() > node.incumbent

    probed = watched(misdp, look, node_limit=15)
    plain = watched(misdp, lambda node: None, node_limit=15)
    assert (probed.nodes, probed.objective, probed.bound) == (plain.nodes, plain.objective, plain.bound)


def test_a_seed_shuffles_the_search_and_not_the_answer():
    misdp, _ = stated(1)
    results = [watched(misdp, lambda node: None, seed=seed) for seed in range(4)]
    assert len({result.nodes for result in results}) > 1
    for result in results:
        assert result.x == pytest.approx(results[0].x, abs=1e-4)


def test_a_propagator_restricts_the_users_variable_under_any_seed():
    misdp, _ = stated(1)
    fixed = [lambda node: [boxdro.Restrict(2, lower=1, upper=1)]]
    assert [boxdro.solve(misdp, propagators=fixed, seed=seed).x[2] for seed in range(4)] == [1] * 4


def test_a_dual_stays_semidefinite_where_rows_are_switched_off():
    closed_counts = []

    def look(node):
        (block,) = node.blocks
        eigenvalues = np.linalg.eigvalsh(block.dual)
        assert eigenvalues[0] >= -1e-9 * eigenvalues[-1]
        closed_counts.append(np.count_nonzero(block.value.diagonal() == 0))
        return node.split(node.candidates[0])

    problem = boxdro.instance("sparse-pca", size=12, seed=1)
    boxdro.solve(problem, branching=look, without="supports,outer", node_limit=20)
    assert max(closed_counts) > 0
