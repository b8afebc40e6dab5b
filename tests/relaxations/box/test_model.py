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

TWO = {"old": Ambiguity(0, 1), "new": Ambiguity(1, 0.25)}


@given(RANDOMS)
def test_each_requirement_gets_the_sum_of_its_worst_cases(rng):
    general = random_general(rng)
    boxes = rng.choice(list(general.choices()))
    found, sign = boxdro.evaluate(with_boxes(general.problem, boxes)), -1 if general.flipped else 1
    for demand, stated in zip(general.demands, found.requirements, strict=False):
        value = general.value(demand, boxes)
        assert sign * (stated.worst_case - stated.limit) == pytest.approx(value - demand.level, abs=2e-5)
        assert stated.robust == (value > demand.level) or abs(value - demand.level) < 2e-5
        assert list(stated.adversaries) == [f"s{index}" for index, row in enumerate(demand.coefficients) if row.any()]
        assert all(stated.adversaries.values()) and stated.robust == bool(stated.certificate)
    if general.gain:
        assert -sign * found.requirements[-1].worst_case == pytest.approx(general.value(general.gain, boxes), abs=2e-5)
    assert found.robust == all(stated.robust for stated in found.requirements) == (found.message is None)


def test_a_tie_between_two_sources_is_proved():
    window = Box("window", lower=-2, upper=2)
    for level, robust in ((1.55, True), (1.55 + 1e-12, False)):
        sources = {"old": Ambiguity(0, 1), "new": Ambiguity(1.5, 0.0625)}
        problem = Problem(sources=sources, boxes=[window], constraints=[f"old.P(window) + new.P(window) >= {level}"])
        assert boxdro.evaluate(problem).robust == robust


def test_a_missed_constraint_is_named_as_it_was_written():
    problem = Problem(sources=TWO, boxes=[Box("tail", lower=2, upper=np.inf)], constraints=["old.P(tail) <= 0.1"])
    found = boxdro.evaluate(problem)
    assert (found.worst_case, found.requirements[0].relation) == (pytest.approx(0.2), "<=")
    assert found.message == "their exact worst case in 'old.P(tail) <= 0.1' is 0.2, above the limit 0.1"
    assert found.to_dict()["boxes"][0]["upper"] == [None]


def test_free_weights_meet_a_constraint_with_a_probability():
    """Chebyshev gives 0.75, so the weight needs 0.4 for the threshold, and 0.45 for the constraint."""
    window = Box("window", (0, 9), lower=-2, upper=2)
    for threshold, level, weight in ((0.3, 1.2, 0.45), (0.6, 1.2, 0.8), (None, 1.0, 0.25)):
        constraints = [window.probability() + window.weight >= level]
        given = {"ambiguity": Ambiguity(0, 1), "boxes": [window], "minimize": window.weight}
        result = boxdro.solve(Problem(threshold=threshold, constraints=constraints, **given))
        assert result.objective == pytest.approx(weight, abs=1e-5) and boxdro.verify(result)


@given(RANDOMS)
def test_an_adversary_lies_in_the_set_and_can_be_adopted_on_another_lattice(rng):
    problem, steps, model = on_a_random_problem(rng, lambda problem, steps: model_of(problem, steps=steps))
    point = model.variables.point(boxes := rng.choice(list(truth.choices(problem, steps))))
    found, source, lattice = model.bound_worst_case(0, point), problem.ambiguity, model.variables.lattice
    masses, positions = (adversary := found.brackets[0].adversary).masses, adversary.positions
    white = (positions / steps - source.mean) @ np.linalg.inv(np.linalg.cholesky(source.covariance)).T
    assert adversary.charge < 1e-7 and masses.sum() == pytest.approx(1, abs=1e-14)
    assert np.linalg.norm(masses @ white) <= np.sqrt(source.mean_radius) + 1e-12 + adversary.charge
    assert np.linalg.eigvalsh(white.T * masses @ white)[-1] <= source.covariance_scale + 1e-12
    assert (adversary.room_lower <= positions).all() and (positions <= adversary.room_upper).all()
    for item in source.sets:
        low, high = ([lattice.position(*pair) for pair in enumerate(side)] for side in (item.lower, item.upper))
        total = masses @ ((low <= positions) & (positions <= high)).all(axis=1)
        assert (
            (item.at_least or 0) - 1e-12 - adversary.charge <= total <= (item.at_most or 1) + 1e-12 + adversary.charge
        )
    finer = model_of(problem, steps=7 * steps)
    adopted = finer.terms[0][0].adopt(masses, 7 * positions, finer.variables.point(boxes), adversary.groups)
    assert adopted.value(model.variables.weights(point)) == pytest.approx(found.upper, abs=1e-6)


@pytest.mark.parametrize(("model", "lipschitz"), [("exact", None), ("lipschitz", 0.0)])
def test_a_failed_or_lying_solver_proves_nothing_and_is_asked_again(model, lipschitz):
    robust = model_of(fixed(Ambiguity(0, 1), [(1, -2, 2)], (-8, 8)), model, lipschitz, steps=160)
    true, attempts, rng = robust.bound_worst_case(0, NO_POINT), robust.solver.attempts, np.random.default_rng(0)

    def lies(program, tolerance):
        for claim in (BackendStatus.FAILED, BackendStatus.FAILED, BackendStatus.INFEASIBLE):
            yield ConicSolution(claim, rng.normal(size=len(program.cost)), rng.random(len(program.offset)))

    robust.solver.attempts = lies
    found = robust.bound_worst_case(0, NO_POINT)
    assert found.lower <= true.upper and true.lower <= found.upper
    robust.solver.attempts = lambda *given: (answer for ask in (lies, attempts) for answer in ask(*given))
    found = robust.bound_worst_case(0, NO_POINT)
    assert (found.lower, found.upper) == pytest.approx((true.lower, true.upper), abs=2e-7)


class _Counting(clock.Clock):
    """Stops after it has been looked at so many times."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def reached(self):
        self.looks -= 1
        return "interrupted" if self.looks < 0 else None


def _crowded():
    rng = random.Random(1)
    corners = [[[rng.uniform(*ends) for _ in range(2)] for ends in ((-2, 0.5), (0.6, 3))] for _ in range(6)]
    ambiguity = Ambiguity([0, 0], np.eye(2), confidence=[Confidence(*box, at_least=0.1) for box in corners])
    return Problem(threshold=0.5, domain=([-9, -9], [9, 9]), ambiguity=ambiguity, boxes=[Box("a")])


def test_every_phase_stops_with_the_clock_and_the_whole_domain_is_still_proved():
    problem, box = _crowded(), [ChosenBox("a", 1.0, (-3.0, -3.0), (3.0, 3.0))]

    def work(looks):
        with clock.running(counter := _Counting(looks)):
            model = model_of(problem)
            try:
                point = model.variables.point(box)
                assert model.prove(point, [model.bound_worst_case(0, point)])
                return looks - counter.looks
            except clock.Stopped:
                point = np.array([0.0, 1.0, 0.0, 1.0])
                with clock.grace():
                    proof = model.prove(point, None)
                fields = model.report(point, proof)
                assert fields["robust"] and fields["worst_case"] == 1 and fields["atoms"]
                return None

    needed = work(10**9)
    assert needed > 30 and [work(looks) for looks in range(0, needed, needed // 8)][:8] == [None] * 8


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
