"""Proves that the cost falls without end. relaxations/exact/ray.py has the argument, and checks it."""

from __future__ import annotations

import contextlib
import math
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.incumbent import BoxSolution
from boxdro.bnb.box.rays.directions import Directions
from boxdro.bnb.box.tolerances import HEAD_STARTS
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.guarantees import source_label
from boxdro.problems.input.numbers import common_divisor
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.exact.ray import Direction, check_along, check_direction, least_favourable, written_direction
from boxdro.relaxations.exact.verify import needed
from boxdro.relaxations.propagation import LARGEST_WHOLE


class RayFinder:
    def __init__(self, domain: BoxDomain) -> None:
        self._evaluator = domain.evaluator
        self._variables = domain.variables
        self._problem = domain.variables.problem
        self._directions = Directions(domain)

    def unbounded(self, answer: BoxSolution) -> BoxSolution | None:
        """A proved choice with a proved ray, near this one; None if none is found."""
        if self._evaluator.model.reach:  # the lipschitz model has a bounded domain
            return None
        for direction in self._directions.at(answer.point):
            try:
                check_direction(self._problem, answer.proof.boxes, direction)
            except Rejected:
                continue
            if found := self._with_ray(answer, direction) or self._from_further_on(answer, direction):
                return found
        return None

    def _with_ray(self, answer: BoxSolution, direction: Direction) -> BoxSolution | None:
        certificates = []
        for index, requirement in enumerate(self._problem.requirements):
            if requirement.kind != "objective":
                found = self._own_certificates(answer, direction, index)
                certificates.append(found or self._new_certificates(answer.proof.boxes, direction, index))
                if certificates[-1] is None:
                    return None
        ray = written_direction(self._problem, direction) | {"certificates": certificates}
        return BoxSolution(answer.point, answer.proof, ray)

    def _own_certificates(self, answer: BoxSolution, direction: Direction, index: int) -> dict[str, Any] | None:
        """Those of the choice itself will do where no box moves against a term, even in a tie."""
        assert answer.proof.findings
        proved = answer.proof.findings[index].proved or []
        return self._checked(answer.proof.boxes, direction, index, [item.keys for item in proved])

    def _new_certificates(
        self, boxes: tuple[ChosenBox, ...], direction: Direction, index: int
    ) -> dict[str, Any] | None:
        requirement = self._problem.requirements[index]
        coefficients = requirement.coefficients_at([box.weight for box in boxes])
        hulls = [least_favourable(boxes, direction, coefficients[source]) for source in requirement.sources]
        proved = self._evaluator.model.prove_apart(index, hulls, needed(requirement, boxes))
        return None if proved is None else self._checked(boxes, direction, index, [item.keys for item in proved])

    def _checked(
        self, boxes: tuple[ChosenBox, ...], direction: Direction, index: int, keys: list[Any]
    ) -> dict[str, Any] | None:
        requirement = self._problem.requirements[index]
        labels = [source_label(self._problem, source) for source in requirement.sources]
        certificates = dict(zip(labels, keys, strict=True))
        with contextlib.suppress(Rejected):
            check_along(self._problem, boxes, direction, requirement, certificates)
            return certificates
        return None

    def _from_further_on(self, answer: BoxSolution, direction: Direction) -> BoxSolution | None:
        """The outer box of one that moves away covers less mass from a later start. The furthest is tried first."""
        found = None
        for distance in HEAD_STARTS:
            point = self._advanced(answer.point, direction, distance)
            proof = None if point is None else self._evaluator.proved(point)
            if point is None or proof is None:
                break
            try:
                check_direction(self._problem, proof.boxes, direction)
            except Rejected:
                break
            if not (nearer := self._with_ray(BoxSolution(point, proof), direction)):
                break
            found = nearer
        return found

    def _advanced(self, point: Floats, direction: Direction, distance: float) -> Floats | None:
        """The choice on the ray at which the slowest edge has moved this many spreads, or the next on the lattice."""
        variables = self._variables
        symbols = variables.symbols[: variables.edges]
        speeds = [direction.get(symbol, Fraction(0)) / variables.lattice.widths[symbol.axis] for symbol in symbols]
        pairs = zip(speeds, symbols, strict=True)
        time = Fraction(distance * max(variables.spread[symbol.axis] / abs(speed) for speed, symbol in pairs if speed))
        if not variables.lattice.continuous:
            period = 1 / common_divisor(speeds)
            time = math.ceil(time / period) * period
        moved = point.copy()
        moved[: variables.edges] += [float(time * speed) for speed in speeds]
        return moved if np.abs(moved).max() < LARGEST_WHOLE else None
