"""One source on one lattice: its support, a distribution inside its set, and the proof that there is one."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem, source_key
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.sources.exact_member import witness
from boxdro.relaxations.box.sources.facial_reduction import plainly_reduced, reduced
from boxdro.relaxations.box.sources.interior import find_interior, line_interior
from boxdro.relaxations.box.sources.support import EmptySet, Support
from boxdro.relaxations.box.sources.whitening import Whitening
from boxdro.relaxations.box.worst_case.adversary import InteriorDistribution
from boxdro.relaxations.box.worst_case.line_lp import LineLp
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_search import find_member, point_member

GRACE = 0.5  # seconds that a stopped solve may spend on a member, without which it can return no boxes


class SourceInterior(NamedTuple):
    support: Support
    ambiguity_set: LatticeAmbiguitySet
    interior: InteriorDistribution | None  # None if the solver failed
    line: LineLp | None


class LatticeSource:
    """Raises InputError if the set is empty. Where one point shows that it is not, the regions wait until needed."""

    def __init__(self, problem: Problem, index: int, lattice: Lattice, solver: ConicSolver) -> None:
        self.index, (self.name, self.ambiguity) = index, problem.all_sources[index]
        self.domain, self.lattice, self.solver = problem.domain, lattice, solver
        sure = [problem.domain, *((item.lower, item.upper) for item in self.ambiguity.sets if item.at_least == 1)]
        ends = [[[lattice.position(*item) for item in enumerate(corner)] for corner in box] for box in sure]
        self.whitening = Whitening(self.ambiguity, lattice, np.array(ends))
        self._membership = ExactAmbiguitySet(self.ambiguity, problem.domain)
        with clock.grace(GRACE):
            point = point_member(self._membership)
        self.member = point or self._find_member()

    @cached_property
    def inside(self) -> SourceInterior:
        try:
            support = plainly_reduced(Support.of(self.ambiguity, self.domain))
            while True:
                ambiguity_set = LatticeAmbiguitySet.of(support, self.whitening, self.lattice, 0.0)
                line = LineLp.of(ambiguity_set, self.solver)
                interior = (line and line_interior(ambiguity_set, line)) or find_interior(ambiguity_set, self.solver)
                settled = not support.bounds or (interior and interior.has_room)
                if settled or not (smaller := reduced(support, self.whitening, self.solver)):
                    return SourceInterior(support, ambiguity_set, interior, line)
                support = plainly_reduced(smaller)
        except EmptySet:
            raise InputError(
                f"{source_key(self.name)}: the ambiguity set is empty: no distribution on the domain has this mean and "
                f"covariance{self._sets()}, so every box would look robust"
            ) from None

    @cached_property
    def written_member(self) -> dict[str, Any]:
        return self.member.written()

    def _find_member(self) -> ExactDistribution:
        try:
            support, _, interior, _ = self.inside
            found = interior and witness(interior, support, self.lattice, self._membership)
            found = found or find_member(self._membership)
        except clock.Stopped:
            with clock.grace(GRACE):
                if not (found := find_member(self._membership)):
                    raise
        if not found:
            raise InputError(
                f"{source_key(self.name)}: the ambiguity set is empty, or has so little room that no distribution "
                f"could be found that has this mean and covariance{self._sets()}; widen it a little"
            )
        return found

    def _sets(self) -> str:
        return " and meets the confidence sets" * bool(self.ambiguity.sets)
