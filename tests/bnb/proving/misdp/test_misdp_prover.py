"""Proofs of general MISDPs, against enumeration and closed forms. Each test is shaped to need one kind of step."""

import itertools
import json
import math
import random

import numpy as np
import pytest
from scipy.sparse import csr_array

import boxdro
from boxdro.bnb.proving import search
from boxdro.bnb.proving.misdp import prover, relaxation
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.misdp.model import Indicators, MisdpBuilder
from tests.support import models
from tests.support.misdps import in_other_units
from tests.support.proofs import check_proves, proved

MODELS = [models.whole_fit, models.sparse_fit, models.portfolio, models.perspective, models.design, models.springs]


def _symmetric(rng, side):
    half = rng.integers(-9, 10, (side, side)) / 10
    return half + half.T


def _unit_matrix(side, i, j):
    matrix = np.zeros((side, side))
    matrix[i, j] = matrix[j, i] = 1
    return matrix


def _proof_text(misdp, folder):
    boxdro.solve(misdp, proof=folder / "p")
    return (folder / "p").read_text()


def max_cut(seed, side=7):
    """The matrix is 1 − 2·x off its diagonal."""
    pairs = list(itertools.combinations(range(side), 2))
    weights = np.random.default_rng(seed).integers(90, 100, len(pairs))
    matrices = [np.ones((side, side)), *(-2 * _unit_matrix(side, i, j) for i, j in pairs)]
    misdp = boxdro.misdp(weights, psd=[matrices], lower=0, upper=1, integer=range(len(pairs)), maximize=True)
    cuts = ([parts[i] != parts[j] for i, j in pairs] for parts in itertools.product((0, 1), repeat=side))
    return misdp, max(weights @ cut for cut in cuts)


