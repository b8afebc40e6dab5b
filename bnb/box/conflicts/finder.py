"""Finds a conflict by leaving constraints out, in short searches that share one allowance of time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from boxdro.bnb.box.branching.structure import StructureRule
from boxdro.bnb.box.conflicts.conditions import BoxCondition, conditions_of, subproblem
from boxdro.bnb.box.engine import BoxEngine
from boxdro.bnb.node_selection import BestBound
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.box.expressions import Expression
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.solver import ConicSolver

LEAST_SECONDS = 5.0  # for all searches together; they get as long as the solve itself took, if that is more
LONGEST_SHARE = 1 / 3  # of that allowance: what one search may take, so that a hard one leaves time for the others
SHORTFALL_GAP = 1e-3  # a shortfall is reported to three digits

_DIRECTIONS = {">=": (1,), "<=": (-1,), "==": (1, -1)}  # in which the left side of a relation may have to move


class SubproblemOutcome(NamedTuple):
    """The greatest gain lies between `attained`, which is proved, and `bound`."""

    status: str = "unknown"
    attained: float = -math.inf
    bound: float = math.inf
    has_ties: bool = False


@dataclass
class Conflict:
    """Conditions that cannot hold together."""

    conditions: list[BoxCondition]
    undecided: list[BoxCondition]  # without one of these, the rest may or may not hold; without any other, it can
    has_ties: bool = False  # whether some choices were too close to a level to tell


class Shortfall(NamedTuple):
    """The least that a condition is missed by, while others are kept, lies between `least` and `attained`."""

    direction: int  # 1 if its left side is too small, −1 if it is too large
    attained: float
    least: float
    is_settled: bool
    keeps_all: bool  # whether all other conditions are kept, or only those of the conflict


class _SubproblemLimits(SolveLimits):
    """Stops after some seconds, or with another clock. It counts on that one, which pauses while a kernel compiles."""

    def __init__(self, outer: SolveLimits, seconds: float) -> None:
        super().__init__()
        self._outer = outer
        self._end = outer.elapsed() + seconds

    def elapsed(self) -> float:
        return self._outer.elapsed()

    def remaining(self) -> float:
        own = max(0.0, self._end - self.elapsed())
        return min(own, self._outer.remaining())

    def reached(self) -> str | None:
        if self.remaining():
            return None
        return self._outer.reached() or "time_limit"


class ConflictFinder:
    """For a problem that has been found infeasible. Its searches call none of the user's plug-ins."""

    def __init__(self, problem: Problem, settings: Settings, solver: ConicSolver, limits: SolveLimits) -> None:
        self.conditions = conditions_of(problem)
        self._problem = problem
        self._settings = settings
        self._solver = solver
        allowance = max(LEAST_SECONDS, limits.elapsed())
        self._limits = _SubproblemLimits(limits, allowance)
        self._seconds_each = LONGEST_SHARE * allowance

    def conflict(self) -> Conflict:
        """Conditions are left out in groups, so that a few among thousands take few searches.

        Those with a probability go first, since a conflict among side constraints is the plainer one.
        """
        conflict = Conflict(list(self.conditions), undecided=[])
        robust = [condition for condition in self.conditions if condition.has_probability]
        plain = [condition for condition in self.conditions if not condition.has_probability]
        groups = [group for group in (plain, robust) if group]
        while groups:
            group = groups.pop()
            rest = _without(conflict.conditions, group)
            outcome = self._maximise(Expression(), rest) if rest else SubproblemOutcome(attained=0.0)
            if outcome.status == "infeasible":
                conflict.conditions = rest
                conflict.has_ties = outcome.has_ties
            elif len(group) > 1 and not self._limits.reached():
                middle = len(group) // 2
                groups += [group[:middle], group[middle:]]
            elif len(group) > 1 or outcome.attained == -math.inf:
                conflict.undecided += group
        return conflict

    def shortfall(self, condition: BoxCondition, conflict: Conflict) -> Shortfall | None:
        """With all other conditions kept, or else, if they conflict too, with the others of the conflict."""
        if condition.is_threshold and self._settings.model != "exact":
            return None
        link = condition.link
        for direction in _DIRECTIONS[link.relation]:
            slack = direction * (link.left - link.right)
            keeps_all = True
            outcome = self._maximise(slack, _without(self.conditions, [condition]))
            if outcome.attained == -math.inf and len(conflict.conditions) < len(self.conditions):
                keeps_all = False
                outcome = self._maximise(slack, _without(conflict.conditions, [condition]))
            if -math.inf < outcome.attained < 0:
                is_settled = outcome.status == "optimal"
                return Shortfall(direction, -outcome.attained, -outcome.bound, is_settled, keeps_all)
        return None

    def _maximise(self, gain: Expression, kept: Sequence[BoxCondition]) -> SubproblemOutcome:
        """Nothing is known if time is up, or if no problem can state the gain, as with a free weight's probability."""
        limits = _SubproblemLimits(self._limits, self._seconds_each)
        with clock.running(limits), contextlib.suppress(clock.Stopped, InputError):
            clock.check()
            return self._search(subproblem(self._problem, kept, gain), limits)
        return SubproblemOutcome()

    def _search(self, problem: Problem, limits: SolveLimits) -> SubproblemOutcome:
        given = self._settings
        has_threshold = problem.threshold is not None
        settings = Settings(
            steps=given.steps,
            delta=given.delta,
            continuous=given.continuous,
            model=given.model if has_threshold else "exact",
            lipschitz=given.lipschitz if has_threshold else None,
            gap=SHORTFALL_GAP,
        )
        engine = BoxEngine(problem, settings, self._solver, limits)
        plugins = Plugins(StructureRule(), BestBound())
        search = Search(engine.domain, engine.relaxation, engine.incumbent, plugins, self._solver, limits)
        with contextlib.suppress(clock.Stopped):
            engine.start()
        status = search.run()
        has_ties = engine.domain.evaluator.tie_count > 0
        return SubproblemOutcome(status, -engine.incumbent.value, -search.bound(), has_ties)


def _without(conditions: Sequence[BoxCondition], group: Sequence[BoxCondition]) -> list[BoxCondition]:
    left_out = set(group)
    return [condition for condition in conditions if condition not in left_out]
