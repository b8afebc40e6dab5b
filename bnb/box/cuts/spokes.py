"""Splits the second moment among the spokes of a mirrored cut. All is in lattice units.

An *offset* is a position less the mean. In *white* coordinates, the bound on the second moment is the identity.
"""

from __future__ import annotations

from collections.abc import Iterable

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
    for confidence in source.sets:
        if _holds_mean(source, zip(confidence.lower, confidence.upper, strict=True)):
            if _is_cap(confidence.at_most):
                return False
        elif confidence.at_least:
            return False
    return _holds_mean(source, lattice.ends)


class SpokeFinder:
    """Makes the spokes of one source, as records of `SPOKE`.

    `has_room` is false where the mean lies on the domain's boundary. Only spokes within that face then run both ways.
    """

    def __init__(self, source: Ambiguity, lattice: Lattice, centre: Floats) -> None:
        widths = np.array(lattice.widths, dtype=float)
        moment_bound = source.covariance_scale * np.array(source.covariance) / widths / widths[:, None]
        self._centre = centre
        self._deviation = np.sqrt(moment_bound.diagonal())
        correlation = moment_bound / self._deviation / self._deviation[:, None]
        self._root = np.linalg.cholesky(correlation)
        self._whitener = np.linalg.inv(self._root).T
        self._whitening_error = margin(np.linalg.cond(self._whitener) ** 2)  # as a share of a second moment

        self._domain = np.array([lattice.first, lattice.last]) - centre  # as offsets
        self.has_room = bool(self._domain.all())

        capped = [confidence for confidence in source.sets if _is_cap(confidence.at_most)]
        self._caps = np.array([confidence.at_most for confidence in capped])
        corners = []
        for confidence in capped:
            for corner in (confidence.lower, confidence.upper):
                corners.append([lattice.position(axis, value) for axis, value in enumerate(corner)])
        padding = ROOM_MARGIN * (self._deviation + np.abs(centre))
        self._capped_sets = np.reshape(corners, (-1, 2, len(centre))) - centre  # [set, lower or upper, axis]
        self._capped_sets += padding * [[-1], [1]]

    def spokes_through(self, adversary: Adversary, corners: Floats, weights: Floats, free: Bools) -> np.ndarray:
        """A spoke through each atom that escapes a rewarded free box. Together they use up the second moment."""
        offsets = adversary.positions - self._centre
        positions = adversary.positions[:, None]
        rewarded_free = free & (weights > 0)
        above_boxes = positions - corners[:, 1]  # [atom, box, axis]
        below_boxes = corners[:, 0] - positions
        clearances = np.where(offsets[:, None] > 0, above_boxes, below_boxes)  # on the side away from the mean
        escapes = (clearances > 0) & rewarded_free[:, None]

        # Each atom takes the axis on which it escapes the most weight. A tie goes to one where an edge holds it.
        rewards = np.maximum(weights, 0.0)
        escaped_by_axis = rewards @ escapes
        distances = np.where(escapes, clearances / self._deviation, np.inf).min(axis=1)
        tie_breaks = np.where(distances > SAME_PLACE, 1 - SAME_PLACE, 1.0)
        axes = (escaped_by_axis * tie_breaks).argmax(axis=1)

        atoms = np.arange(len(offsets))
        escaped = escaped_by_axis[atoms, axes]
        kept = (escaped > 0) & (offsets[atoms, axes] != 0) & (adversary.masses > NEGLIGIBLE_MASS)
        all_rewards = rewards.sum()
        worths = at_most(all_rewards - escaped[kept], all_rewards)
        return self._spokes(adversary.masses[kept], offsets[kept], axes[kept], worths)

    def best_spokes(self, gains: Floats, lengths: Floats, worths: Floats) -> np.ndarray:
        """One spoke for each axis with a gain, which nearly maximise Σ gain·z. The arguments are by axis.

        In white coordinates the spokes are orthonormal directions, and the sum is Σ (target·direction)². Each round
        takes the directions nearest to its gradient.
        """
        axes = np.flatnonzero(gains)
        scales = np.sqrt(gains) * self._deviation
        targets = self._root[axes] * scales[axes, None]
        projections = np.linalg.norm(targets, axis=1)
        for _ in range(ROUNDS):
            gradient = targets * projections[:, None]
            left, _, right = np.linalg.svd(gradient, full_matrices=False)
            directions = left @ right
            projections = (directions * targets).sum(axis=1)

        # An atom of mass 1 at such an offset has the spoke's moment. So has a lighter one at half the span's length.
        offsets = (directions @ self._root.T) * self._deviation
        root_masses = 2 * offsets[np.arange(len(axes)), axes] / lengths[axes]
        masses = root_masses**2
        kept = masses > NEGLIGIBLE_MASS
        kept_axes = axes[kept]
        atom_offsets = offsets[kept] / root_masses[kept, None]
        return self._spokes(masses[kept], atom_offsets, kept_axes, worths[kept_axes])

    def _spokes(self, masses: Floats, offsets: Floats, axes: Ints, worths: Floats) -> np.ndarray:
        """The spokes through these atoms, scaled to use up the second moment."""
        spokes = np.zeros(len(masses), SPOKE)
        if not len(spokes):
            return spokes

        white = (offsets / self._deviation) @ self._whitener
        second_moment = (white.T * masses) @ white
        usage = np.linalg.eigvalsh(second_moment)[-1] * (1 + self._whitening_error)
        axis_offsets = offsets[np.arange(len(masses)), axes]
        spokes["axis"] = axes
        spokes["moment"] = masses * axis_offsets**2 / usage
        spokes["worth"] = worths

        rays = offsets / axis_offsets[:, None] * [[[-1]], [[1]]]
        ends, caps = self._ends_and_caps(rays, np.abs(axis_offsets), masses)
        spokes["end_below"], spokes["end_above"] = ends
        spokes["cap_below"], spokes["cap_above"] = caps
        return spokes

    def _ends_and_caps(self, rays: Floats, lengths: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """How far each ray may run, and the most mass at its end.

        The rays are [below or above, spoke, axis], and have the length 1 on their spokes' axes. A ray stops at the
        domain's boundary, and before a set with a cap on its mass unless it needs a share of that cap.
        """
        boundaries = np.where(rays > 0, self._domain[1], self._domain[0])
        ends = np.where(rays != 0, boundaries / rays, np.inf).min(axis=2)
        caps = np.full(ends.shape, np.inf)
        for (lower, upper), cap in zip(self._capped_sets, self._caps, strict=True):
            entries = _entry_distances(rays, lower, upper)
            sharing = (entries <= LEEWAY * lengths) & (cap > 0)
            shares = cap * masses / (sharing * masses).sum()
            caps = np.where(sharing, np.minimum(caps, shares), caps)
            ends = np.where(sharing, ends, np.minimum(ends, entries))
        return ends * (1 - ROOM_MARGIN), caps * (1 - ROOM_MARGIN)


def _holds_mean(source: Ambiguity, intervals: Iterable[tuple[float, float]]) -> bool:
    return all(low <= mean <= high for mean, (low, high) in zip(source.mean, intervals, strict=True))


def _is_cap(greatest_mass: float | None) -> bool:
    return greatest_mass is not None and greatest_mass < 1


def _entry_distances(rays: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each ray runs before it enters a box of offsets; ∞ if it misses the box."""
    to_lower = lower / rays
    to_upper = upper / rays
    entries = np.maximum(np.fmin(to_lower, to_upper).max(axis=2), 0.0)
    exits = np.fmax(to_lower, to_upper).min(axis=2)
    entries[entries > exits] = np.inf
    return entries
