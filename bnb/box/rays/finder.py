"""Proves that the cost falls without end. relaxations/exact/ray.py has the argument, and checks it."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.incumbent import BoxSolution
from boxdro.bnb.box.rays.directions import DirectionGenerator
from boxdro.bnb.box.tolerances import HEAD_STARTS
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.guarantees import source_label
from boxdro.problems.input.numbers import common_divisor
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.exact.ray import Direction, check_along, check_direction, least_favourable, written_direction
from boxdro.relaxations.exact.verify import needed
from boxdro.relaxations.propagation import LARGEST_WHOLE

RayCertificates = dict[str, Any]  # for one requirement, by the labels of its sources, as a result holds them


class RayFinder:
    """Looks for a ray: a proved choice, a direction, and certificates that hold all along it."""

    def __init__(self, domain: BoxDomain) -> None:
        self._evaluator = domain.evaluator
        self._variables = domain.variables
        self._problem = domain.variables.problem
        self._generator = DirectionGenerator(domain)

    def find(self, start: BoxSolution) -> BoxSolution | None:
        """This solution, or one further along a direction from it, with a proved ray; None if none is found."""
        if self._evaluator.model.reach:  # the lipschitz model has a bounded domain
            return None
        solution = self._find_from(start)
        if solution is not None or not self._evaluator.open_sides.mask.any():
            return solution

        # A ray may have to move an open side along, which it cannot do from infinity.
        proof = self._evaluator.prove(start.point)
        return None if proof is None else self._find_from(BoxSolution(start.point, proof))

    def _find_from(self, start: BoxSolution) -> BoxSolution | None:
        for direction in self._generator.directions_at(start.point):
            if not self._is_improving(start.proof.boxes, direction):
                continue
            solution = self._with_ray(start, direction)
            if solution is None:
                solution = self._with_ray_from_later_start(start, direction)
            if solution is not None:
                return solution
        return None

    def _is_improving(self, boxes: tuple[ChosenBox, ...], direction: Direction) -> bool:
        """Whether the direction passes the exact check of the cost and the side constraints."""
        try:
            check_direction(self._problem, boxes, direction)
        except Rejected:
            return False
        return True

    def _with_ray(self, start: BoxSolution, direction: Direction) -> BoxSolution | None:
        """The solution with its ray, if every robust constraint is proved along it."""
        all_certificates = []
        for index, requirement in enumerate(self._problem.requirements):
            if requirement.kind == "objective":
                continue
            certificates = self._own_certificates(start, direction, index)
            if not certificates:
                certificates = self._new_certificates(start.proof.boxes, direction, index)
            if certificates is None:
                return None
            all_certificates.append(certificates)

        ray = written_direction(self._problem, direction) | {"certificates": all_certificates}
        return BoxSolution(start.point, start.proof, ray)

    def _own_certificates(self, start: BoxSolution, direction: Direction, index: int) -> RayCertificates | None:
        """Those of the choice itself will do where no box moves against a term, even in a tie."""
        assert start.proof.reports
        proved_terms = start.proof.reports[index].proved or []
        keys = [term.keys for term in proved_terms]
        return self._checked_along(start.proof.boxes, direction, index, keys)

    def _new_certificates(
        self, boxes: tuple[ChosenBox, ...], direction: Direction, index: int
    ) -> RayCertificates | None:
        """Certificates for the boxes that are least favourable to each term along the ray. They take SDPs."""
        requirement = self._problem.requirements[index]
        coefficients = requirement.coefficients_at([box.weight for box in boxes])
        worst_boxes = [least_favourable(boxes, direction, coefficients[source]) for source in requirement.sources]
        level = needed(requirement, boxes)
        proved_terms = self._evaluator.model.prove_apart(index, worst_boxes, level)
        if proved_terms is None:
            return None
        keys = [term.keys for term in proved_terms]
        return self._checked_along(boxes, direction, index, keys)

    def _checked_along(
        self, boxes: tuple[ChosenBox, ...], direction: Direction, index: int, keys: list[Any]
    ) -> RayCertificates | None:
        """The terms' certificates by the labels of their sources, if the verifier accepts them for the whole ray."""
        requirement = self._problem.requirements[index]
        labels = [source_label(self._problem, source) for source in requirement.sources]
        certificates = dict(zip(labels, keys, strict=True))
        try:
            check_along(self._problem, boxes, direction, requirement, certificates)
        except Rejected:
            return None
        return certificates

    def _with_ray_from_later_start(self, start: BoxSolution, direction: Direction) -> BoxSolution | None:
        """The outer box of one that moves away covers less mass from a later start.

        The furthest start is tried first, and then nearer ones for as long as they succeed.
        """
        nearest = None
        for distance in HEAD_STARTS:
            point = self._advanced(start.point, direction, distance)
            if point is None:
                break
            proof = self._evaluator.prove(point)
            if proof is None or not self._is_improving(proof.boxes, direction):
                break
            solution = self._with_ray(BoxSolution(point, proof), direction)
            if solution is None:
                break
            nearest = solution
        return nearest

    def _advanced(self, point: Floats, direction: Direction, distance: float) -> Floats | None:
        """The choice on the ray at which the slowest edge has moved this many spreads, or the next on the lattice.

        None if that is too far out for floating point to count lines.
        """
        variables = self._variables
        lattice = variables.lattice
        speeds = []  # in lattice units
        times_for_a_spread = []
        for symbol in variables.symbols[: variables.edge_count]:
            speed = direction.get(symbol, Fraction(0)) / lattice.widths[symbol.axis]
            speeds.append(speed)
            if speed:
                times_for_a_spread.append(variables.spread[symbol.axis] / abs(speed))

        time = Fraction(distance * max(times_for_a_spread))
        if not lattice.continuous:
            period = 1 / common_divisor(speeds)
            time = math.ceil(time / period) * period

        moved = point.copy()
        moved[: variables.edge_count] += [float(time * speed) for speed in speeds]
        return moved if np.abs(moved).max() < LARGEST_WHOLE else None
