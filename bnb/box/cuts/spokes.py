"""Splits the second moment among the spokes of a mirrored cut. All is in lattice units."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.cuts.storage import SPOKE
from boxdro.bnb.box.tolerances import NEGLIGIBLE_MASS, ROOM_MARGIN, SAME_PLACE
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.lattice import Lattice
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.margins import at_most, margin

ROUNDS = 6  # of the search for the best spokes
LEEWAY = 1.02  # a spoke that enters a capped set within this many times its length takes a share of the cap


def can_mirror(source: Ambiguity, lattice: Lattice) -> bool:
    """Whether all mass may sit at the mean."""
    for item in source.sets:
        holds = all(low <= mean <= high for low, mean, high in zip(item.lower, source.mean, item.upper, strict=True))
        if (item.at_most is not None and item.at_most < 1) if holds else item.at_least:
            return False
    return all(low <= mean <= high for mean, (low, high) in zip(source.mean, lattice.ends, strict=True))


class SpokeFinder:
    def __init__(self, source: Ambiguity, lattice: Lattice, centre: Floats) -> None:
        widths = np.array(lattice.widths, dtype=float)
        budget = source.covariance_scale * np.array(source.covariance) / widths / widths[:, None]
        self._centre, self._deviation = centre, np.sqrt(budget.diagonal())
        self._root = np.linalg.cholesky(budget / self._deviation / self._deviation[:, None])
        self._whitener = np.linalg.inv(self._root).T
        self._domain = np.array([lattice.first, lattice.last]) - centre
        self.has_room = bool(self._domain.all())  # else only spokes within the mean's face run both ways
        self._noise = margin(np.linalg.cond(self._whitener) ** 2)
        capped = [item for item in source.sets if item.at_most is not None and item.at_most < 1]
        corners = [
            [[lattice.position(*x) for x in enumerate(end)] for end in (item.lower, item.upper)] for item in capped
        ]
        self._capped = np.reshape(corners, (-1, 2, len(centre))) - centre
        self._capped += ROOM_MARGIN * (self._deviation + np.abs(centre)) * [[-1], [1]]
        self._caps = np.array([item.at_most for item in capped])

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
        worths = rewards.sum() - escaped[kept]
        return self._spokes(adversary.masses[kept], offsets[kept], axes[kept], at_most(worths, rewards.sum()))

    def best_spokes(self, gains: Floats, lengths: Floats, worths: Floats) -> np.ndarray:
        """One spoke for each axis with a gain, which nearly maximise Σ gain·z.

        In white coordinates the spokes are orthonormal. Each round takes those nearest to the sum's gradient.
        """
        axes = np.flatnonzero(gains)
        targets = self._root[axes] * (np.sqrt(gains) * self._deviation)[axes, None]
        pulls = np.linalg.norm(targets, axis=1)
        for _ in range(ROUNDS):
            left, _, right = np.linalg.svd(targets * pulls[:, None], full_matrices=False)
            pulls = ((directions := left @ right) * targets).sum(axis=1)
        offsets = directions @ self._root.T * self._deviation
        shares = 2 * offsets[np.arange(len(axes)), axes] / lengths[axes]
        kept = shares**2 > NEGLIGIBLE_MASS
        return self._spokes(shares[kept] ** 2, offsets[kept] / shares[kept, None], axes[kept], worths[axes][kept])

    def _spokes(self, masses: Floats, offsets: Floats, axes: Ints, worths: Floats) -> np.ndarray:
        """The spokes through these atoms, scaled to use up the second moment."""
        spokes, along = np.zeros(len(masses), SPOKE), offsets[np.arange(len(masses)), axes]
        if len(spokes):
            white = offsets / self._deviation @ self._whitener
            used = np.linalg.eigvalsh((white.T * masses) @ white)[-1] * (1 + self._noise)
            spokes["axis"], spokes["moment"], spokes["worth"] = axes, masses * along**2 / used, worths
            rays = offsets / along[:, None] * [[[-1]], [[1]]]  # [below or above, spoke, axis]
            ends, caps = self._limits(rays, np.abs(along), masses)
            (spokes["below"], spokes["above"]), (spokes["cap_below"], spokes["cap_above"]) = ends, caps
        return spokes

    def _limits(self, rays: Floats, lengths: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """How far each ray may run, and the most mass at its end.

        It stops at the domain's boundary, and before a set with a cap on its mass unless it needs a share of that cap.
        """
        ends = np.where(rays != 0, np.where(rays > 0, self._domain[1], self._domain[0]) / rays, np.inf).min(axis=2)
        caps = np.full(ends.shape, np.inf)
        for (lower, upper), cap in zip(self._capped, self._caps, strict=True):
            first, last = np.fmin(lower / rays, upper / rays), np.fmax(lower / rays, upper / rays)
            entry = np.maximum(first.max(axis=2), 0.0)
            entry[entry > last.min(axis=2)] = np.inf
            sharing = (entry <= LEEWAY * lengths) & (cap > 0)
            caps = np.where(sharing, np.minimum(caps, cap * masses / (sharing * masses).sum()), caps)
            ends = np.where(sharing, ends, np.minimum(ends, entry))
        return ends * (1 - ROOM_MARGIN), caps * (1 - ROOM_MARGIN)
