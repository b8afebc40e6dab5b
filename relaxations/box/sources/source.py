"""One source on one lattice: its support, a distribution inside its set, and the proof that there is one."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.validation import source_key
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.sources.exact_member import exact_member
from boxdro.relaxations.box.sources.facial_reduction import on_next_face, on_obvious_faces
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
    """A source's ambiguity set after facial reduction, and a distribution deep inside it."""

    support: Support
    ambiguity_set: LatticeAmbiguitySet
    interior: InteriorDistribution | None  # None if the solver failed
    line_lp: LineLp | None  # where that is quicker than the SDP


class LatticeSource:
    """One of a problem's sources. Its `member` is a distribution that lies in the ambiguity set exactly.

    Raises InputError if the set is empty. Where one point shows that it is not, the regions wait until needed.
    """

    def __init__(self, problem: Problem, index: int, lattice: Lattice, solver: ConicSolver) -> None:
        self.index = index
        self.name, self.ambiguity = problem.all_sources[index]
        self.domain = problem.domain
        self.lattice = lattice
        self.solver = solver
        self.whitening = Whitening(self.ambiguity, lattice, self._sure_boxes())

        self._exact_set = ExactAmbiguitySet(self.ambiguity, problem.domain)
        with clock.grace(GRACE):
            point_mass = point_member(self._exact_set)
        self.member = point_mass or self._find_member()

    @cached_property
    def inside(self) -> SourceInterior:
        try:
            return self._reduce_to_interior()
        except EmptySet:
            raise InputError(
                f"{source_key(self.name)}: the ambiguity set is empty: no distribution on the domain has this mean and "
                f"covariance{self._sets_clause()}, so every box would look robust"
            ) from None

    @cached_property
    def written_member(self) -> dict[str, Any]:
        """The member as a certificate stores it."""
        return self.member.written()

    def _sure_boxes(self) -> Floats:
        """The domain and the confidence sets that hold all the mass, in lattice units."""
        boxes = [self.domain]
        for confidence in self.ambiguity.sets:
            if confidence.at_least == 1:
                boxes.append((confidence.lower, confidence.upper))

        def positions(corner: tuple[float, ...]) -> list[float]:
            return [self.lattice.position(axis, value) for axis, value in enumerate(corner)]

        return np.array([[positions(lower), positions(upper)] for lower, upper in boxes])

    def _reduce_to_interior(self) -> SourceInterior:
        """Reduces the support to faces until a distribution on it has room, or no face is found. Raises EmptySet."""
        support = on_obvious_faces(Support.of(self.ambiguity, self.domain))
        while True:
            ambiguity_set = LatticeAmbiguitySet.of(support, self.whitening, self.lattice, reach=0.0)
            line_lp = LineLp.of(ambiguity_set, self.solver)
            interior = line_interior(ambiguity_set, line_lp) if line_lp else None
            if interior is None:
                interior = find_interior(ambiguity_set, self.solver)

            if not support.bounds or (interior and interior.has_room):
                break
            smaller = on_next_face(support, self.whitening, self.solver)
            if smaller is None:
                break
            support = on_obvious_faces(smaller)
        return SourceInterior(support, ambiguity_set, interior, line_lp)

    def _find_member(self) -> ExactDistribution:
        member = None
        try:
            inside = self.inside
            if inside.interior:
                member = exact_member(inside.interior, inside.support, self.lattice, self._exact_set)
            if member is None:
                member = find_member(self._exact_set)
        except clock.Stopped:
            with clock.grace(GRACE):
                member = find_member(self._exact_set)
                if member is None:
                    raise

        if member is None:
            raise InputError(
                f"{source_key(self.name)}: the ambiguity set is empty, or has so little room that no distribution "
                f"could be found that has this mean and covariance{self._sets_clause()}; widen it a little"
            )
        return member

    def _sets_clause(self) -> str:
        return " and meets the confidence sets" if self.ambiguity.sets else ""