def nearest_point(seed, count=7):
    """Integer least squares, which branches a good deal."""
    rng = np.random.default_rng(seed)
    basis = rng.normal(size=(count, count)).round(2)
    target = rng.normal(size=count).round(2)
    rows = np.block([[np.zeros((1, count)), np.ones((1, 1))], [basis, np.zeros((count, 1))]])
    misdp = boxdro.misdp(
        np.eye(count + 1)[-1],
        second_order=[(rows, np.r_[0, -target])],
        lower=[-1] * count + [-np.inf],
        upper=[1] * count + [np.inf],
        integer=range(count),
    )
    points = np.array(list(itertools.product((-1, 0, 1), repeat=count)))
    return misdp, np.linalg.norm(points @ basis.T - target, axis=1).min()


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
@pytest.mark.parametrize("decades", [0, 6])
def test_textbook_models_are_proved_in_any_units(model, decades):
    for seed in range(2):
        rng = random.Random(seed)
        misdp, best = model(rng, 1.0)
        misdp, price = in_other_units(misdp, rng, decades)
        result, verdict = proved(misdp)
        assert result.proof["complete"]
        assert verdict.infeasible == (best is None)
        if best is not None:
            assert (verdict.bound / price, verdict.objective / price) == pytest.approx((best, best), rel=2e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_clauses_prove_a_cut_exactly(seed, tmp_path):
    misdp, best = max_cut(seed)
    _, verdict = proved(misdp)
    assert verdict.bound == verdict.objective == best and verdict.miss == 0
    assert '"exclude"' in _proof_text(misdp, tmp_path)


@pytest.mark.parametrize("seed", range(6))
def test_variables_without_any_range_get_a_corrected_dual(seed):
    """The least t with t·I ⪰ C, where t = 0.7·x − 0.3·y leaves both variables free."""
    matrix = _symmetric(np.random.default_rng(seed), 4)
    misdp = boxdro.misdp([0.7, -0.3], psd=[[-matrix, 0.7 * np.eye(4), -0.3 * np.eye(4)]])
    _, verdict = proved(misdp)
    check_proves(verdict, 1, np.linalg.eigvalsh(matrix)[-1])


@pytest.mark.parametrize("seed", range(4))
def test_minors_give_a_matrix_variable_its_ranges(seed):
    """The least ⟨C, X⟩ with a trace of 1 is the least eigenvalue."""
    side = 4
    matrix = _symmetric(np.random.default_rng(seed), side)
    units = [_unit_matrix(side, i, j) for i in range(side) for j in range(i + 1)]
    traces = [[np.trace(unit) for unit in units]]
    misdp = boxdro.misdp([(matrix * unit).sum() for unit in units], psd=[[None, *units]], equalities=(traces, [1]))
    _, verdict = proved(misdp)
    check_proves(verdict, 1, np.linalg.eigvalsh(matrix)[0])


def test_a_dual_without_room_is_mixed_with_an_interior_one(monkeypatch):
    """Every correction fails but for the mixed multipliers, which `_retry_with_room` alone makes."""
    derive_dual = relaxation.derive_dual
    is_mixed = []

    def only_mixed(writer, form, node, z, cutoff):
        is_mixed.append(bool(is_mixed))
        return derive_dual(writer, form, node, z if is_mixed[-1] else 0 * z, cutoff)

    monkeypatch.setattr(relaxation, "derive_dual", only_mixed)
    matrix = _symmetric(np.random.default_rng(0), 4)
    _, verdict = proved(boxdro.misdp([0.7, -0.3], psd=[[-matrix, 0.7 * np.eye(4), -0.3 * np.eye(4)]]))
    check_proves(verdict, 1, np.linalg.eigvalsh(matrix)[-1])
    assert is_mixed == [False, True]


@pytest.mark.parametrize("cone", ["psd", "second_order"])
def test_a_zero_diagonal_closes_its_row(cone, tmp_path):
    """x² ≤ z·t for a free t that costs nothing, so x is 0 unless the binary z is paid for."""
    builder = MisdpBuilder()
    z = builder.variables(1, 0, 1, integer=True)
    builder.variables(1, -2, 2)
    builder.variables(1)
    if cone == "psd":
        builder.add("psd", np.eye(3), np.zeros(3))
    else:
        builder.add("psd", np.eye(3)[[2]], np.zeros(1))
        builder.add("second_order", np.array([[1.0, 0, 0], [0, 1, 0]]), np.zeros(2))
    builder.rows("nonnegative", [(z, -1.0)], 0.5)
    misdp = builder.build(np.array([3.0, -1, 0]), 1.0, 1)
    _, verdict = proved(misdp)
    check_proves(verdict, 1, 1.0)
    assert " zero" in _proof_text(misdp, tmp_path)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("reach", [5.0, None])
def test_indicators(seed, reach):
    """Two of four demands x ≥ d must be met, each at its own price, and t ≥ x² is paid too."""
    rng = np.random.default_rng(seed)
    demands = rng.integers(-10, 30, 4) / 10
    prices = rng.integers(0, 40, 4) / 10
    builder = MisdpBuilder()
    switches = builder.variables(4, 0, 1, integer=True)
    builder.variables(1, reach and -reach, reach)
    builder.variables(1)
    builder.rows("nonnegative", [(switches[None], 1.0)], -2)
    builder.add("psd", np.array([[0.0] * 6, np.eye(6)[4], np.eye(6)[5]]), np.array([1.0, 0, 0]))
    indicators = Indicators(switches, csr_array(np.tile(np.eye(6)[4], (4, 1))), -demands)
    _, verdict = proved(builder.build(np.r_[prices, 0, 1], 1.0, 1, indicators=indicators))
    pairs = map(list, itertools.combinations(range(4), 2))
    check_proves(verdict, 1, 1 + min(prices[pair].sum() + max(0, *demands[pair]) ** 2 for pair in pairs))


def test_infeasibility_is_proved():
    """No whole point lies within 0.6 of (1/2, 1/2)."""
    ball = (np.array([[0.0, 0], [1, 0], [0, 1]]), [0.6, -0.5, -0.5])
    result, verdict = proved(boxdro.misdp([1, 1], second_order=[ball], integer=[0, 1]))
    assert result.status == "infeasible" and result.proof["complete"] and verdict.infeasible and verdict.bound is None


@pytest.mark.parametrize("nodes", [1, 4, 9])
def test_a_stopped_search_proves_the_bound_that_it_has(nodes):
    misdp, best = nearest_point(0)
    result, verdict = proved(misdp, node_limit=nodes, without=["sphere-decoder"])
    assert result.status == "node_limit"
    assert verdict.bound == pytest.approx(result.bound, rel=1e-5, abs=1e-6) and verdict.bound <= best


@pytest.mark.parametrize(("node_limit", "status"), [(None, "optimal"), (12, "node_limit")])
def test_a_proof_that_is_stopped_holds_and_says_what_is_not_proved(monkeypatch, node_limit, status):
    evaluate = relaxation.ProvingSdp.evaluate

    def with_a_short_clock(self, node):
        if node.id > 2:
            raise clock.Stopped("time_limit")
        return evaluate(self, node)

    monkeypatch.setattr(relaxation.ProvingSdp, "evaluate", with_a_short_clock)
    misdp, best = nearest_point(0)
    result, verdict = proved(misdp, node_limit=node_limit, without=["sphere-decoder"])
    assert result.status == status and not result.proof["complete"] and verdict.bound < best * (1 - 1e-3)
    assert "NOT PROVED" in result.message and "time limit" in result.message
    assert result.bound == (pytest.approx(best, rel=1e-5) if status == "optimal" else verdict.bound)


def test_a_proof_gives_up_unless_it_has_a_time_limit(monkeypatch):
    monkeypatch.setattr(prover, "LEAST_WORK", 3 * relaxation.NODE_WORK)
    monkeypatch.setattr(prover, "WORK_RATIO", 0)
    misdp, best = nearest_point(0)
    result, _ = proved(misdp)
    assert result.status == "optimal" and "give a time limit" in result.message
    _, verdict = proved(misdp, time_limit=600)
    check_proves(verdict, 1, best)


def test_an_interrupted_search_still_gets_its_proof():
    class Interrupter:
        def notify(self, event):
            clock.current().interrupted = event.nodes >= 4

    misdp, best = nearest_point(0)
    result, verdict = proved(misdp, observers=[Interrupter()], without=["sphere-decoder"])
    assert result.status == "interrupted" and verdict.bound <= best


def test_the_search_leaves_its_proof_a_share_of_the_time_limit():
    limits = SolveLimits(100)
    limits.hold_back(50)
    assert limits.deadline - limits.start == pytest.approx(50)
    limits.release(seconds_after_interrupt=1)
    assert limits.deadline - limits.start == pytest.approx(100)


def test_few_nodes_are_open_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "MOST_OPEN_NODES", 2)
    misdp, best = nearest_point(1, count=8)
    _, *steps = map(json.loads, _proof_text(misdp, tmp_path).splitlines())
    changes = [{"split": 1, "close": -1, "refute": -1}.get(step[0], 0) for step in steps]
    assert changes.count(1) > 20 and max(itertools.accumulate(changes)) <= 2 + 16  # no branch is deeper than 16
    check_proves(boxdro.verify(tmp_path / "p", problem=misdp), 1, best)


