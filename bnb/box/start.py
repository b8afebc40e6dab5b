"""Makes a box problem's first incumbent from the boxes of a result."""

from __future__ import annotations

from typing import Any

import numpy as np

from boxdro.bnb.box.engine import BoxEngine
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.warm_start import rounded_outward
from boxdro.bnb.result import Result
from boxdro.bnb.search import Search
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError


class BoxStart:
    """Boxes that are not trusted: they may come from another lattice, or from other data.

    Raises InputError if they cannot be meant for the problem.
    """

    def __init__(self, problem: Problem, given: Any) -> None:
        if not isinstance(given, Result):
            raise InputError(f"start: a box problem starts from a result, not from {given!r:.60}")
        if not given.boxes:
            raise InputError("start: the result has no boxes")
        by_name = {box.name: box for box in given.boxes if isinstance(box.name, str)}
        for box in problem.boxes:
            if box.name not in by_name:
                raise InputError(f"start: the result has no box {box.name!r}")
            chosen = by_name[box.name]
            if not len(chosen.lower) == len(chosen.upper) == problem.dimension:
                raise InputError(f"start: the result's box {box.name!r} does not have the problem's number of axes")
        self._boxes = list(by_name.values())

    def offer(self, engine: BoxEngine, search: Search) -> str | None:
        """Evaluates the nearest choice, and then that with outward edges. Returns the reason if neither is feasible."""
        domain = engine.domain
        evaluator = domain.evaluator
        variables = domain.variables
        generator = CandidateGenerator(domain)
        point = np.clip(variables.point(self._boxes), variables.lower, variables.upper)
        point = evaluator.open_sides.finite(point, variables.lower, variables.upper)
        if not np.isfinite(point).all():
            # An edge at infinity that is no open side here goes as far out as the search looks.
            far_out = generator.finite_envelope(evaluator.root_ranges, np.nan_to_num(point, posinf=0.0, neginf=0.0))
            point = np.where(np.isfinite(point), point, far_out)

        reason = "its boxes do not meet the side constraints"
        for candidate in (point, rounded_outward(domain, generator, point)):
            choice = generator.round_to_choice(evaluator.root_ranges, candidate)
            if choice is None:
                continue
            evaluator.evaluate(choice)
            if engine.incumbent.solution is not None:
                return None
            reason = "its boxes could not be proved to be robust"
            if engine.incumbent.cutoff < np.inf:
                reason += " and as good as the cutoff"
        return reason
