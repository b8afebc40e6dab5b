"""Writes the slide of an atom as a swap of a row.

An atom A and a share of its partner B make a part, whose centre of mass is B + c·(A − B). A substitute has atoms at
B + α·(A − B) and B + β·(A − B). It keeps the mass and the mean, and the second moment if (α − c)·(c − β) ≤ c·(1 − c).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.bnb.proving.box.exact_members import written_atoms
from boxdro.problems.arrays import Floats
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.member import ExactDistribution
from boxdro.relaxations.proofs.fields import written

MOST_PIECES = 48  # of one swap
DIGITS = 10**9  # α and β are multiples of its inverse
SHARES = 10_000  # a partner's mass is shared out in multiples of its inverse


@dataclass(frozen=True)
class Slide:
    """One part, and what its substitutes add to the term at some lines of its edge, the least favourable line first."""

    atom: int
    partner: int
    share: float  # of the partner's mass
    variable: int
    direction: int  # 1 if the term grows with the edge, and −1 if it falls
    lines: Floats  # times the direction, so that they ascend
    stretches: Floats  # [line, α or β]
    gains: Floats  # [line]: they never fall, and come on top of the weights' terms
    weight_slopes: dict[int, float]  # by slot: the mass that a box with a free weight gains near the point

    def tangent(self, point: Floats) -> tuple[float, float]:
        """The slope and the intercept of the line above the gains that is lowest at the point."""
        place = self.direction * point[self.variable]
        starts = self._starts()
        hull = _upper_hull(starts.tolist(), self.gains.tolist())
        after = int(np.clip(np.searchsorted(starts[hull], place), 1, len(hull) - 1))
        left = hull[after - 1]
        right = hull[after]
        slope = in_few_digits((self.gains[right] - self.gains[left]) / (starts[right] - starts[left]))
        return slope, float(np.max(self.gains - slope * starts))

    def gain_at(self, point: Floats) -> float:
        slope, intercept = self.tangent(point)
        on_weights = sum(mass * point[slot] for slot, mass in self.weight_slopes.items())
        return float(slope * self.direction * point[self.variable] + on_weights + intercept)

    def loss_at(self, point: Floats) -> float:
        """How far the tangent lies above the gains."""
        slope, intercept = self.tangent(point)
        place = self.direction * point[self.variable]
        return max(0.0, slope * place + intercept - float(np.interp(place, self.lines, self.gains)))

    def written_swap(self, part: ExactDistribution, places: list[int], point: Floats, loss: float) -> list[Any]:
        """`loss` is how far the row may lie above the tangent."""
        slope, intercept = self.tangent(point)
        ends = self._piece_ends(slope, intercept + loss)
        while len(ends) > MOST_PIECES:
            loss *= 2
            ends = self._piece_ends(slope, intercept + loss)

        # The proof's pieces ascend in the edge itself, and each names its greatest line.
        starts = self._starts()[[0, *(end + 1 for end in ends[:-1])]]
        greatest = self.lines[ends] if self.direction > 0 else -starts
        pieces = []
        for line, end in zip(greatest.tolist(), ends, strict=True):
            pieces.append([int(line), written_atoms(_substitute(part, *self.stretches[end]))])
        slopes = {self.variable: self.direction * slope} | self.weight_slopes
        written_slopes = [[variable, written(exact(value))] for variable, value in slopes.items()]
        return [places, self.variable, written_slopes, pieces[:: self.direction]]

    def _starts(self) -> Floats:
        """The first of the lines that each sampled one stands for."""
        return np.r_[self.lines[0], self.lines[:-1] + 1]

    def _piece_ends(self, slope: float, intercept: float) -> list[int]:
        """Each piece runs for as long as the gains stay under the line's value at its start."""
        reaches = np.searchsorted(self.gains, intercept + slope * self._starts(), side="right") - 1
        ends = [max(int(reaches[0]), 0)]
        while ends[-1] < len(self.lines) - 1:
            start = ends[-1] + 1
            ends.append(max(int(reaches[start]), start))
        return ends


def in_few_digits(slope: float) -> float:
    """Any slope is valid, and a short one keeps the row short."""
    return float(f"{slope:.6e}")


def _upper_hull(xs: list[float], ys: list[float]) -> list[int]:
    """The indices of the corners, for xs that ascend."""
    hull: list[int] = []
    for index, (x, y) in enumerate(zip(xs, ys, strict=True)):
        while len(hull) > 1:
            first, second = hull[-2:]
            if (ys[second] - ys[first]) * (x - xs[first]) > (y - ys[first]) * (xs[second] - xs[first]):
                break
            hull.pop()
        hull.append(index)
    return hull


def _substitute(part: ExactDistribution, outward: float, inward: float) -> ExactDistribution:
    """The atoms at about α = `outward` and β = `inward`. Where those make no substitute, the part itself."""
    (atom_mass, partner_mass), (atom, partner) = part
    total = atom_mass + partner_mass
    centre = atom_mass / total
    alpha = Fraction(round(outward * DIGITS), DIGITS)
    if alpha <= centre or alpha == 1:
        return part
    least_beta = centre - centre * (1 - centre) / (alpha - centre)
    beta = Fraction(max(round(inward * DIGITS), math.ceil(least_beta * DIGITS)), DIGITS)
    if beta >= centre:
        return part

    positions = []
    for stretch in (alpha, beta):
        positions.append([start + stretch * (end - start) for start, end in zip(partner, atom, strict=True)])
    mass = total * (centre - beta) / (alpha - beta)
    return ExactDistribution([mass, total - mass], positions)


def written_term(member: ExactDistribution, slides: list[Slide], point: Floats, loss: float) -> list[Any]:
    """The member, with each share of a partner as an atom of its own, and the swaps."""
    masses = list(member.masses)
    positions = list(member.positions)
    swaps = []
    for slide in slides:
        if max(slide.atom, slide.partner) >= len(member.masses):  # a repair has dropped atoms
            continue
        mass = member.masses[slide.partner] * Fraction(math.floor(slide.share * SHARES), SHARES)
        if not mass:
            continue
        masses[slide.partner] -= mass
        masses.append(mass)
        positions.append(positions[slide.partner])
        places = [slide.atom, len(masses) - 1]
        part = ExactDistribution([masses[place] for place in places], [positions[place] for place in places])
        swaps.append(slide.written_swap(part, places, point, loss))
    return [written_atoms(ExactDistribution(masses, positions)), swaps]
