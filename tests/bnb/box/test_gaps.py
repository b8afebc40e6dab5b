"""A gap comes from the answer, a bound is proved, and a search that cannot be split further still ends."""

import math

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem
from boxdro.bnb.box.incumbent import BoxIncumbent
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.settings import Settings
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.box.weights import lagrangian
from tests.support.problems import ROOT, example

pytestmark = pytest.mark.filterwarnings("ignore:δ")

FILES = ROOT / "tests" / "fixtures" / "boxes"
LATTICES = pytest.mark.parametrize("lattice", [{"steps": 100}, {"continuous": True}], ids=["lattice", "real"])


def _problem(boxes=None, **keys):
    return Problem(domain=(0, 1), ambiguity=Ambiguity(0.5, 0.01), boxes=boxes or [Box("a")], **keys)


def _check_optimal(result, optimum, accuracy):
    assert result.status == "optimal"
    assert result.message is None
    assert boxdro.verify(result)
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum), abs=accuracy)
    assert result.problem.sense * (result.objective - result.bound) >= 0


@pytest.mark.parametrize(
    ("name", "options", "optimum", "accuracy"),
    [
        ("probability-in-the-cost.toml", {"steps": 20}, 2.4, 1e-6),
        ("probability-in-the-cost.toml", {"steps": 100}, 2.24, 1e-6),
        ("wide-weight-range.toml", {"steps": 1000}, 0.70637, 1e-5),
        ("large-penalty.toml", {"steps": 1000}, 0.35367, 1e-5),
        ("small-probability.toml", {"steps": 100}, 0.0625, 2e-6),
        ("tall-domain.json", {"delta": 0.1}, 0.72, 1e-8),
    ],
)
def test_stored_models_have_their_optima(name, options, optimum, accuracy):
    _check_optimal(boxdro.solve(FILES / name, **options), optimum, accuracy)


@pytest.mark.parametrize(
    ("name", "gap", "optimum"), [("equal-masses.toml", 1e-4, math.sqrt(0.12)), ("window-at-an-edge.json", 1e-3, 1.0896)]
)
def test_a_node_that_is_too_small_to_split_is_settled(name, gap, optimum):
    result = boxdro.solve(FILES / name, continuous=True, gap=gap)
    _check_optimal(result, optimum, gap * optimum)
    assert result.gap <= gap
    assert "unresolved" not in result.statistics["fates"]


@LATTICES
@pytest.mark.parametrize("penalty", ["b.width[0]", "b.lower[0]"])
def test_an_unused_penalty_changes_nothing(penalty, lattice):
    alone = boxdro.solve(_problem(maximize="P(a) - a.width[0]"), **lattice)
    penalised = _problem([Box("a"), Box("b")], maximize=f"P(a) - a.width[0] - 1e9 * {penalty}")
    result = boxdro.solve(penalised, **lattice)
    _check_optimal(result, alone.objective, 2 * abs(alone.bound - alone.objective))


@pytest.mark.parametrize("weights", [(0, 1e8), (0, 1e14), (-1e8, 1e8)])
@pytest.mark.parametrize("cost", ["0.3 * a.weight", "0.3 * a.weight * a.weight"])
def test_a_wide_range_of_weights_changes_nothing(weights, cost):
    def solve(weights):
        problem = _problem([Box("a", weights)], threshold=0.8, minimize=f"a.width[0] + {cost}")
        return boxdro.solve(problem, steps=10)

    _check_optimal(solve(weights), solve((0, 3)).objective, 1e-6)


@pytest.mark.parametrize("penalty", ["b.weight", "b.weight * b.weight"])
def test_a_costly_weight_does_not_hide_the_others(penalty):
    """Chebyshev gives the first box 8/9 for each unit of its weight."""
    boxes = [Box("a", (0, 1e6), lower=0.2, upper=0.8), Box("b", (0, 5), lower=0, upper=1)]
    problem = _problem(boxes, threshold=0.8, minimize=f"a.weight + 1e9 * {penalty}")
    _check_optimal(boxdro.solve(problem), optimum=0.9, accuracy=1e-6)


def test_a_bound_that_is_not_proved_is_not_optimal(monkeypatch):
    proved = lagrangian.WeightLagrangian.bound
    monkeypatch.setattr(lagrangian.WeightLagrangian, "bound", lambda *arguments: proved(*arguments) - 0.1)
    box = Box("a", (0, 2), lower=0.2, upper=0.8)
    result = boxdro.solve(_problem([box], threshold=0.8, minimize="a.weight"))
    assert result.status == "numerical_trouble"
    assert "close the gap" in result.message
    assert boxdro.verify(result)
    assert (result.objective, result.bound) == pytest.approx((0.9, 0.8), abs=1e-6)


