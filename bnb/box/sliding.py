"""Makes an adversary into a cut whose atoms follow the edges.

An atom held by an edge is paired with a share of a better-placed atom, its partner. On the line through them, the
two-point distributions with the pair's mass, mean and second moment form one family: about their centre of mass, the
atom stands θ times as far out, the partner 1/θ times, and the atom keeps the share q / (q + cθ²) of their masses q and
c. Any θ leaves the adversary in the ambiguity set, so each edge may pick its own. As the moments are kept exactly, the
cut has the worst case's own slope, and misses it only to second order.

A partner that cannot move, as on the domain's boundary, is pinned instead: the atom stands θ times as far from it and
keeps the mass q / θ. That keeps the mean, and draws on whatever room the second moment has left.
"""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.layout import Layout
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.frame import Frame
from boxdro.relaxations.box.geometry import Geometry
from boxdro.relaxations.box.regions import ENTER, ESCAPE, beyond
from boxdro.relaxations.compiled import kernel

# The columns of a cut, which has a row for each atom. The atom's position follows them, then its partner's.
MASS, PARTNER_MASS, LEAST, MOST, EDGE, SIGN, OFFSET, PINNED, POSITION = range(9)
NEGLIGIBLE = 1e-9  # lighter atoms are charged to the cut


@kernel
def _holder(
    position: Floats, point: Floats, weights: Floats, deviation: Floats, layout: Layout
) -> tuple[int, float, float]:
    """The nearest edge that the atom must stay beyond; the sign of beyond; and how far beyond it must be."""
    edge, sign, offset, nearest = -1, 0.0, 0.0, np.inf
    for box in range(len(weights)):
        slot, weight = layout.edge_slots[box], weights[box]
        if slot < 0 or weight == 0:
            continue
        inside = True
        for axis in range(len(position)):
            inside &= point[slot + 2 * axis] <= position[axis] <= point[slot + 2 * axis + 1]
        if inside == (weight > 0):
            continue
        for other in range(slot, slot + 2 * len(position)):
            axis = (other - slot) // 2
            way = 1.0 if ((other - slot) % 2 == 1) == (weight > 0) else -1.0
            gap = layout.reach if weight > 0 else 0.0
            distance = (way * (position[axis] - point[other]) - gap) / deviation[axis]
            # Of two edges that meet, the one that the constraints keep further out holds for both.
            outer = (
                edge >= 0 and way == sign and (layout.order[edge, other] if way > 0 else layout.order[other, edge]) <= 0
            )
            if distance >= 0 and distance < nearest + (1e-6 if outer else -1e-6):
                edge, sign, offset, nearest = other, way, gap, distance
    return edge, sign, offset


@kernel
def _stretch(
    position: Floats,
    other: Floats,
    lever: float,
    members: int,
    steps: Floats,
    sets: Floats,
    wants: Ints,
    fixed: Ints,
    reach: float,
) -> tuple[float, float]:
    """The θ for which position + (θ − 1)·lever·(position − other) keeps its place in the domain and the fixed sets."""
    low, high = np.zeros(len(steps)), steps.copy()
    for index in fixed:
        if members >> index & 1 and wants[index] != ESCAPE:
            for axis in range(len(steps)):
                low[axis], high[axis] = max(low[axis], sets[index, 0, axis]), min(high[axis], sets[index, 1, axis])
        elif not members >> index & 1 and wants[index] != ENTER:
            side, furthest = 0, -np.inf
            for face in range(2 * len(steps)):
                axis = face // 2
                distance = (position[axis] - sets[index, face % 2, axis]) * (2 * (face % 2) - 1) / steps[axis]
                if distance > furthest:
                    side, furthest = face, distance
            axis = side // 2
            if side % 2:
                low[axis] = max(low[axis], beyond(sets[index, 1, axis], reach))
            else:
                high[axis] = min(high[axis], -beyond(-sets[index, 0, axis], reach))
    least, most = 1e-6, 1e6
    for axis in range(len(steps)):
        # Short of the ends by far more than any later rounding, which could otherwise carry an atom across.
        direction, pad = lever * (position[axis] - other[axis]), 1e-12 * steps[axis]
        if direction != 0:
            first = min(low[axis] + pad - position[axis], 0.0) / direction
            second = max(high[axis] - pad - position[axis], 0.0) / direction
            least, most = max(least, 1 + min(first, second) + 1e-12), min(most, 1 + max(first, second) - 1e-12)
    return min(least, 1.0), max(most, 1.0)


@kernel
def _partners(masses: Floats, values: Floats, held: np.ndarray, rows: Floats, slack: Floats) -> Ints:
    """For each held atom, an atom of higher value that does not slide itself, or −1."""
    partners, done = np.full(len(masses), -1), np.zeros(len(masses), np.bool_)
    for _ in range(len(masses)):
        atom = -1
        for other in range(len(masses)):
            if not done[other] and (atom < 0 or values[other] > values[atom]):
                atom = other
        done[atom], best = True, 0.0
        for other in range(len(masses) if held[atom] else 0):
            score = (values[other] - values[atom]) * min(1.0, masses[other] / masses[atom]) + 0.0
            for row in range(len(slack)):
                score *= 1e-3 if rows[atom, row] != rows[other, row] and slack[row] < 1e-6 else 1.0
            score *= 1 + 1e-3 * masses[other]
            if partners[other] < 0 and score > best:
                partners[atom], best = other, score
    return partners


