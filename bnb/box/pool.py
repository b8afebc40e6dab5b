"""The pool of adversary cuts. Each is valid at every node and for every threshold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box import losses
from boxdro.bnb.box.layout import Layout
from boxdro.bnb.box.profile import profile, value_at
from boxdro.bnb.box.sliding import POSITION
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.compiled import kernel

CAPACITY = 2048


class Origin(NamedTuple):
    """The adversary behind a cut, and the point that it was found for."""

    adversary: Adversary
    point: Floats


class Cuts(NamedTuple):
    rows: Floats  # [cut, atom, column]; a cut ends at its first atom without mass
    members: Ints
    charges: Floats


@kernel
def values_at(cuts: Cuts, slots: Ints, point: Floats, layout: Layout, level: float) -> tuple[int, float]:
    """The first cut that bounds the worst case at a point below `level`, or else the lowest: its slot and its bound."""
    terms = np.empty((2 * cuts.rows.shape[1] * len(layout.weights) + 1, losses.COLUMNS))
    held, paths = np.empty(len(point)), np.empty((2, 2, layout.dimension))
    size = 0.0
    for box in range(len(layout.weights)):
        size += abs(layout.weights[box] if layout.weight_slots[box] < 0 else point[layout.weight_slots[box]])
    best, lowest = -1, np.inf
    for slot in slots:
        top, count = profile(cuts.rows[slot], cuts.members[slot], point, point, layout, held, terms, 0, paths)
        value = value_at(top, held, terms, 0, count, point, point) + cuts.charges[slot] * size
        if value < lowest:
            best, lowest = slot, value
        if value < level:
            break
    return best, lowest


class Pool:
    """When it is full, a new cut takes the slot of the one that has gone unused for longest."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.cuts = self._allocate(64, 2 * layout.dimension + 1)
        self.size = 0
        self.added = 0
        self.origins: dict[int, Origin] = {}
        self._used = np.zeros(CAPACITY, np.int64)
        self._recent: list[int] = []

    def _allocate(self, slots: int, atoms: int) -> Cuts:
        rows = np.zeros((slots, atoms, POSITION + 2 * self.layout.dimension))
        return Cuts(rows, np.zeros((slots, atoms, 2), np.int64), np.zeros(slots))

    def add(self, rows: Floats, members: Ints, charge: float, origin: Origin) -> int:
        slot = self.size if self.size < CAPACITY else int(self._used.argmin())
        slots, atoms = self.cuts.rows.shape[:2]
        if slot == slots or len(rows) > atoms:
            old, self.cuts = self.cuts, self._allocate(2 * slots if slot == slots else slots, max(atoms, len(rows)))
            self.cuts.rows[:slots, :atoms], self.cuts.members[:slots, :atoms], self.cuts.charges[:slots] = old
        self.cuts.rows[slot] = 0.0
        self.cuts.rows[slot, : len(rows)], self.cuts.members[slot, : len(rows)] = rows, members
        self.cuts.charges[slot], self.origins[slot] = charge, origin
        self.size, self.added = max(self.size, slot + 1), self.added + 1
        self._used[slot] = self.added
        self._recent = [*self._recent[-63:], slot]
        return slot

    def since(self, added: int, most: int) -> list[int]:
        """The slots of the newest cuts after the first `added`."""
        return self._recent[len(self._recent) - min(self.added - added, most, len(self._recent)) :]

    def touch(self, slots: Ints | int) -> None:
        self._used[slots] = self.added

    def by_use(self) -> Ints:
        return np.argsort(-self._used[: self.size], kind="stable")

    def lowest(self, point: Floats, slots: Ints, level: float = -np.inf) -> tuple[int, float]:
        return values_at(self.cuts, slots, point, self.layout, level)
