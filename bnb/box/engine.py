"""Sets up the search of a box problem."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from typing import Any

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.envelope import Envelope
from boxdro.bnb.box.handover import Handover
from boxdro.bnb.box.judge import Judge
from boxdro.bnb.box.report import report
from boxdro.bnb.box.rules import BOX_RULES, Widest
from boxdro.bnb.branching import SHARED_RULES
from boxdro.bnb.engine import Menu
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.limits import Limits
from boxdro.bnb.protocols import Relaxation
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.selection import BestBound
from boxdro.bnb.settings import Settings
from boxdro.problems import clock
from boxdro.problems.ambiguity import Ambiguity
from boxdro.problems.boxes import Box
from boxdro.problems.errors import InputError
from boxdro.problems.lattice import Lattice
from boxdro.problems.problem import Problem
from boxdro.problems.variables import Variables
from boxdro.relaxations.box.sampled import SampledWorstCase
from boxdro.relaxations.box.worst_case import WorstCase
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.solver import Solver

MENU = Menu({**BOX_RULES, **SHARED_RULES}, ("best-bound", "depth-first", "plunge"), ("envelope", "continuous"))
CONTINUOUS_GAP = 1e-4
COARSE_STEPS = 10
COARSE_NODES = 30


def _incumbent(variables: Variables, gap: float) -> Incumbent:
    unit = float(np.abs(variables.cost[: variables.edges]) @ variables.upper[: variables.edges])
    tolerance = 1e-9 if variables.edges == len(variables.cost) else 1e-7
    return Incumbent(gap, step=variables.step, origin=variables.offset, tolerance=tolerance, unit=unit * 1e-2)


class BoxEngine:
    def __init__(
        self, problem: Problem, settings: Settings, solver: Solver, limits: Limits, handover: Handover | None = None
    ) -> None:
        variables = Variables(problem, Lattice.of(problem, settings.steps, settings.delta, settings.continuous))
        gap = settings.gap if settings.gap is not None else CONTINUOUS_GAP * bool(settings.continuous)
        if settings.continuous and gap < 1e-7:
            raise InputError(f"gap: real-valued edges need a gap of at least 1e-07, not {gap:g}")
        self._exact = WorstCase(variables, solver)
        model = SampledWorstCase(self._exact, settings.lipschitz) if settings.model == "lipschitz" else self._exact
        self.incumbent = _incumbent(variables, gap)
        self.domain = BoxDomain(Judge(model, self.incumbent), settings.propagation, settings.cut_reuse)
        self.relaxation: Relaxation = Envelope(self.domain, limits)
        if settings.relaxation == "continuous":
            from boxdro.bnb.box.continuous import Continuous

            self.relaxation = Continuous(self.domain, limits)
        self._settings, self._solver, self._limits, self._handover = settings, solver, limits, handover

    def start(self) -> None:
        """Takes over what an earlier solve has learned, or else what a short search on a coarse lattice does."""
        if self._handover and self._handover.origins:
            self._handover.deliver(self.domain)
        elif self._settings.coarse_start and self.domain.variables.edges:
            with contextlib.suppress(InputError):  # the coarse lattice may hold no distribution of the set
                self._coarse_search().deliver(self.domain)

    def report(self, status: str) -> dict[str, Any]:
        if self._handover is not None:
            self._handover.collect(self.domain)
        with clock.grace():
            return report(self.domain, self._exact, status)

    def _coarse_search(self) -> Handover:
        variables, model, handover = self.domain.variables, self.domain.judge.model, Handover()
        if variables.lattice.continuous or max(variables.lattice.steps) >= 3 * COARSE_STEPS:
            steps = [
                COARSE_STEPS if variables.lattice.continuous else min(n, COARSE_STEPS) for n in variables.lattice.steps
            ]
            # The exact model at this lattice's threshold stands in for the lipschitz one, whose margin grows with δ.
            problem = dataclasses.replace(variables.problem, threshold=model.threshold)
            coarse = BoxEngine(problem, Settings(steps=steps), self._solver, self._limits)
            plugins = Plugins(Widest(), BestBound())
            Search(coarse.domain, coarse.relaxation, coarse.incumbent, plugins, self._solver, self._limits).run(
                COARSE_NODES
            )
            handover.collect(coarse.domain)
        return handover


ENGINE = BoxEngine


def prepare(problem: Problem, settings: Settings) -> None:
    """Compiles the kernels, or loads them from disk, before the clock starts."""
    if not all(box.fixed for box in problem.boxes):
        Lattice.of(problem, settings.steps, settings.delta, settings.continuous)  # bad input need not wait
        _run_every_kernel(settings.model)


@functools.cache
def _run_every_kernel(model: str) -> None:
    problem = Problem(threshold=0.5, domain=(0, 1), ambiguity=Ambiguity(0.5, 0.01), boxes=[Box("box")])
    solver, limits = open_solver("clarabel"), Limits()
    engine = BoxEngine(
        problem, Settings(steps=8, model=model, lipschitz=0 if model == "lipschitz" else None), solver, limits
    )
    Search(engine.domain, engine.relaxation, engine.incumbent, Plugins(Widest(), BestBound()), solver, limits).run()
    engine.domain.judge.model.bracket(np.array([3.0, 5.0]))
