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
from boxdro.bnb.box.report import result_fields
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
from boxdro.relaxations.compiled import compiling_beside, seldom_collecting
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.solver import ConicSolver

CAPABILITIES = Capabilities(
    branching={**BOX_RULES, **SHARED_RULES},
    selection=("best-bound", "depth-first", "plunge"),
    relaxation=("envelope", "continuous"),
    levers=BOX_LEVERS,
)
COARSE_STEPS = 10  # on each axis, for the lever `coarse-start`
COARSE_NODES = 30  # the node limit of that search
LEAST_FINE_STEPS = 3 * COARSE_STEPS  # a lattice with fewer on every axis is not worth a coarse search
GRACE = 1.0  # seconds after a limit, for the answer's last SDPs


class BoxEngine:
    """The domain, relaxation and incumbent of a box problem, with the steps before and after its search."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        solver: ConicSolver,
        limits: SolveLimits,
        warm_start: BoxWarmStart | None = None,
    ) -> None:
        self._solver = solver
        self._limits = limits
        self._warm_start = warm_start

        lattice = Lattice.of(problem, settings.steps, settings.delta, settings.continuous)
        variables = Variables(problem, lattice)
        self.incumbent = BoxIncumbent(variables, settings)
        model = RobustModel(variables, solver, settings.model, settings.lipschitz)
        levers = lever_states(BOX_LEVERS, settings)
        if settings.propagators:  # they may remove the very choices that have open sides
            levers["open-sides"] = False
        evaluator = CandidateEvaluator(model, self.incumbent, levers)
        self.domain = BoxDomain(evaluator)

        self.relaxation: Relaxation = EnvelopeRelaxation(self.domain)
        if settings.relaxation == "continuous":
            # This brings in the code for general MISDPs, which other box solves need not load.
            from boxdro.bnb.box.relaxation.continuous import ContinuousRelaxation

            self.relaxation = ContinuousRelaxation(self.domain)

    def start(self) -> None:
        """Warm-starts from an earlier solve or from a short search on a coarse lattice, or else runs the heuristics."""
        domain = self.domain
        if not domain.variables.edge_count:
            return
        domain.evaluator.separator.add_mean_cuts()
        has_users_start = self.incumbent.solution is not None  # which may be far from the best

        if self._warm_start is not None and self._warm_start.origins:
            self._warm_start.apply(domain)
        elif domain.levers["coarse-start"]:
            with contextlib.suppress(InputError):  # an unbounded domain has no steps
                self._coarse_search().apply(domain)

        if domain.levers["descent"] and (self.incumbent.solution is None or has_users_start):
            descent = Descent(domain)
            descent.try_centred_boxes()
            if descent.is_worthwhile():
                descent.descend()
            else:
                descent.shrink_each_axis()

    def report(self, status: str) -> dict[str, Any]:
        if self._warm_start is not None:
            self._warm_start.collect(self.domain)
        with clock.grace(GRACE):
            if self.incumbent.solution is None and status not in ("infeasible", "optimal", "cutoff"):
                self._try_whole_domain()
        with clock.grace():
            return result_fields(self.domain, status)

    def conclude(self, result: Result) -> Result:
        return with_final_status(result)

    def _try_whole_domain(self) -> None:
        """A last try for an incumbent. Rewarded boxes that fill the domain need no SDP for their proof."""
        evaluator = self.domain.evaluator
        ranges = evaluator.root_ranges
        generator = CandidateGenerator(self.domain)
        signs = generator.favourable_signs(ranges)
        envelope = generator.envelope(ranges, signs, self.domain.variables.lower)
        if not np.isfinite(envelope).all():
            return

        choice = generator.round_to_choice(ranges, envelope)
        if choice is None:
            return
        with contextlib.suppress(clock.Stopped):
            if not evaluator.offer(choice, worst_cases=None):
                evaluator.evaluate(choice)

    def _coarse_search(self) -> BoxWarmStart:
        """The warm start from a few nodes on a coarse lattice. It is empty if this lattice is coarse itself."""
        variables = self.domain.variables
        lattice = variables.lattice
        warm_start = BoxWarmStart()
        if lattice.continuous:
            fine_steps = [LEAST_FINE_STEPS] * len(lattice.steps)
        else:
            fine_steps = [0 if steps is None else steps for steps in lattice.steps]
        if max(fine_steps) < LEAST_FINE_STEPS:
            return warm_start

        problem = variables.problem
        lipschitz_margin = self.domain.evaluator.model.margin
        if lipschitz_margin:  # the exact model at this lattice's threshold stands in for the lipschitz one
            problem = dataclasses.replace(problem, threshold=variables.levels[0] + lipschitz_margin)
        coarse_steps = [min(steps, COARSE_STEPS) for steps in fine_steps]
        coarse = BoxEngine(problem, Settings(steps=coarse_steps), self._solver, self._limits)

        plugins = Plugins(Widest(), BestBound())
        search = Search(coarse.domain, coarse.relaxation, coarse.incumbent, plugins, self._solver, self._limits)
        search.run(COARSE_NODES)
        warm_start.collect(coarse.domain)
        return warm_start


ENGINE = BoxEngine

_WARM_UP_EDGES = (3.0, 5.0)  # a choice of the warm-up problem, in lattice units


def prepare(problem: Problem, settings: Settings) -> None:
    """Compiles the kernels, or loads them from disk, before the clock starts."""
    if all(box.fixed for box in problem.boxes):
        return
    Lattice.of(problem, settings.steps, settings.delta, settings.continuous)  # bad input need not wait
    _run_every_kernel(settings.model, settings.backend)


@seldom_collecting()
def evaluate_once(model: str, backend: str) -> None:
    """Runs the kernels of an SDP and of its cuts."""
    with _warm_up_engine(model, backend) as engine:
        engine.domain.evaluator.evaluate(np.array(_WARM_UP_EDGES))


@functools.cache
@seldom_collecting()
def _run_every_kernel(model: str, backend: str) -> None:
    """If the tree's kernels have to be compiled, a second process meanwhile compiles those of `evaluate_once`."""
    function = evaluate_once.__name__
    second_process = compiling_beside(f"from {__name__} import {function}; {function}({model!r}, {backend!r})")
    with _warm_up_engine(model, backend) as engine:
        domain = engine.domain
        root = domain.root()
        point = np.array(_WARM_UP_EDGES)
        with second_process:
            domain.propagate(root, np.inf)
            state = root.state
            domain.pool.lowest(point, state.ranges, state.active_cuts)
            domain.evaluator.separator.add_mirrored_cuts(state.ranges, state.lp_solution.point)
            CandidateGenerator(domain).round_to_choice(state.ranges, point)
        domain.evaluator.evaluate(point)


@contextlib.contextmanager
def _warm_up_engine(model: str, backend: str) -> Iterator[BoxEngine]:
    """The engine of a tiny problem, on a clock of its own."""
    ambiguity = Ambiguity(0.5, 0.01)
    problem = Problem(threshold=0.5, domain=(0, 1), ambiguity=ambiguity, boxes=[Box("box")])
    lipschitz = 0 if model == "lipschitz" else None
    settings = Settings(steps=8, model=model, lipschitz=lipschitz)
    with contextlib.closing(open_solver(backend)) as solver:
        limits = SolveLimits()
        with clock.running(limits), np.errstate(all="ignore"):
            yield BoxEngine(problem, settings, solver, limits)
