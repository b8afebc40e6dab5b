"""Each lever has models that set it off. In any disguise, they reach the optimum of enumeration."""

import random

import pytest

import boxdro
from boxdro.bnb.levers import MISDP_LEVERS
from boxdro.bnb.misdp.relaxation_choice import RelaxationChoice
from boxdro.relaxations.misdp.partitions import matrix
from tests.support import models
from tests.support.budget_models import spanning_tree, start_benders_at_once
from tests.support.lever_models import (
    closed_diagonal,
    costless_term,
    covariances,
    hidden_blocks,
    shifted,
    with_far_bounds,
)
from tests.support.misdps import in_other_units
from tests.support.partition_models import ITEMS, small_partition
from tests.support.proofs import proved
from tests.support.structure_models import few_terms, named_residuals, nearest_point, weighted_fit, worst_loss
from tests.support.tour_models import small_tour

FAMILIES = {
    "elimination": models.design,
    "propagation": models.portfolio,
    "cut-reuse": hidden_blocks,
    "minors": covariances,
    "dominance": costless_term,
    "tightening": models.portfolio,
    "arrows": weighted_fit,
    "moments": worst_loss,
    "perspective": named_residuals,
    "clauses": closed_diagonal,
    "integral-objective": costless_term,
    "merging": closed_diagonal,
    "supports": models.principal_component,
    "sphere-decoder": nearest_point,
    "subsets": few_terms,
    "partitions": small_partition,
    "hypermetric": small_partition,
    "benders": spanning_tree,
    "outer": models.design,
    "rounding": costless_term,
    "subtours": small_tour,
    "warm-start": models.design,
    "early-stop": models.design,
    "heuristics": models.whole_fit,
}
SEEDS = 14


class Recorder:
    def __init__(self):
        self.steps = []

    def notify(self, event):
        self.steps.append((event.fate, event.node_bound, event.objective, event.sdp_solves))


def disguised(model, rng):
    misdp, best = model(rng, 1.0)
    if rng.random() < 0.5:
        misdp = shifted(misdp, rng)
    if rng.random() < 0.4:
        misdp = with_far_bounds(misdp, rng.choice([1e9, 1e20]))
    misdp, price = in_other_units(misdp, rng, rng.choice([0, 3, 6]))
    return misdp, best, price


def search(misdp, best, price, without):
    """The steps of a search, whose claims are checked."""
    recorder = Recorder()
    result = boxdro.solve(misdp, without=without, observers=[recorder])
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        slack = 2e-5 * (1 + abs(best))
        assert result.objective / price == pytest.approx(best, abs=slack)
        assert misdp.sense * (result.bound / price - best) <= slack / 10
    return recorder.steps


@pytest.mark.parametrize("lever", [lever.name for lever in MISDP_LEVERS])
def test_a_lever_is_set_off_and_keeps_the_optimum(lever, monkeypatch):
    if lever in ("outer", "rounding"):  # a small search would end before it tries an LP
        monkeypatch.setattr(RelaxationChoice, "prefers_lp", True)
        monkeypatch.setattr(RelaxationChoice, "allowance", lambda self, work: not self.comparisons)
    if lever in ("partitions", "hypermetric"):  # few items are left to the interior-point method
        monkeypatch.setattr(matrix, "LEAST_ITEMS", ITEMS)
        monkeypatch.setattr(matrix, "LEAST_ITEMS_WITH_ROWS", ITEMS)
    if lever == "benders":
        start_benders_at_once(monkeypatch)
    others = [] if lever == "heuristics" else ["heuristics"]  # a good early incumbent would hide a wrong reduction
    changed = 0
    for seed in range(SEEDS):
        case = disguised(FAMILIES[lever], random.Random(f"{lever} {seed}"))
        changed += search(*case, others) != search(*case, [*others, lever])
    assert changed >= 2


@pytest.mark.parametrize("model", dict.fromkeys(FAMILIES.values()), ids=lambda model: model.__name__)
def test_a_proof_never_passes_the_optimum(model):
    for seed in range(3):
        misdp, best, price = disguised(model, random.Random(f"proof {seed}"))
        result, verdict = proved(misdp)
        assert verdict is not None or not result.proof["complete"]
        if verdict is not None and best is not None:
            assert not verdict.infeasible
            assert misdp.sense * (verdict.bound / price - best) <= 2e-6 * (1 + abs(best))