def test_a_false_optimum_is_not_proved():
    """A propagator that rules out the best points makes the search claim too much."""

    class TooStrict:
        def propagate(self, node):
            return [boxdro.Restrict(0, lower=1)]

    ball = (np.array([[0.0, 0], [1, 0], [0, 1]]), [2.5, 0, 0])
    misdp = boxdro.misdp([3, 1], second_order=[ball], integer=[0, 1])
    result, verdict = proved(misdp, propagators=[TooStrict()])
    assert result.objective == 1 and verdict.bound <= -7 and "optimal is NOT PROVED" in result.message


def test_what_has_no_proof_is_still_answered():
    misdp, best = models.logarithms(random.Random(0), 1.0)
    result, verdict = proved(misdp)
    assert verdict is None and "exponential cone" in result.message
    assert result.objective == pytest.approx(best, rel=1e-5)

    result, verdict = proved(boxdro.misdp([1.0]))
    assert verdict is None and result.status == "unbounded"


def test_an_irrational_dual_is_named():
    """A Lyapunov inequality with one unstable mode is refuted only by that mode's eigenvector, which has a √2 in it."""
    system = np.array([[-2.0, -2], [-2, 2]])
    units = [_unit_matrix(2, i, j) for i, j in ((0, 0), (0, 1), (1, 1))]
    decrease = [-(system.T @ unit + unit @ system) for unit in units]
    misdp = boxdro.misdp([0, 0, 0], psd=[[-np.eye(2), *units], [-np.eye(2), *decrease]])
    result, verdict = proved(misdp)
    assert result.status == "infeasible"
    assert result.proof["complete"] == bool(verdict and verdict.infeasible)
    assert result.proof["complete"] or "irrational" in result.message


