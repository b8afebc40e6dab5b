"""What a result records of its settings, and the result of a solve that never reached its search."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from boxdro.bnb.levers import WITH_OPTIONS
from boxdro.bnb.plugins.loading import name_of
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.problems import clock
from boxdro.problems.box.problem import Problem

if TYPE_CHECKING:
    from boxdro.problems.misdp.model import Misdp


def unstarted(stop: BaseException, settings: Settings, problem: Problem | Misdp | None, seconds: float) -> Result:
    """The result of a solve that the clock or Ctrl-C has stopped before its search, or before it had a problem."""
    if problem is None:
        phase = "loading"
        message = "stopped while the file was being read"
    else:
        phase = "start"
        message = "stopped while the search was being set up"
    box_problem = problem if isinstance(problem, Problem) else None
    recorded = recorded_settings(settings, is_box_problem=box_problem is not None)
    recorded["gap"] = _float_or_none(settings.gap)
    result = Result(
        status=stop.status if isinstance(stop, clock.Stopped) else "interrupted",
        objective=None,
        bound=None,
        gap=None,
        nodes=0,
        sdp_solves=0,
        seconds=seconds,
        backend=settings.backend,
        message=message,
        problem=box_problem,
        settings=recorded,
        statistics={"seconds": {phase: seconds}, "fates": {}, "rule_calls": 0},
    )
    if settings.proof is None:
        return result

    from boxdro.bnb.proving.prove import without_proof

    return without_proof(result, "the search has not begun")


def recorded_settings(settings: Settings, is_box_problem: bool) -> dict[str, Any]:
    """The settings as plain values. The engine adds those that it works out."""
    recorded: dict[str, Any] = {}
    if is_box_problem:
        recorded["model"] = settings.model
        recorded["steps"] = None
        recorded["delta"] = None
        recorded["continuous"] = bool(settings.continuous)
        recorded["lipschitz"] = None
    recorded["relaxation"] = settings.relaxation
    recorded["branching"] = None if settings.branching is None else name_of(settings.branching)
    recorded["selection"] = None if settings.selection is None else name_of(settings.selection)
    recorded["propagators"] = [name_of(propagator) for propagator in settings.propagators]
    recorded["time_limit"] = None if settings.time_limit == math.inf else _float_or_none(settings.time_limit)
    recorded["node_limit"] = None if settings.node_limit is None else int(settings.node_limit)
    recorded["abs_gap"] = _float_or_none(settings.abs_gap)
    if settings.cutoff is not None:
        recorded["cutoff"] = float(settings.cutoff)
    recorded["seed"] = int(settings.seed)
    for lever in WITH_OPTIONS:
        recorded[str(lever.option)] = lever.is_on(settings)
    recorded["without"] = list(settings.without)
    return recorded


def _float_or_none(value: float | None) -> float | None:
    return None if value is None else float(value)
