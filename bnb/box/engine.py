"""Sets up the search of a box problem."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from boxdro.bnb.box.branching.rules import BOX_RULES, Widest
from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.evaluator import CandidateEvaluator
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.heuristics.descent import Descent
from boxdro.bnb.box.incumbent import BoxIncumbent
from boxdro.bnb.box.relaxation.envelope import EnvelopeRelaxation
from boxdro.bnb.box.report import report
from boxdro.bnb.box.termination import with_final_status
from boxdro.bnb.box.warm_start import BoxWarmStart
from boxdro.bnb.branching.rules import SHARED_RULES
from boxdro.bnb.engine import Capabilities
from boxdro.bnb.levers import BOX_LEVERS, lever_states
from boxdro.bnb.node_selection import BestBound
from boxdro.bnb.protocols import Relaxation
from boxdro.bnb.result import Result
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.compiled import compiling_beside
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.solver import ConicSolver

CAPABILITIES = Capabilities(
    {**BOX_RULES, **SHARED_RULES}, ("best-bound", "depth-first", "plunge"), ("envelope", "continuous"), BOX_LEVERS
)
COARSE_STEPS = 10
COARSE_NODES = 30
GRACE = 1.0  # seconds after a limit, for the answer's last SDPs


class BoxEngine:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        solver: ConicSolver,
        limits: SolveLimits,
        warm_start: BoxWarmStart | None = None,
    ) -> None:
        lattice = Lattice.of(problem, settings.steps, settings.delta, settings.continuous)
        variables = Variables(problem, lattice)
        self.incumbent = BoxIncumbent(variables, settings)
        model = RobustModel(variables, solver, settings.model, settings.lipschitz)
        self.domain = BoxDomain(CandidateEvaluator(model, self.incumbent, lever_states(BOX_LEVERS, settings)))
        self.relaxation: Relaxation = EnvelopeRelaxation(self.domain)
        if settings.relaxation == "continuous":
            from boxdro.bnb.box.relaxation.continuous import ContinuousRelaxation

            self.relaxation = ContinuousRelaxation(self.domain)
        self._solver, self._limits, self._warm_start = solver, limits, warm_start

    def start(self) -> None:
        """Takes over what an earlier solve or a short search on a coarse lattice has learned, or else descends."""
        domain = self.domain
        if not domain.variables.edges:
            return
        domain.evaluator.separator.seed()
        if self._warm_start and self._warm_start.origins:
            self._warm_start.deliver(domain)
        elif domain.levers["coarse-start"]:
            with contextlib.suppress(InputError):  # an unbounded domain has no steps
                self._coarse_search().deliver(domain)
        if domain.levers["descent"] and not self.incumbent.solution:
            descent = Descent(domain)
            descent.centre()
            if descent.pays():
                descent.descend()
            else:
                descent.shrink()

    def report(self, status: str) -> dict[str, Any]:
        if self._warm_start is not None:
            self._warm_start.collect(self.domain)
        with clock.grace(GRACE):
            if self.incumbent.solution is None and status not in ("infeasible", "optimal"):
                self._offer_the_domain()
        with clock.grace():
            return report(self.domain, status)

    def conclude(self, result: Result) -> Result:
        return with_final_status(result)

    def _offer_the_domain(self) -> None:
        """Rewarded boxes that fill the domain need no SDP for their proof."""
        evaluator, generator = self.domain.evaluator, CandidateGenerator(self.domain)
        point = generator.envelope(evaluator.ranges, generator.leanings(evaluator.ranges), self.domain.variables.lower)
        if np.isfinite(point).all() and (choice := generator.rounded(evaluator.ranges, point, np.inf)) is not None:
            with contextlib.suppress(clock.Stopped):
                if not evaluator.offer(choice, None):
                    evaluator.evaluate(choice)

    def _coarse_search(self) -> BoxWarmStart:
        variables, model, warm_start = self.domain.variables, self.domain.evaluator.model, BoxWarmStart()
        fine = [3 * COARSE_STEPS if variables.lattice.continuous else n or 0 for n in variables.lattice.steps]
        if max(fine) >= 3 * COARSE_STEPS:
            problem = variables.problem
            if model.margin:  # the exact model at this lattice's threshold stands in for the lipschitz one
                problem = dataclasses.replace(problem, threshold=variables.levels[0] + model.margin)
            settings = Settings(steps=[min(n, COARSE_STEPS) for n in fine])
            coarse = BoxEngine(problem, settings, self._solver, self._limits)
            plugins = Plugins(Widest(), BestBound())
            Search(coarse.domain, coarse.relaxation, coarse.incumbent, plugins, self._solver, self._limits).run(
                COARSE_NODES
            )
            warm_start.collect(coarse.domain)
        return warm_start


ENGINE = BoxEngine


def prepare(problem: Problem, settings: Settings) -> None:
    """Compiles the kernels, or loads them from disk, before the clock starts."""
    if not all(box.fixed for box in problem.boxes):
        Lattice.of(problem, settings.steps, settings.delta, settings.continuous)  # bad input need not wait
        _run_every_kernel(settings.model, settings.backend)


@contextlib.contextmanager
def _small_engine(model: str, backend: str) -> Iterator[BoxEngine]:
    problem = Problem(threshold=0.5, domain=(0, 1), ambiguity=Ambiguity(0.5, 0.01), boxes=[Box("box")])
    settings = Settings(steps=8, model=model, lipschitz=0 if model == "lipschitz" else None)
    with (
        contextlib.closing(open_solver(backend)) as solver,
        clock.running(limits := SolveLimits()),
        np.errstate(all="ignore"),
    ):
        yield BoxEngine(problem, settings, solver, limits)


def evaluate_once(model: str, backend: str) -> None:
    """Runs the kernels of an SDP and of its cuts."""
    with _small_engine(model, backend) as engine:
        engine.domain.evaluator.evaluate(np.array([3.0, 5.0]))


@functools.cache
def _run_every_kernel(model: str, backend: str) -> None:
    beside = compiling_beside(f"from {__name__} import rule_once; rule_once({model!r}, {backend!r})")
    with _small_engine(model, backend) as engine:
        domain, root, point = engine.domain, engine.domain.root(), np.array([3.0, 5.0])
        with beside:
            domain.propagate(root, np.inf)
            domain.pool.lowest(point, root.state.ranges, root.state.active)
            domain.evaluator.separator.mirror(root.state.ranges, root.state.solution.point)
            CandidateGenerator(domain).rounded(root.state.ranges, point, np.inf)
        domain.evaluator.evaluate(point)
