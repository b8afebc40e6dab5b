"""Requirements with several sources, their adversaries, and what a stopped clock does to them."""

import dataclasses
import random

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Confidence, InputError, Problem
from boxdro.problems import clock
from boxdro.problems.box.boxes import ChosenBox
from boxdro.relaxations.box.evaluation import with_boxes
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.general import random_general
from tests.support.given import NO_POINT, fixed, model_of
from tests.support.problems import RANDOMS, example

TWO_SOURCES = {"old": Ambiguity(0, 1), "new": Ambiguity(1, 0.25)}


@given(RANDOMS)
def test_each_requirement_gets_the_sum_of_its_worst_cases(rng):
    general = random_general(rng)
    boxes = rng.choice(list(general.choices()))
    evaluation = boxdro.evaluate(with_boxes(general.problem, boxes))
    guarantees = evaluation.requirements
    sign = -1 if general.flipped else 1

    for demand, guarantee in zip(general.demands, guarantees, strict=False):
        value = general.value(demand, boxes)
        slack = value - demand.level
        sources = [f"s{index}" for index, row in enumerate(demand.coefficients) if row.any()]
        assert sign * (guarantee.worst_case - guarantee.limit) == pytest.approx(slack, abs=2e-5)
        assert guarantee.robust == (value > demand.level) or abs(slack) < 2e-5
        assert list(guarantee.adversaries) == sources
        assert all(guarantee.adversaries.values())
        assert guarantee.robust == bool(guarantee.certificate)

    if general.gain:
        assert -sign * guarantees[-1].worst_case == pytest.approx(general.value(general.gain, boxes), abs=2e-5)
    assert evaluation.robust == all(guarantee.robust for guarantee in guarantees)
    assert evaluation.robust == (evaluation.message is None)


def test_a_tie_between_two_sources_is_proved():
    window = Box("window", lower=-2, upper=2)
    for level, robust in ((1.55, True), (1.55 + 1e-12, False)):
        sources = {"old": Ambiguity(0, 1), "new": Ambiguity(1.5, 0.0625)}
        problem = Problem(sources=sources, boxes=[window], constraints=[f"old.P(window) + new.P(window) >= {level}"])
        assert boxdro.evaluate(problem).robust == robust


def test_a_missed_constraint_is_named_as_it_was_written():
    tail = Box("tail", lower=2, upper=np.inf)
    problem = Problem(sources=TWO_SOURCES, boxes=[tail], constraints=["old.P(tail) <= 0.1"])
    evaluation = boxdro.evaluate(problem)
    assert evaluation.worst_case == pytest.approx(0.2)
    assert evaluation.requirements[0].relation == "<="
    assert evaluation.message == "their exact worst case in 'old.P(tail) <= 0.1' is 0.2, above the limit 0.1"
    assert evaluation.to_dict()["boxes"][0]["upper"] == [None]


def test_free_weights_meet_a_constraint_with_a_probability():
    """Chebyshev gives 0.75, so the weight needs 0.4 for the threshold, and 0.45 for the constraint."""
    window = Box("window", (0, 9), lower=-2, upper=2)
    for threshold, level, weight in ((0.3, 1.2, 0.45), (0.6, 1.2, 0.8), (None, 1.0, 0.25)):
        problem = Problem(
            threshold=threshold,
            ambiguity=Ambiguity(0, 1),
            boxes=[window],
            constraints=[window.probability() + window.weight >= level],
            minimize=window.weight,
        )
        result = boxdro.solve(problem)
        assert result.objective == pytest.approx(weight, abs=1e-5)
        assert boxdro.verify(result)


def _assert_in_the_set(adversary, source, lattice, steps):
    """For a domain that is the unit cube."""
    masses = adversary.masses
    positions = adversary.positions
    assert adversary.charge < 1e-7
    assert masses.sum() == pytest.approx(1, abs=1e-14)
    assert (adversary.room_lower <= positions).all()
    assert (positions <= adversary.room_upper).all()

    whiten = np.linalg.inv(np.linalg.cholesky(source.covariance))
    white = (positions / steps - source.mean) @ whiten.T
    assert np.linalg.norm(masses @ white) <= np.sqrt(source.mean_radius) + 1e-12 + adversary.charge
    assert np.linalg.eigvalsh(white.T * masses @ white)[-1] <= source.covariance_scale + 1e-12

    for confidence in source.sets:
        lower = [lattice.position(axis, value) for axis, value in enumerate(confidence.lower)]
        upper = [lattice.position(axis, value) for axis, value in enumerate(confidence.upper)]
        mass = masses @ ((lower <= positions) & (positions <= upper)).all(axis=1)
        least = confidence.at_least or 0
        most = confidence.at_most or 1
        assert least - 1e-12 - adversary.charge <= mass <= most + 1e-12 + adversary.charge


