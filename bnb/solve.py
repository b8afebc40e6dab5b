"""One solve from start to end: the engine, the plug-ins, the search and its result."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import importlib
import math
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from boxdro.bnb.compile_pauses import paused_while_compiling
from boxdro.bnb.cutoff import result_under_cutoff, status_under_cutoff
from boxdro.bnb.engine import Capabilities, Engine
from boxdro.bnb.node_selection import SELECTORS
from boxdro.bnb.plugins.loading import load_plugin
from boxdro.bnb.plugins.parameters import split_parameters
from boxdro.bnb.plugins.trace import TraceWriter
from boxdro.bnb.protocols import Observer
from boxdro.bnb.records import recorded_settings, unstarted
from boxdro.bnb.result import Result, read_start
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

UNUSED_START = "the start is not used"
PROOF_SHARE = 0.5  # of a time limit: what the search leaves to its proof
SET_UP_GRACE = 0.5  # seconds past a stop for loading, and for setting up, so that a small problem gets a first answer


def _engine_module(problem: Problem | Misdp) -> Any:
    """The module of the problem's engine, with its CAPABILITIES, its ENGINE and `prepare`. The other is not loaded."""
    if isinstance(problem, Problem):
        from boxdro.bnb.box import engine as box_engine

        return box_engine
    from boxdro.bnb.misdp import engine as misdp_engine

    return misdp_engine


def _start_of(problem: Problem | Misdp, given: Any) -> Any:
    """The user's start in the form for the problem's engine, or None."""
    if given is None:
        return None
    if isinstance(problem, Problem):
        from boxdro.bnb.box.start import BoxStart

        return BoxStart(problem, read_start(given))
    from boxdro.bnb.misdp.start import MisdpStart

    return MisdpStart(problem, read_start(given))


def capabilities_of(problem: Problem | Misdp) -> Capabilities:
    return _engine_module(problem).CAPABILITIES


def is_built_in_rule(branching: Any, problem: Problem | Misdp) -> bool:
    if not isinstance(branching, str):
        return branching is None
    name, _ = split_parameters(branching)
    return name in capabilities_of(problem).branching


def start_warning(result: Result) -> str | None:
    """What to tell the user if their start has given no incumbent."""
    reason = result.statistics.get("start", {}).get("reason")
    return f"{UNUSED_START}: {reason}" if reason else None


