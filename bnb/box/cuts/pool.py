"""The pool of cuts. Each is valid at every node and for every threshold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.profile import profile, value_at
from boxdro.bnb.box.cuts.sliding import CutAtoms
from boxdro.bnb.box.cuts.storage import ATOM, ATOMS, CUT, LOSS, MEAN, SPOKE, SPOKES, CutProfiles, StoredCuts
from boxdro.bnb.box.layout import BoxLayout, NodeRanges, spans_at
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.compiled import kernel_in_place

CAPACITY = 4096
MOST_ATOMS = 400_000  # in all cuts together: about 100 MB on 12 axes
RECENT_CUTS = 64  # the most that `since` can return


class CutOrigin(NamedTuple):
    """The adversary behind a cut, the term that it is one of, and the point that it was found for."""

    adversary: Adversary | None  # none for a mirrored cut that was made without an SDP
    term: int
    point: Floats


class CutPool:
    """Keeps each cut in a slot. When it is full, it drops the half of its cuts that has gone unused for longest.

    Their slots are filled again. A node that still names one gets another valid cut, or none. The attributes are:

    - `cuts`: all of them, as the kernels read them;
    - `added`: how many have been added so far, which is the pool's clock;
    - `peak_slots`: the slots of the bounds on the peaks, which are not counted in `added`;
    - `origins`: the origin of each of the other cuts, by its slot;
    - `no_gaps`: the `gaps` of a node that knows nothing of the edges' order.
    """

    def __init__(self, layout: BoxLayout) -> None:
        self.layout = layout
        self.cuts = StoredCuts(
            slots=np.zeros(CAPACITY, CUT),
            atoms=np.zeros(0, ATOM),
            positions=np.zeros((0, 2, layout.dimension)),
            spokes=np.zeros(0, SPOKE),
        )
        self.added = 0
        self.peak_slots: Ints = np.zeros(0, np.int64)
        self.origins: dict[int, CutOrigin] = {}
        free_boxes = int((layout.edge_slots >= 0).sum())
        edges_on_an_axis = 2 * free_boxes
        self.no_gaps = np.full((layout.dimension * edges_on_an_axis, edges_on_an_axis), np.inf)

        self._free_slots = list(reversed(range(CAPACITY)))
        self._recent_slots: list[int] = []
        self._last_used = np.zeros(CAPACITY, np.int64)
        self._atom_count = 0
        self._spoke_count = 0
        self._longest_cut = 0  # in atoms or spokes

        # An atom and its partner may each have a step at every edge; at two of them, where no weight is negative.
        may_be_penalised = (layout.weights < 0).any() or (layout.weight_slots >= 0).any()
        axes_with_steps = layout.dimension if may_be_penalised else 1
        self._most_losses_of_an_atom = 1 + 4 * free_boxes * axes_with_steps
        self._profiles = self._empty_profiles(0)

    def add(self, cut: CutAtoms, origin: CutOrigin, kind: int = ATOMS) -> int:
        """Adds a resting or a sliding cut, and returns its slot."""
        first, last = self._store_atoms(cut)
        return self._fill_slot(origin, first, last, kind, cut.charge)

    def add_mean(self, atom: CutAtoms, term: int) -> None:
        """Adds a bound on a term's peak. It is never dropped, and every node uses it beside its active cuts."""
        slot = self._free_slots.pop()
        self.peak_slots = np.append(self.peak_slots, slot)
        first, last = self._store_atoms(atom)
        self.cuts.slots[slot] = (term, first, last, MEAN, 0.0)
        self._longest_cut = max(self._longest_cut, 1)

    def add_mirrored(self, spokes: np.ndarray, origin: CutOrigin) -> int:
        """Adds a mirrored cut, and returns its slot."""
        self._make_room()
        first = self._spoke_count
        last = first + len(spokes)
        self.cuts = self.cuts._replace(spokes=_with_room(self.cuts.spokes, last))
        self.cuts.spokes[first:last] = spokes
        self._spoke_count = last
        return self._fill_slot(origin, first, last, SPOKES, charge=0.0)

    def since(self, added: int, most: int) -> list[int]:
        """The slots of the newest cuts after the first `added`."""
        known = len(self._recent_slots)
        count = min(self.added - added, most, known)
        return self._recent_slots[known - count :]

    def touch(self, slots: Ints | int) -> None:
        """Notes that these cuts have been used."""
        self._last_used[slots] = self.added

    def by_use(self) -> Ints:
        """The slots of all cuts but the bounds on the peaks, the last used first."""
        slots = np.fromiter(self.origins, np.int64, len(self.origins))
        return slots[np.argsort(-self._last_used[slots], kind="stable")]

    def profiles(self, count: int) -> CutProfiles:
        """Room for the profiles of this many cuts. All callers share it."""
        fits_cuts = count <= len(self._profiles.constants)
        fits_losses = self._most_losses(count) <= len(self._profiles.losses)
        if not (fits_cuts and fits_losses):
            self._profiles = self._empty_profiles(2 * count)
        return self._profiles

    def bounds(self, point: Floats, ranges: NodeRanges, slots: Ints) -> Floats:
        """What these cuts, profiled in the ranges, give at a point that has all the layout's variables."""
        bounds = np.empty(len(slots))
        _bounds_at(self.cuts, slots, ranges, point, self.layout, self.profiles(1), bounds)
        return bounds

    def lowest(self, point: Floats, ranges: NodeRanges, slots: Ints) -> tuple[Floats, Ints]:
        """For each term, the least bound at a choice and its slot, or ∞ and −1. The node gives values and peaks."""
        layout = self.layout
        fixed = NodeRanges(ranges.lower.copy(), ranges.upper.copy(), self.no_gaps)
        fixed.lower[: len(point)] = point
        fixed.upper[: len(point)] = point
        fixed.lower[layout.first_span :] = spans_at(point, layout)

        # Each term has a row, and each cut a column. The first column stands for no cut.
        column_slots = np.append(-1, slots)
        bounds = np.full((len(layout.weights), len(column_slots)), np.inf)
        terms = self.cuts.slots["term"][slots]
        columns = np.arange(1, len(column_slots))
        bounds[terms, columns] = self.bounds(fixed.lower, fixed, slots)
        return bounds.min(axis=1), column_slots[bounds.argmin(axis=1)]

    def _store_atoms(self, cut: CutAtoms) -> tuple[int, int]:
        """Returns where the cut's atoms begin and end."""
        self._make_room()
        first = self._atom_count
        last = first + len(cut.atoms)
        atoms = _with_room(self.cuts.atoms, last)
        positions = _with_room(self.cuts.positions, last)
        atoms[first:last] = cut.atoms
        positions[first:last] = cut.positions
        self.cuts = self.cuts._replace(atoms=atoms, positions=positions)
        self._atom_count = last
        return first, last

    def _fill_slot(self, origin: CutOrigin, first: int, last: int, kind: int, charge: float) -> int:
        slot = self._free_slots.pop()
        self.added += 1
        self.cuts.slots[slot] = (origin.term, first, last, kind, charge)
        self.origins[slot] = origin
        self._last_used[slot] = self.added
        self._longest_cut = max(self._longest_cut, last - first)
        self._recent_slots.append(slot)
        del self._recent_slots[:-RECENT_CUTS]
        return slot

    def _most_losses(self, cut_count: int) -> int:
        return cut_count * self._longest_cut * self._most_losses_of_an_atom

    def _empty_profiles(self, count: int) -> CutProfiles:
        box_count = len(self.layout.edge_slots)
        terms = np.zeros(count, np.int64)
        targets = np.zeros(count, np.int64)
        constants = np.zeros(count)
        weight_slopes = np.zeros((count, box_count))
        starts = np.zeros(count + 1, np.int64)
        losses = np.zeros(self._most_losses(count), LOSS)

        paths = np.zeros((2, 2, self.layout.dimension))
        weights = np.zeros(box_count)
        stray_worth = np.zeros(1)
        return CutProfiles(terms, targets, constants, weight_slopes, starts, losses, paths, weights, stray_worth)

    def _make_room(self) -> None:
        """Drops half of the cuts if there is no free slot, or if they have too many atoms and spokes."""
        if self._free_slots and self._atom_count + self._spoke_count < MOST_ATOMS:
            return
        order = self.by_use()
        half = len(order) // 2
        kept = order[:half].tolist()
        dropped = order[half:].tolist()
        self.cuts.slots[dropped] = 0
        self._free_slots.extend(dropped)
        self.origins = {slot: self.origins[slot] for slot in kept}
        self._compact([*self.peak_slots, *kept])

    def _compact(self, kept_slots: list[int]) -> None:
        """Keeps only the atoms and spokes of these cuts."""
        slots, atoms, positions, spokes = self.cuts
        kept_atoms: list[int] = []
        kept_spokes: list[int] = []
        for slot in kept_slots:
            cut = slots[slot]
            kept = kept_spokes if cut["kind"] == SPOKES else kept_atoms
            new_first = len(kept)
            kept.extend(range(cut["first"], cut["last"]))
            cut["first"] = new_first
            cut["last"] = len(kept)
        self.cuts = StoredCuts(slots, atoms[kept_atoms], positions[kept_atoms], spokes[kept_spokes])
        self._atom_count = len(kept_atoms)
        self._spoke_count = len(kept_spokes)


@kernel_in_place
def _bounds_at(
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
    """The array if it has this length, and else a longer copy."""
    if length <= len(array):
        return array
    larger = np.zeros((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