@kernel
def _pair(
    cut: Floats,
    members: Ints,
    values: Floats,
    rows: Floats,
    slack: Floats,
    point: Floats,
    weights: Floats,
    deviation: Floats,
    crowding: Floats,
    steps: Floats,
    sets: Floats,
    wants: Ints,
    fixed: Ints,
    layout: Layout,
) -> None:
    """Turns a cut of resting atoms into a sliding one, in place. A partner that is shared out is left without mass."""
    count, size = len(cut), len(steps)
    masses, held, demand = np.empty(count), np.empty(count, np.bool_), np.zeros(count)
    for atom in range(count):
        edge, sign, offset = _holder(cut[atom, POSITION : POSITION + size], point, weights, deviation, layout)
        cut[atom, EDGE], cut[atom, SIGN], cut[atom, OFFSET] = edge, sign, offset
        masses[atom], held[atom] = cut[atom, MASS], edge >= 0
    partners, movers = _partners(masses, values, held, rows, slack), 0
    for atom in range(count):
        if partners[atom] >= 0:
            demand[partners[atom]] += masses[atom]
            movers += 1
    for atom in range(count):
        partner = partners[atom]
        if partner < 0:
            continue
        mass, share = masses[atom], masses[partner] * masses[atom] / demand[partner]
        here, there = cut[atom, POSITION : POSITION + size], cut[partner, POSITION : POSITION + size]
        for axis in range(size):
            cut[atom, POSITION + size + axis] = there[axis]
        lightest, heaviest = 0.0, mass + share
        for row in range(len(slack)):  # mass may pass between the two only as far as a confidence row has slack
            change, allowed = rows[atom, row] - rows[partner, row], max(slack[row], 0.0) / movers
            lightest = max(lightest, mass - allowed) if change > 0 else lightest
            heaviest = min(heaviest, mass + allowed) if change < 0 else heaviest
        least, most = _stretch(
            here, there, share / (mass + share), members[atom, 0], steps, sets, wants, fixed, layout.reach
        )
        inner, outer = _stretch(
            there, here, mass / (mass + share), members[partner, 0], steps, sets, wants, fixed, layout.reach
        )
        least = max(least, 1 / outer, np.sqrt(((mass + share) / heaviest - 1) * mass / share))
        most = min(most, 1 / inner, np.sqrt(((mass + share) / lightest - 1) * mass / share))
        usage = 0.0
        for i in range(size):
            for j in range(size):
                usage += (here[i] - there[i]) * crowding[i, j] * (here[j] - there[j])
        inner, outer = _stretch(here, there, 1.0, members[atom, 0], steps, sets, wants, fixed, layout.reach)
        outer = min(outer, mass / lightest, 1 + 1 / (movers * mass * abs(usage)))
        if outer - 1 > (most - 1) * share / (mass + share) - 1e-9:
            cut[atom, PINNED], least, most = 1.0, max(inner, mass / heaviest), outer
        axis = int(cut[atom, EDGE]) // 2 % size
        if cut[atom, SIGN] * (here[axis] - there[axis]) <= 0 or most < 1 + 1e-6:
            cut[atom, EDGE] = -1
        cut[atom, PARTNER_MASS], cut[atom, LEAST], cut[atom, MOST] = share, min(least, 1.0), most
        members[atom, 1], cut[partner, MASS] = members[partner, 0], 0.0


def resting_cut(adversary: Adversary) -> tuple[Floats, Ints, float]:
    """The adversary as it stands: its rows, the memberships of each atom and its partner, and its charge."""
    heavy = adversary.masses > NEGLIGIBLE
    size = adversary.positions.shape[1]
    cut, members = np.zeros((heavy.sum(), POSITION + 2 * size)), np.zeros((heavy.sum(), 2), np.int64)
    cut[:, MASS], cut[:, POSITION : POSITION + size] = adversary.masses[heavy], adversary.positions[heavy]
    members[:, 0] = adversary.members[heavy]
    return cut, members, adversary.charge + float(adversary.masses[~heavy].sum())


def sliding_cut(
    adversary: Adversary, point: Floats, geometry: Geometry, frame: Frame, layout: Layout
) -> tuple[Floats, Ints, float]:
    """The same, with the atoms that the point's edges hold set to follow them."""
    cut, members, charge = resting_cut(adversary)
    weights = geometry.variables.weights(point)
    slack = adversary.masses @ geometry.in_rows(adversary.members) - geometry.masses
    values, rows = geometry.in_boxes(members[:, 0]) @ weights, geometry.in_rows(members[:, 0])
    places = geometry.steps, geometry.sets, geometry.wants, geometry.fixed
    crowding = frame.crowding(adversary.masses, adversary.positions)
    _pair(cut, members, values, rows, slack, point, weights, frame.deviation, crowding, *places, layout)
    kept = cut[:, MASS] > 0
    return cut[kept], members[kept], charge
