"""One solve from start to end: the engine, the plug-ins, the search and its result."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from boxdro.bnb.compile_pauses import paused_while_compiling
from boxdro.bnb.engine import Capabilities, Engine
from boxdro.bnb.levers import WITH_OPTIONS
from boxdro.bnb.node_selection import SELECTORS
from boxdro.bnb.plugins.loading import load_plugin, name_of
from boxdro.bnb.plugins.trace import TraceWriter
from boxdro.bnb.protocols import Observer
from boxdro.bnb.result import Result
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import PathLike, check_writable
from boxdro.relaxations.conic.backends import open_solver

if TYPE_CHECKING:
    from boxdro.bnb.box.warm_start import BoxWarmStart
    from boxdro.problems.misdp.model import Misdp

PROOF_SHARE = 0.5  # of a time limit: what the search leaves to its proof
SET_UP_GRACE = 0.5  # seconds past a stop for loading, and for setting up, so that a small problem gets a first answer


def _engine_module(problem: Problem | Misdp) -> Any:
    """The module of the problem's engine, with its CAPABILITIES, its ENGINE and `prepare`. The other is not loaded."""
    if isinstance(problem, Problem):
        from boxdro.bnb.box import engine as box_engine

        return box_engine
    from boxdro.bnb.misdp import engine as misdp_engine

    return misdp_engine


def capabilities_of(problem: Problem | Misdp) -> Capabilities:
    return _engine_module(problem).CAPABILITIES


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def with_defaults(settings: Settings, capabilities: Capabilities) -> Settings:
    """The settings with an engine's default rule, selector and relaxation. Refuses names that do not apply to it."""
    relaxation = settings.relaxation or capabilities.relaxation[0]
    if relaxation not in capabilities.relaxation:
        hint = suggestion(str(relaxation), capabilities.relaxation)
        raise InputError(f"relaxation: {relaxation!r} does not apply here; {hint}")
    for name in settings.without:
        if name not in capabilities.lever_names:
            hint = suggestion(name, [lever.name for lever in capabilities.levers])
            raise InputError(f"without: {name!r} is no lever here; {hint}")
    branching = next(iter(capabilities.branching)) if settings.branching is None else settings.branching
    selection = capabilities.selection[0] if settings.selection is None else settings.selection
    return dataclasses.replace(settings, relaxation=relaxation, branching=branching, selection=selection)


def load_plugins(settings: Settings, capabilities: Capabilities) -> Plugins:
    return Plugins(
        branching=load_plugin("branching", settings.branching, capabilities.branching),
        selector=load_plugin("selection", settings.selection, SELECTORS),
        propagators=[load_plugin("propagators", propagator, {}) for propagator in settings.propagators],
        observers=[load_plugin("observers", observer, {}) for observer in settings.observers],
    )


def solve(
    problem: Problem | Misdp,
    settings: Settings,
    warm_start: BoxWarmStart | None = None,
    loading: float = 0.0,
    *,
    source: PathLike | None = None,
    proof_observers: Sequence[Observer] = (),
    names_conflict: bool = False,
) -> Result:
    """A warm start brings what earlier solves of similar box problems have learned, and takes on what this one does.

    The seconds that went into `loading` the problem count against the time limit. A proof takes a MISDP's decimals
    from its `source` file, and shows its progress to the `proof_observers`. Naming the conflict of an infeasible box
    problem takes further searches, so it has to be asked for.
    """
    module = _engine_module(problem)
    settings = with_defaults(settings, module.CAPABILITIES)
    plugins = load_plugins(settings, module.CAPABILITIES)
    _check_outputs(settings, source)
    warm_start_option = {"warm_start": warm_start} if warm_start else {}

    with contextlib.ExitStack() as stack:
        solver = stack.enter_context(contextlib.closing(open_solver(settings.backend)))
        limits = SolveLimits()  # for Ctrl-C during compilation, which comes before the real clock starts
        try:
            module.prepare(problem, settings)
            limits = _start_clock(stack, settings, loading)
            if settings.trace is not None:
                writer = stack.enter_context(contextlib.closing(TraceWriter(settings.trace)))
                plugins = dataclasses.replace(plugins, observers=[writer, *plugins.observers])
            with clock.grace(SET_UP_GRACE):
                engine: Engine = module.ENGINE(problem, settings, solver, limits, **warm_start_option)
        except (clock.Stopped, KeyboardInterrupt) as stop:
            result = unstarted(stop, settings, problem, limits.elapsed())
            return dataclasses.replace(result, backend=solver.name, sdp_solves=solver.solves)
        search = Search(engine.domain, engine.relaxation, engine.incumbent, plugins, solver, limits, seed=settings.seed)
        result = _run(engine, search, settings, problem, loading)
        if names_conflict and result.status == "infeasible" and isinstance(problem, Problem):
            from boxdro.bnb.box.conflicts.message import with_conflict

            result = with_conflict(result, problem, settings, solver, limits)
        if settings.proof is None:
            return result

        from boxdro.bnb.proving.prove import Prover

        return Prover(problem, source, settings, solver, limits, proof_observers).with_proof(result)