@given(RANDOMS)
def test_an_adversary_lies_in_the_set_and_can_be_adopted_on_another_lattice(rng):
    problem, steps, model = on_a_random_problem(rng, lambda problem, steps: model_of(problem, steps=steps))
    boxes = rng.choice(list(truth.choices(problem, steps)))
    point = model.variables.point(boxes)
    bounds = model.bound_worst_case(0, point)
    adversary = bounds.brackets[0].adversary
    _assert_in_the_set(adversary, problem.ambiguity, model.variables.lattice, steps)

    finer = model_of(problem, steps=7 * steps)
    finer_point = finer.variables.point(boxes)
    adopted = finer.terms[0][0].adopt(adversary.masses, 7 * adversary.positions, finer_point, adversary.families)
    assert adopted.value(model.variables.weights(point)) == pytest.approx(bounds.upper, abs=1e-6)


@pytest.mark.parametrize(("model", "lipschitz"), [("exact", None), ("lipschitz", 0.0)])
def test_a_failed_or_lying_solver_proves_nothing_and_is_asked_again(model, lipschitz):
    problem = fixed(Ambiguity(0, 1), [(1, -2, 2)], domain=(-8, 8))
    robust = model_of(problem, model, lipschitz, steps=160)
    true = robust.bound_worst_case(0, NO_POINT)
    honest_attempts = robust.solver.attempts
    rng = np.random.default_rng(0)

    def lies(program, tolerance):
        for status in (BackendStatus.FAILED, BackendStatus.FAILED, BackendStatus.INFEASIBLE):
            x = rng.normal(size=len(program.cost))
            z = rng.random(len(program.offset))
            yield ConicSolution(status, x, z)

    def lies_at_first(program, tolerance):
        yield from lies(program, tolerance)
        yield from honest_attempts(program, tolerance)

    robust.solver.attempts = lies
    bounds = robust.bound_worst_case(0, NO_POINT)
    assert bounds.lower <= true.upper
    assert true.lower <= bounds.upper

    robust.solver.attempts = lies_at_first
    bounds = robust.bound_worst_case(0, NO_POINT)
    assert (bounds.lower, bounds.upper) == pytest.approx((true.lower, true.upper), abs=2e-7)


class _Counting(clock.Clock):
    """Stops after it has been looked at so many times."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def reached(self):
        self.looks -= 1
        return "interrupted" if self.looks < 0 else None


def _with_many_regions():
    rng = random.Random(1)
    sets = []
    for _ in range(6):
        lower = [rng.uniform(-2, 0.5) for _ in range(2)]
        upper = [rng.uniform(0.6, 3) for _ in range(2)]
        sets.append(Confidence(lower, upper, at_least=0.1))
    ambiguity = Ambiguity([0, 0], np.eye(2), confidence=sets)
    return Problem(threshold=0.5, domain=([-9, -9], [9, 9]), ambiguity=ambiguity, boxes=[Box("a")])


def test_every_phase_stops_with_the_clock_and_the_whole_domain_is_still_proved():
    problem = _with_many_regions()
    boxes = [ChosenBox("a", 1.0, (-3.0, -3.0), (3.0, 3.0))]

    def looks_used(looks):
        """None if the clock stops first."""
        counter = _Counting(looks)
        with clock.running(counter):
            model = model_of(problem)
            try:
                point = model.variables.point(boxes)
                assert model.prove(point, [model.bound_worst_case(0, point)])
                return looks - counter.looks
            except clock.Stopped:
                whole_domain = np.array([0.0, 1.0, 0.0, 1.0])
                with clock.grace():
                    proof = model.prove(whole_domain, None)
                fields = model.report(whole_domain, proof)
                assert fields["robust"]
                assert fields["worst_case"] == 1
                assert fields["atoms"]
                return None

    needed = looks_used(10**9)
    assert needed > 30
    stopped_runs = [looks_used(looks) for looks in range(0, needed, needed // 8)]
    assert stopped_runs[:8] == [None] * 8


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"domain": None}, "an unbounded domain"),
        ({"minimize": "window.volume"}, "a volume"),
        ({"constraints": ["P(window) <= 2"]}, "a probability in a constraint"),
        ({"minimize": "P(window)"}, "a probability in the objective"),
        (
            {"sources": {"other": example("confidence").ambiguity}, "constraints": ["other.P(window) >= 0"]},
            "named sources",
        ),
    ],
)
def test_the_papers_model_refuses_by_name_what_it_does_not_cover(tmp_path, changes, name):
    problem = dataclasses.replace(example("confidence"), **changes)
    with pytest.raises(InputError, match=name):
        boxdro.solve(problem, model="lipschitz", delta=0.1)
    with pytest.raises(InputError, match=name):
        boxdro.export(problem, tmp_path / "model.cbf", delta=0.1)