@LATTICES
@pytest.mark.parametrize(
    "keys",
    [
        {"minimize": "a.width[0]", "threshold": 0},
        {"minimize": "a.width[0] - 0.4", "threshold": 0.75},
        {"minimize": "1 - P(a)"},
        {"maximize": "P(a) - 10 * a.width[0]"},
        {"maximize": "P(a)", "constraints": ["a.width[0] <= 0.1"]},
        {"minimize": "a.weight", "threshold": 0.5, "boxes": [Box("a", (0, 1)), Box("b")]},
    ],
)
def test_an_optimum_of_zero_is_optimal(keys, lattice):
    result = boxdro.solve(_problem(**keys), node_limit=500, **lattice)
    _check_optimal(result, optimum=0.0, accuracy=2e-7)
    assert result.gap <= 2e-7


def test_a_large_constant_does_not_round_a_bound_up():
    problem = _problem(threshold=0.5, minimize="a.width[0] + 1e11")
    variables = Variables(problem, Lattice.of(problem, 1000))
    incumbent = BoxIncumbent(variables, Settings())
    values = 1e11 + np.arange(1000) / 1000
    assert all(incumbent.rounded(math.nextafter(value, math.inf)) < value + 5e-4 for value in values)


def test_the_floor_keeps_what_an_earlier_resolution_gave_away():
    incumbent = Incumbent(0.0)
    incumbent.offer(1.0, "first", resolution=0.5)
    incumbent.offer(0.9, "second")
    assert incumbent.floor == pytest.approx(0.5)


@pytest.mark.parametrize("lattice", [{"steps": 1000}, {"continuous": True, "gap": 0}], ids=["lattice", "real"])
def test_an_absolute_gap_ends_the_search(lattice):
    problem = _problem([Box("a"), Box("b")], threshold=1.3)
    full = boxdro.solve(problem, steps=1000)
    result = boxdro.solve(problem, abs_gap=0.1, **lattice)
    assert result.status == "optimal"
    assert boxdro.verify(result)
    assert result.settings["abs_gap"] == 0.1
    assert full.settings["abs_gap"] is None
    assert result.bound <= full.objective
    assert 0.09 < result.objective - result.bound <= 0.1 + 1e-12
    assert result.sdp_solves < full.sdp_solves


def test_the_flag_for_an_absolute_gap(command):
    path = ROOT / "examples" / "tolerance.toml"
    code, out, _ = command("solve", path, "--abs-gap", 0.05)
    assert code == 0
    assert "in absolute terms" in out
    assert command("solve", path, "--abs-gap", -1).code == 2
    with pytest.raises(boxdro.InputError, match="gap of at least"):
        boxdro.solve(example("tolerance"), continuous=True, gap=0, abs_gap=0)


@pytest.mark.parametrize("lattice", [{"delta": 0.25}, {"continuous": True}], ids=["lattice", "real"])
@pytest.mark.parametrize(
    ("keys", "optimum"),
    [
        ({"threshold": 1}, None),
        ({"threshold": 1, "minimize": "a.volume"}, None),
        ({"constraints": ["P(a) <= 0"]}, None),
        ({"threshold": 1, "domain": ([-5, None], [5, None]), "minimize": "a.width[0]"}, 10),
        ({"threshold": 1, "confidence": [Confidence([-2, -3], [3, 4], at_least=1)]}, 12),
    ],
)
def test_certainty_on_an_open_domain_ends(keys, optimum, lattice):
    keys = dict(keys)
    ambiguity = Ambiguity([0, 1], [[1, 0.3], [0.3, 2]], confidence=keys.pop("confidence", ()))
    problem = Problem(ambiguity=ambiguity, boxes=[Box("a")], **keys)
    result = boxdro.solve(problem, node_limit=500, **lattice)
    if optimum is None:
        assert result.status == "infeasible"
        assert "tie" in result.message
    else:
        _check_optimal(result, optimum, 1e-4 * optimum)


def test_a_tie_that_can_be_proved_is_followed_far_out():
    keys = {"threshold": 0, "minimize": "a.upper[0]", "constraints": ["a.lower[0] >= -1e7"]}
    problem = Problem(ambiguity=Ambiguity(0, 1), boxes=[Box("a")], **keys)
    result = boxdro.solve(problem, delta=1, without="descent")
    _check_optimal(result, optimum=-1e7, accuracy=0)