def test_a_file_is_proved_with_its_own_decimals_and_rotated_cones(tmp_path):
    """Minimise u with 2·u·v ≥ w², for a whole w ≥ 2.5 and a v just above 3."""
    path = tmp_path / "it.cbf"
    sections = ["VER\n3", "OBJSENSE\nMIN", "VAR\n3 1\nQR 3", "INT\n1\n2", "CON\n2 2\nL= 1\nL+ 1", "OBJACOORD\n1\n0 1"]
    sections += ["ACOORD\n2\n0 1 1\n1 2 1", "BCOORD\n2\n0 -3.00000000000000000001\n1 -2.5"]
    path.write_text("\n\n".join(sections) + "\n")
    _, verdict = proved(path)
    check_proves(verdict, 1, 1.5)
    assert verdict.miss == 0 and math.isclose(verdict.objective, 1.5, rel_tol=2e-6)


def test_the_progress_bar_is_shown_and_wiped(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("boxdro.cli.progress.LINE_INTERVAL", 0.0)
    misdp, _ = nearest_point(0)
    boxdro.solve(misdp, proof=tmp_path / "p", progress=True)
    shown = capsys.readouterr().err
    assert "proving [" in shown and "100%" in shown and shown.endswith(" \r")
    boxdro.verify(tmp_path / "p", problem=misdp, progress=True)
    assert "checking" in capsys.readouterr().err


@pytest.mark.parametrize("constant", [0.37, -0.1, 0.0])
def test_a_constant_cost_is_its_own_bound(constant):
    _, verdict = proved(boxdro.misdp([0, 0], lower=0, upper=3, integer=[0], constant=constant))
    assert verdict.bound == verdict.objective == constant


def test_a_fault_of_the_prover_costs_no_answer_and_no_earlier_file(monkeypatch, tmp_path):
    monkeypatch.setattr(relaxation.ProvingSdp, "evaluate", lambda self, node: 10.0**400)
    misdp, best = nearest_point(0)
    (tmp_path / "p").write_text("earlier")
    result = boxdro.solve(misdp, proof=tmp_path / "p")
    assert result.objective == pytest.approx(best) and "the prover failed (OverflowError" in result.message
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_stopped_search_without_a_point_proves_its_bound_in_any_units(unit):
    """The root's point is (1/2, 1/2), at the distance 2 from (1/2, 1/2, 2). The distance is counted in the unit."""
    rows = np.array([[0, 0, unit], [1, 0, 0], [0, 1, 0], [0, 0, 0]])
    misdp = boxdro.misdp([0, 0, unit], second_order=[(rows, [0, -0.5, -0.5, 2])], integer=[0, 1])
    result, verdict = proved(misdp, node_limit=1, without="heuristics")
    assert result.status == "node_limit" and result.objective is None
    assert verdict.bound == pytest.approx(2, rel=1e-4)
