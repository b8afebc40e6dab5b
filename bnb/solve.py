"""One solve from start to end: the engine, the plug-ins, the search and its result."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from boxdro.bnb.compile_pauses import paused_while_compiling
from boxdro.bnb.engine import Capabilities, Engine
from boxdro.bnb.levers import WITH_OPTIONS
from boxdro.bnb.node_selection import SELECTORS
from boxdro.bnb.plugins import loading as plugins
from boxdro.bnb.plugins.trace import TraceWriter
from boxdro.bnb.result import Result
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import check_writable
from boxdro.relaxations.conic.backends import open_solver

if TYPE_CHECKING:
    from boxdro.bnb.box.warm_start import BoxWarmStart
    from boxdro.problems.misdp.model import Misdp

SET_UP_GRACE = 0.5  # seconds past a stop for loading, and for setting up, so that a small problem gets a first answer


def _kind(problem: Problem | Misdp) -> Any:
    """The module of the problem's engine."""
    if isinstance(problem, Problem):
        from boxdro.bnb.box import engine as box_engine

        return box_engine
    from boxdro.bnb.misdp import engine

    return engine


def capabilities_of(problem: Problem | Misdp) -> Capabilities:
    return _kind(problem).CAPABILITIES


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def with_defaults(settings: Settings, capabilities: Capabilities) -> Settings:
    if (relaxation := settings.relaxation or capabilities.relaxation[0]) not in capabilities.relaxation:
        raise InputError(
            f"relaxation: {relaxation!r} does not apply here; {suggestion(str(relaxation), capabilities.relaxation)}"
        )
    for lever in settings.without:
        if lever not in capabilities.lever_names:
            hint = suggestion(lever, [known.name for known in capabilities.levers])
            raise InputError(f"without: {lever!r} is no lever here; {hint}")
    branching = next(iter(capabilities.branching)) if settings.branching is None else settings.branching
    selection = capabilities.selection[0] if settings.selection is None else settings.selection
    return dataclasses.replace(settings, relaxation=relaxation, branching=branching, selection=selection)


def load_plugins(settings: Settings, capabilities: Capabilities) -> Plugins:
    return Plugins(
        plugins.load("branching", settings.branching, capabilities.branching),
        plugins.load("selection", settings.selection, SELECTORS),
        [plugins.load("propagators", item, {}) for item in settings.propagators],
        [plugins.load("observers", item, {}) for item in settings.observers],
    )


def solve(
    problem: Problem | Misdp, settings: Settings, warm_start: BoxWarmStart | None = None, loading: float = 0.0
) -> Result:
    """A handover brings what earlier solves of similar box problems have learned, and takes on what this one does.

    The seconds that went into `loading` the problem count against the time limit.
    """
    kind = _kind(problem)
    settings = with_defaults(settings, kind.CAPABILITIES)
    chosen = load_plugins(settings, kind.CAPABILITIES)
    if settings.trace is not None:
        check_writable(settings.trace)
    with contextlib.ExitStack() as stack:
        solver = stack.enter_context(contextlib.closing(open_solver(settings.backend)))
        limits = SolveLimits()
        try:
            kind.prepare(problem, settings)
            stack.enter_context(_thread_pools().limit(limits=1))
            stack.enter_context(np.errstate(all="ignore"))  # infinite ranges are ordinary, and every answer is checked
            limits = SolveLimits(None if settings.time_limit is None else max(0.0, settings.time_limit - loading))
            stack.enter_context(limits.catching_interrupts())
            stack.enter_context(paused_while_compiling(limits))
            if settings.trace is not None:
                writer = stack.enter_context(contextlib.closing(TraceWriter(settings.trace)))
                chosen = dataclasses.replace(chosen, observers=[writer, *chosen.observers])
            with clock.grace(SET_UP_GRACE):
                engine: Engine = kind.ENGINE(problem, settings, solver, limits, *([warm_start] if warm_start else []))
        except (clock.Stopped, KeyboardInterrupt) as stop:
            result = unstarted(stop, settings, problem, limits.elapsed())
            return dataclasses.replace(result, backend=solver.name, sdp_solves=solver.solves)
        search = Search(engine.domain, engine.relaxation, engine.incumbent, chosen, solver, limits, seed=settings.seed)
        try:
            with contextlib.suppress(clock.Stopped):
                engine.start()
        except KeyboardInterrupt:
            limits.interrupted = True
        started = limits.elapsed()
        status = search.run(settings.node_limit)
        fields = engine.report(status)
        if not isinstance(problem, Problem) and problem.auxiliary and fields.get("x"):
            fields["x"] = fields["x"][: -problem.auxiliary]
        times = {"loading": loading} if loading else {}
        times |= {"start": started, **search.seconds, "sdp": solver.seconds}
        result = Result(
            status=status,
            objective=None if status == "unbounded" else search.signed(engine.incumbent.value),
            bound=search.signed(search.bound()),
            gap=search.gap(),
            nodes=search.nodes,
            sdp_solves=solver.solves,
            seconds=limits.elapsed(),
            backend=solver.name,
            settings=_recorded(settings, isinstance(problem, Problem)) | fields.pop("settings"),
            statistics={"seconds": times, "fates": dict(search.fates)},
            **fields,
        )
        return engine.conclude(result)


def unstarted(stop: BaseException, settings: Settings, problem: Problem | Misdp | None, seconds: float) -> Result:
    """The result of a solve that the clock or Ctrl-C has stopped before its search, or before it had a problem."""
    boxes = problem if isinstance(problem, Problem) else None
    return Result(
        status=stop.status if isinstance(stop, clock.Stopped) else "interrupted",
        objective=None,
        bound=None,
        gap=None,
        nodes=0,
        sdp_solves=0,
        seconds=seconds,
        backend=settings.backend,
        message="stopped while the " + ("file was being read" if problem is None else "search was being set up"),
        problem=boxes,
        settings=_recorded(settings, boxes is not None)
        | {"gap": None if settings.gap is None else float(settings.gap)},
        statistics={"seconds": {"loading" if problem is None else "start": seconds}, "fates": {}},
    )


def _recorded(settings: Settings, boxes: bool) -> dict[str, Any]:
    """The settings as plain values. The engine adds those that it works out."""
    time_limit, node_limit = settings.time_limit, settings.node_limit
    lattice = {
        "model": settings.model,
        "steps": None,
        "delta": None,
        "continuous": bool(settings.continuous),
        "lipschitz": None,
    }
    return (lattice if boxes else {}) | {
        "relaxation": settings.relaxation,
        "branching": None if settings.branching is None else plugins.name_of(settings.branching),
        "selection": None if settings.selection is None else plugins.name_of(settings.selection),
        "propagators": [plugins.name_of(item) for item in settings.propagators],
        "time_limit": None if time_limit in (None, float("inf")) else float(time_limit or 0),
        "node_limit": None if node_limit is None else int(node_limit),
        "abs_gap": None if settings.abs_gap is None else float(settings.abs_gap),
        "seed": int(settings.seed),
        **{str(lever.option): lever.is_on(settings) for lever in WITH_OPTIONS},
        "without": list(settings.without),
    }