@functools.cache
def _thread_pools() -> Any:
    """The controller knows only the libraries that are loaded by now, and SciPy has a BLAS of its own."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        importlib.import_module("scipy.linalg")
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
    staged = StagedSolve(problem, settings, loading, source)
    with contextlib.closing(staged), contextlib.ExitStack() as running:
        stopped = staged.start(running, warm_start)
        if stopped is not None:
            return stopped
        status = staged.search.run(settings.node_limit)
        return staged.finish(status, proof_observers, names_conflict)


class StagedSolve:
    """The stages of a solve: `start`, then its `search`, then `finish`. Between two spells of `running` it rests."""

    def __init__(self, problem: Problem | Misdp, settings: Settings, loading: float, source: PathLike | None) -> None:
        self._problem = problem
        self._loading = loading
        self._source = source
        self._module = _engine_module(problem)
        self._settings = with_defaults(settings, self._module.CAPABILITIES)
        self._plugins = load_plugins(self._settings, self._module.CAPABILITIES)
        _check_outputs(self._settings, source)
        self._users_start = _start_of(problem, settings.start)
        self._start_record: dict[str, Any] = {
            "objective": None,
            "reason": "the solve was stopped before it was checked",
        }
        self._resources = contextlib.ExitStack()
        self._solver = self._resources.enter_context(contextlib.closing(open_solver(settings.backend)))
        self._limits = SolveLimits()  # for Ctrl-C during compilation, which comes before the real clock starts
        self._seconds_run = 0.0
        self._start_seconds = 0.0
        self._engine: Engine
        self.search: Search

    def start(self, running: contextlib.ExitStack, warm_start: BoxWarmStart | None = None) -> Result | None:
        """Sets up the search, and leaves the solve running on the given stack. Returns a result if it was stopped."""
        settings = self._settings
        plugins = self._plugins
        warm_start_option = {"warm_start": warm_start} if warm_start else {}
        try:
            self._module.prepare(self._problem, settings)
            self._limits = _limits_of(settings, self._loading)
            running.enter_context(self.running())
            if settings.trace is not None:
                writer = self._resources.enter_context(contextlib.closing(TraceWriter(settings.trace)))
                plugins = dataclasses.replace(plugins, observers=[writer, *plugins.observers])
            with clock.grace(SET_UP_GRACE):
                engine = self._module.ENGINE(self._problem, settings, self._solver, self._limits, **warm_start_option)
        except (clock.Stopped, KeyboardInterrupt) as stop:
            result = unstarted(stop, settings, self._problem, self._limits.elapsed())
            return dataclasses.replace(result, backend=self._solver.name, sdp_solves=self._solver.solves)

        self._engine = engine
        if settings.cutoff is not None:
            engine.incumbent.want(self._problem.sense * float(settings.cutoff))
        self.search = Search(
            engine.domain, engine.relaxation, engine.incumbent, plugins, self._solver, self._limits, seed=settings.seed
        )
        try:
            with contextlib.suppress(clock.Stopped):
                self._offer_users_start()
                engine.start()
        except KeyboardInterrupt:
            self._limits.interrupted = True
        self._start_seconds = self._limits.elapsed()
        return None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """All that holds while a solve works: one thread, NumPy's silence, the clock and Ctrl-C."""
        limits = self._limits
        with (
            _thread_pools().limit(limits=1),
            np.errstate(all="ignore"),  # infinite ranges are ordinary, and every answer is checked
            limits.catching_interrupts(),
            paused_while_compiling(limits),
        ):
            rest = limits.elapsed() - self._seconds_run
            limits.start += rest
            limits.deadline += rest
            try:
                yield
            finally:
                self._seconds_run = limits.elapsed()

    def finish(self, status: str, proof_observers: Sequence[Observer] = (), names_conflict: bool = False) -> Result:
        """The result of a search that has ended with this status. The solve must be running."""
        problem = self._problem
        settings = self._settings
        result = self._result(status)
        if names_conflict and result.status == "infeasible" and isinstance(problem, Problem):
            from boxdro.bnb.box.conflicts.message import with_conflict

            result = with_conflict(result, problem, settings, self._solver, self._limits)
        if settings.proof is None:
            return result

        from boxdro.bnb.proving.prove import Prover

        return Prover(problem, self._source, settings, self._solver, self._limits, proof_observers).with_proof(result)

    def close(self) -> None:
        self._resources.close()

    def _offer_users_start(self) -> None:
        if self._users_start is None:
            return
        with clock.grace(SET_UP_GRACE):
            reason = self._users_start.offer(self._engine, self.search)
        self._start_record = {"objective": self.search.signed(self._engine.incumbent.value), "reason": reason}

    def _result(self, status: str) -> Result:
        cutoff = self._settings.cutoff
        if cutoff is None:
            return self._engine_result(status)
        incumbent = self._engine.incumbent
        status = status_under_cutoff(status, incumbent, self.search.bound())
        return result_under_cutoff(self._engine_result(status), status, incumbent, float(cutoff))

    def _engine_result(self, status: str) -> Result:
        engine = self._engine
        search = self.search
        solver = self._solver
        fields = engine.report(status)
        is_box_problem = isinstance(self._problem, Problem)
        recorded = recorded_settings(self._settings, is_box_problem) | fields.pop("settings")
        seconds = {"loading": self._loading} if self._loading else {}
        seconds |= {"start": self._start_seconds, **search.seconds, "sdp": solver.seconds}
        statistics = {"seconds": seconds, "fates": dict(search.fates), "rule_calls": search.rule_calls}
        if self._users_start is not None:
            statistics["start"] = self._start_record
        result = Result(
            status=status,
            objective=None if status == "unbounded" else search.signed(engine.incumbent.value),
            bound=search.signed(search.bound()),
            gap=search.gap(),
            nodes=search.nodes,
            sdp_solves=solver.solves,
            seconds=self._limits.elapsed(),
            backend=solver.name,
            settings=recorded,
            statistics=statistics,
            **fields,
        )
        return engine.conclude(result)


def _check_outputs(settings: Settings, source: PathLike | None) -> None:
    for path in (settings.trace, settings.proof):
        if path is not None:
            check_writable(path)
    if settings.proof is None:
        return
    for path, noun in ((source, "problem"), (settings.trace, "trace")):
        if path is not None and os.path.realpath(path) == os.path.realpath(settings.proof):
            raise InputError(f"proof: {settings.proof} would replace the {noun}")


def _limits_of(settings: Settings, loading: float) -> SolveLimits:
    seconds_left = math.inf
    if settings.time_limit is not None:
        seconds_left = max(0.0, settings.time_limit - loading)
    limits = SolveLimits(seconds_left)
    if settings.proof is not None:
        limits.hold_back(PROOF_SHARE * seconds_left)
    return limits