def _check_outputs(settings: Settings, source: PathLike | None) -> None:
    for path in (settings.trace, settings.proof):
        if path is not None:
            check_writable(path)
    if settings.proof is None:
        return
    for path, noun in ((source, "problem"), (settings.trace, "trace")):
        if path is not None and os.path.realpath(path) == os.path.realpath(settings.proof):
            raise InputError(f"proof: {settings.proof} would replace the {noun}")


def _start_clock(stack: contextlib.ExitStack, settings: Settings, loading: float) -> SolveLimits:
    """Sets up all that lasts as long as a solve: one thread, NumPy's silence, the clock and Ctrl-C."""
    stack.enter_context(_thread_pools().limit(limits=1))
    stack.enter_context(np.errstate(all="ignore"))  # infinite ranges are ordinary, and every answer is checked
    seconds_left = math.inf
    if settings.time_limit is not None:
        seconds_left = max(0.0, settings.time_limit - loading)
    limits = SolveLimits(seconds_left)
    if settings.proof is not None:
        limits.hold_back(PROOF_SHARE * seconds_left)
    stack.enter_context(limits.catching_interrupts())
    stack.enter_context(paused_while_compiling(limits))
    return limits


def _run(engine: Engine, search: Search, settings: Settings, problem: Problem | Misdp, loading: float) -> Result:
    limits = search.limits
    solver = search.solver
    try:
        with contextlib.suppress(clock.Stopped):
            engine.start()
    except KeyboardInterrupt:
        limits.interrupted = True
    start_seconds = limits.elapsed()
    status = search.run(settings.node_limit)

    fields = engine.report(status)
    recorded_settings = _recorded(settings, is_box_problem=isinstance(problem, Problem)) | fields.pop("settings")
    seconds = {"loading": loading} if loading else {}
    seconds |= {"start": start_seconds, **search.seconds, "sdp": solver.seconds}
    result = Result(
        status=status,
        objective=None if status == "unbounded" else search.signed(engine.incumbent.value),
        bound=search.signed(search.bound()),
        gap=search.gap(),
        nodes=search.nodes,
        sdp_solves=solver.solves,
        seconds=limits.elapsed(),
        backend=solver.name,
        settings=recorded_settings,
        statistics={"seconds": seconds, "fates": dict(search.fates)},
        **fields,
    )
    return engine.conclude(result)


def unstarted(stop: BaseException, settings: Settings, problem: Problem | Misdp | None, seconds: float) -> Result:
    """The result of a solve that the clock or Ctrl-C has stopped before its search, or before it had a problem."""
    if problem is None:
        phase = "loading"
        message = "stopped while the file was being read"
    else:
        phase = "start"
        message = "stopped while the search was being set up"
    box_problem = problem if isinstance(problem, Problem) else None
    recorded_settings = _recorded(settings, is_box_problem=box_problem is not None)
    recorded_settings["gap"] = _float_or_none(settings.gap)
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
        settings=recorded_settings,
        statistics={"seconds": {phase: seconds}, "fates": {}},
    )
    if settings.proof is None:
        return result

    from boxdro.bnb.proving.prove import without_proof

    return without_proof(result, "the search has not begun")


def _recorded(settings: Settings, is_box_problem: bool) -> dict[str, Any]:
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
    recorded["seed"] = int(settings.seed)
    for lever in WITH_OPTIONS:
        recorded[str(lever.option)] = lever.is_on(settings)
    recorded["without"] = list(settings.without)
    return recorded


def _float_or_none(value: float | None) -> float | None:
    return None if value is None else float(value)
