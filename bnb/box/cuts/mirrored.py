"""Mirrored cuts: convex bounds in the boxes' widths, for a source that has no confidence set.

Split the second moment among lines through the mean, the *spokes*; a spoke has the share z on its axis. Suppose that
its points a above and b below the mean are just outside some boxes, and so worth at most v. A certificate's concave
quadratic, of height h at the mean, then curves along the spoke by at least (h − v) / (ab) ≥ 4(h − v) / (a + b)². So

    worst case ≤ h − Σ (h − v)₊ · 4z / span²,   where span = a + b.

This needs no atom at the mean and moves mass freely between the spokes. The *peak* h is unknown, but lies between the
worst case and the value of the mean itself. It is a variable of the node, and the tree may branch on it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.records import SPOKE, TWIN
from boxdro.bnb.box.cuts.scene import Scene, gap
from boxdro.bnb.box.layout import Layout
from boxdro.bnb.box.tolerances import NEGLIGIBLE_MASS, ROOM_MARGIN, ROUNDING, SAME_PLACE
from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.compiled import kernel_part

HIGHEST = 4.0  # a loss is capped at this many times the room under the peak, which any one of them already breaks


class Mirror:
    """Makes the spokes of one term. All is in lattice units; `budget` is ε_Σ Σ."""

    def __init__(self, centre: Floats, budget: Floats, domain: Floats) -> None:
        self._centre, self._deviation = centre, np.sqrt(budget.diagonal())
        self._whitener = np.linalg.inv(np.linalg.cholesky(budget / self._deviation / self._deviation[:, None])).T
        self._below, self._above = centre - domain[0], domain[1] - centre
        self._noise = ROUNDING * np.linalg.cond(self._whitener) ** 2

    def spokes(self, adversary: Adversary, corners: Floats, weights: Floats, free: Bools) -> np.ndarray:
        """A spoke through each atom that escapes a rewarded free box. Together they use up the second moment."""
        positions, rewards = adversary.positions, np.maximum(weights, 0.0)
        offsets = positions - self._centre
        beyond = np.where(offsets[:, None] > 0, positions[:, None] - corners[:, 1], corners[:, 0] - positions[:, None])
        escapes = (beyond > 0) & (free & (weights > 0))[:, None]  # [atom, box, axis]
        distance = np.where(escapes, beyond / self._deviation, np.inf).min(axis=1)
        escaped = rewards @ escapes
        axes = (escaped * (1 - SAME_PLACE * (distance > SAME_PLACE))).argmax(axis=1)
        atoms = np.arange(len(positions))
        escaped, along = escaped[atoms, axes], offsets[atoms, axes]
        kept = (escaped > 0) & (along != 0) & (adversary.masses > NEGLIGIBLE_MASS)
        masses, offsets, along = adversary.masses[kept], offsets[kept], along[kept]
        spokes = np.zeros(len(masses), SPOKE)
        if len(spokes):
            white = offsets / self._deviation @ self._whitener
            used = np.linalg.eigvalsh((white.T * masses) @ white)[-1] * (1 + self._noise)
            spokes["axis"], spokes["moment"] = axes[kept], masses * along**2 / used
            spokes["worth"] = rewards.sum() * (1 + ROUNDING) - escaped[kept]
            direction = offsets / along[:, None]
            for key, ahead, behind in (("above", self._above, self._below), ("below", self._below, self._above)):
                room = np.where(direction > 0, ahead, behind) / np.abs(direction)
                spokes[key] = np.where(direction != 0, room, np.inf).min(axis=1) * (1 - ROOM_MARGIN)
        return spokes


@kernel_part
def _worth_outside(scene: Scene, high: int, low: int) -> float:
    """The most that a point just above one edge, or just below another on the same axis, is worth."""
    above = below = 0.0
    for box in range(len(scene.weights)):
        slot, weight = scene.edge_slots[box], max(scene.weights[box], 0.0)
        edge = slot + low % (2 * scene.dimension)
        above += weight if slot < 0 or gap(scene, edge + 1, high) > 0 else 0.0
        below += weight if slot < 0 or gap(scene, low, edge) > 0 else 0.0
    return max(above, below)


@kernel_part
def _span_of(scene: Scene, spoke: Any, layout: Layout) -> tuple[int, float]:
    """The span, narrowest at the reference, outside which points are worth as little as the spoke's; and that worth."""
    best, narrowest, least = -1, np.inf, np.inf
    for span in range(spoke.axis, len(layout.spans), scene.dimension):
        high, low = layout.spans[span, 0], layout.spans[span, 1]
        value, width = _worth_outside(scene, high, low), scene.reference[high] - scene.reference[low]
        excess, known = max(value, spoke.worth), max(least, spoke.worth)
        if excess < known or (excess == known and (width < narrowest or (width == narrowest and value < least))):
            best, narrowest, least = span, width, value
    return best, least


@kernel_part
def profile_spokes(
    scene: Scene, spokes: np.ndarray, term: int, layout: Layout, losses: Any, count: int
) -> tuple[float, int]:
    """Appends a loss for each spoke, and returns the top and the count.

    Let the node need a worst case of at least b, with the peak in [h₁, h₂]. Divided by h − b, the bound is monotone
    in h for each spoke. So: worst case ≤ h₂ − Σ c·4z / span², with c = h₂ − v if v ≤ b, and otherwise
    c = (h₂ − b)(h₁ − v)₊ / (h₁ − b).
    """
    needed = scene.lower[layout.first_value + term]
    low_peak, peak = scene.lower[layout.first_peak + term], scene.upper[layout.first_peak + term]
    for index in range(len(spokes) if peak > needed else 0):
        spoke = spokes[index]
        span, value = _span_of(scene, spoke, layout)
        high, low, centre = layout.spans[span, 0], layout.spans[span, 1], layout.centres[term, spoke.axis]
        if value < needed:
            height = peak - value
        elif value < low_peak:
            height = (peak - needed) * (low_peak - value) / (low_peak - needed)
        else:
            continue
        # The mean is now known to lie between the two edges. Both atoms must stay in the domain.
        drop = np.inf
        if scene.upper[high] - centre >= spoke.above:
            drop = spoke.above + max(centre - scene.upper[low], 0.0)
        if centre - scene.lower[low] >= spoke.below:
            drop = min(drop, spoke.below + max(scene.lower[high] - centre, 0.0))
        item = losses[count]
        item.variable, item.shape, item.sign, item.height = layout.first_span + span, TWIN, 1.0, height
        item.origin, item.length, item.drop, item.tail = 0.0, 2 * np.sqrt(spoke.moment), drop, 0.0
        item.least, count = np.sqrt(height / (HIGHEST * (peak - needed))), count + 1
    return peak, count
