"""The pool of cuts. Each is valid at every node and for every threshold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.profile import profile, value_at
from boxdro.bnb.box.cuts.sliding import CutAtoms
from boxdro.bnb.box.cuts.storage import ATOM, ATOMS, CUT, LOSS, MEAN, SPOKE, SPOKES, CutProfiles, StoredCuts
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.compiled import kernel_in_place

CAPACITY = 4096
MOST_ATOMS = 400_000  # in all cuts together: about 100 MB on 12 axes


class CutOrigin(NamedTuple):
    """The adversary behind a cut, the term that it is one of, and the point that it was found for."""

    adversary: Adversary | None  # none for a mirrored cut that was made without an SDP
    term: int
    point: Floats


@kernel_in_place
def _bounds(
    cuts: StoredCuts,
    slots: Ints,
    ranges: NodeRanges,
    point: Floats,
    layout: BoxLayout,
    profiles: CutProfiles,
    out: Floats,
) -> None:
    """Each cut's bound at a point of the ranges."""
    for index in range(len(slots)):
        profile(cuts, slots[index : index + 1], ranges, point, layout, profiles)
        out[index] = value_at(profiles, 0, point, layout)


def _with_room(array: np.ndarray, length: int) -> np.ndarray:
    if length <= len(array):
        return array
    larger = np.zeros((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class CutPool:
    """When it is full, it drops the half of its cuts that has gone unused for longest, and fills their slots again."""

    def __init__(self, layout: BoxLayout) -> None:
        self.layout = layout
        positions = np.zeros((0, 2, layout.dimension))
        self.cuts = StoredCuts(np.zeros(CAPACITY, CUT), np.zeros(0, ATOM), positions, np.zeros(0, SPOKE))
        self.added = 0
        self.standing: Ints = np.zeros(0, np.int64)
        self.origins: dict[int, CutOrigin] = {}
        self._free = list(range(CAPACITY))[::-1]
        self._atoms = self._spokes = self._longest = 0
        self._used = np.zeros(CAPACITY, np.int64)
        self._recent: list[int] = []
        # An atom and its partner may each have a step at every edge; at two of them, where no weight is negative.
        boxes, penalised = (
            int((layout.edge_slots >= 0).sum()),
            (layout.weights < 0).any() or (layout.weight_slots >= 0).any(),
        )
        self._losses_of_an_atom = 1 + 4 * boxes * (layout.dimension if penalised else 1)
        self._profiles = self._allocate(0)
        self.no_gaps = np.full((2 * layout.dimension * boxes, 2 * boxes), np.inf)

    def add(self, cut: CutAtoms, origin: CutOrigin, kind: int = ATOMS) -> int:
        return self._enter((origin.term, *self._store(cut), kind, cut.charge), origin)

    def add_mean(self, atom: CutAtoms, term: int) -> None:
        """A bound on a term's peak. It is never dropped, and every node uses it beside its live cuts."""
        self.standing = np.append(self.standing, slot := self._free.pop())
        self.cuts.slots[slot], self._longest = (term, *self._store(atom), MEAN, 0.0), max(self._longest, 1)

    def add_mirrored(self, spokes: np.ndarray, origin: CutOrigin) -> int:
        self._make_room()
        first, last = self._spokes, self._spokes + len(spokes)
        self.cuts = self.cuts._replace(spokes=_with_room(self.cuts.spokes, last))
        self.cuts.spokes[first:last], self._spokes = spokes, last
        return self._enter((origin.term, first, last, SPOKES, 0.0), origin)

    def since(self, added: int, most: int) -> list[int]:
        """The slots of the newest cuts after the first `added`."""
        return self._recent[len(self._recent) - min(self.added - added, most, len(self._recent)) :]

    def touch(self, slots: Ints | int) -> None:
        self._used[slots] = self.added

    def by_use(self) -> Ints:
        slots = np.fromiter(self.origins, np.int64, len(self.origins))
        return slots[np.argsort(-self._used[slots], kind="stable")]

    def profiles(self, count: int) -> CutProfiles:
        """Room for the profiles of this many cuts."""
        if count > len(self._profiles.tops) or self._losses(count) > len(self._profiles.losses):
            self._profiles = self._allocate(2 * count)
        return self._profiles

    def bounds(self, point: Floats, ranges: NodeRanges, slots: Ints) -> Floats:
        """What these cuts, profiled in the ranges, give at a point that has all the layout's variables."""
        values = np.empty(len(slots))
        _bounds(self.cuts, slots, ranges, point, self.layout, self.profiles(1), values)
        return values

    def lowest(self, point: Floats, ranges: NodeRanges, slots: Ints) -> tuple[Floats, Ints]:
        """For each term, the least bound at a choice and its slot, or ∞ and −1. The node gives values and peaks."""
        layout, at = self.layout, NodeRanges(ranges.lower.copy(), ranges.upper.copy(), self.no_gaps)
        at.lower[: len(point)] = at.upper[: len(point)] = point
        at.lower[layout.first_span :] = point[layout.spans[:, 0]] - point[layout.spans[:, 1]]
        table = np.full((len(layout.weights), len(slots) + 1), np.inf)
        table[self.cuts.slots["term"][slots], np.arange(1, len(slots) + 1)] = self.bounds(at.lower, at, slots)
        return table.min(axis=1), np.append(-1, slots)[table.argmin(axis=1)]

    def _store(self, cut: CutAtoms) -> tuple[int, int]:
        self._make_room()
        first, last, cuts = self._atoms, self._atoms + len(cut.records), self.cuts
        self.cuts = cuts = cuts._replace(atoms=_with_room(cuts.atoms, last), positions=_with_room(cuts.positions, last))
        cuts.atoms[first:last], cuts.positions[first:last], self._atoms = cut.records, cut.positions, last
        return first, last

    def _losses(self, count: int) -> int:
        return count * self._longest * self._losses_of_an_atom

    def _allocate(self, count: int) -> CutProfiles:
        boxes = len(self.layout.edge_slots)
        return CutProfiles(
            terms=np.zeros(count, np.int64),
            targets=np.zeros(count, np.int64),
            tops=np.zeros(count),
            held=np.zeros((count, boxes)),
            firsts=np.zeros(count + 1, np.int64),
            losses=np.zeros(self._losses(count), LOSS),
            paths=np.zeros((2, 2, self.layout.dimension)),
            weights=np.zeros(boxes),
            strays=np.zeros(1),
        )

    def _enter(self, record: tuple[int, int, int, int, float], origin: CutOrigin) -> int:
        slot, self.added = self._free.pop(), self.added + 1
        self.cuts.slots[slot], self.origins[slot], self._used[slot] = record, origin, self.added
        self._longest, self._recent = max(self._longest, record[2] - record[1]), [*self._recent[-63:], slot]
        return slot

    def _make_room(self) -> None:
        if self._free and self._atoms + self._spokes < MOST_ATOMS:
            return
        order, (slots, atoms, positions, spokes) = self.by_use(), self.cuts
        kept, dropped = order[: len(order) // 2], order[len(order) // 2 :]
        slots[dropped], self._free = 0, self._free + dropped.tolist()
        self.origins = {slot: self.origins[slot] for slot in kept.tolist()}
        places: tuple[list[int], list[int]] = [], []
        for slot in (*self.standing, *kept):
            cut, own = slots[slot], places[int(slots[slot]["kind"] == SPOKES)]
            start = len(own)
            own.extend(range(cut["first"], cut["last"]))
            cut["first"], cut["last"] = start, len(own)
        self.cuts = StoredCuts(slots, atoms[places[0]], positions[places[0]], spokes[places[1]])
        self._atoms, self._spokes = map(len, places)
