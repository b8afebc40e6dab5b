"""The hot path: the live cuts, the side constraints and the incumbent against one node."""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box import losses
from boxdro.bnb.box.layout import Layout
from boxdro.bnb.box.pool import Cuts
from boxdro.bnb.box.profile import profile, value_at
from boxdro.bnb.box.sliding import MASS, PARTNER_MASS, POSITION
from boxdro.bnb.rows import Rows, propagate_rows
from boxdro.bnb.simplex import Basis, minimise, new_basis, restart
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel, kernel_in_place

OPEN, NO_CHOICE, DEFEATED, BOUNDED = range(4)
LINES = 160  # the most linearised cuts in a node's LP
PROBED_VARIABLES = 24  # beyond this, two LPs for each variable cost more than they save


class Profiles(NamedTuple):
    tops: Floats
    held: Floats
    firsts: Ints
    terms: Floats


class Lp(NamedTuple):
    """Rows on the variables, and the same on the node's ranges scaled to the unit cube."""

    rows: Floats
    sides: Floats
    scaled: Floats
    scaled_sides: Floats


@kernel_in_place
def _cover(cut: Floats, slack: float, lower: Floats, upper: Floats, layout: Layout) -> bool:
    """Makes each positive box cover the atoms that a resting cut cannot spare. Tells whether a range changed."""
    changed = False
    for atom in range(len(cut)):
        for box in range(len(layout.weights) if cut[atom, PARTNER_MASS] == 0 else 0):
            slot = layout.edge_slots[box]
            weight = layout.weights[box] if layout.weight_slots[box] < 0 else upper[layout.weight_slots[box]]
            reachable = slot >= 0 and cut[atom, MASS] * weight > slack
            for step in range(2):  # first see whether the box can reach the atom at all
                for axis in range(layout.dimension if reachable else 0):
                    edge, below = slot + 2 * axis, cut[atom, POSITION + axis]
                    above = below
                    if layout.integer[edge]:
                        below, above = np.floor(below), np.ceil(above)
                        below, above = (above, below) if layout.reach > 0 else (below, above)
                    if step == 0:
                        reachable &= lower[edge] <= below and above <= upper[edge + 1]
                    elif upper[edge] > below or lower[edge + 1] < above:
                        upper[edge], lower[edge + 1] = min(upper[edge], below), max(lower[edge + 1], above)
                        changed = True
    return changed


@kernel
def _apply_cuts(
    cuts: Cuts, live: Ints, lower: Floats, upper: Floats, layout: Layout, level: float, narrow: bool, profiles: Profiles
) -> int:
    """Profiles each cut in the node and narrows it by those that have no slack. Returns −1, 0 or 1 if a range changed.

    A profile stays valid as the node shrinks, so all of them hold in the end.
    """
    terms, paths, changed, size = profiles.terms, np.empty((2, 2, layout.dimension)), False, 0.0
    for box in range(len(layout.weights)):
        slot = layout.weight_slots[box]
        size += abs(layout.weights[box]) if slot < 0 else max(upper[slot], -lower[slot])
    profiles.firsts[0] = 0
    for index in range(len(live)):
        slot, first = live[index], profiles.firsts[index]
        top, last = profile(
            cuts.rows[slot], cuts.members[slot], lower, upper, layout, profiles.held[index], terms, first, paths
        )
        profiles.tops[index], profiles.firsts[index + 1] = top + cuts.charges[slot] * size, last
        slack = profiles.tops[index] - level
        for term in range(first, last):
            edge = int(terms[term, losses.EDGE])
            slack -= losses.loss(terms, term, upper[edge] if terms[term, losses.SIGN] > 0 else -lower[edge])
        if slack < 0:
            return -1
        if not narrow:
            continue
        for term in range(first, last):
            edge, drop = int(terms[term, losses.EDGE]), terms[term, losses.DROP]
            if terms[term, losses.RATIO] == 0 and terms[term, losses.HEIGHT] > slack:
                if terms[term, losses.SIGN] > 0:
                    lower[edge] = max(lower[edge], drop)
                else:
                    upper[edge] = min(upper[edge], -drop)
                if lower[edge] > upper[edge]:
                    return -1
                changed = True
        changed |= _cover(cuts.rows[slot], slack, lower, upper, layout)
    return int(changed)


@kernel_in_place
def _scale(lp: Lp, row: int, lower: Floats, upper: Floats) -> None:
    side, size, norm = lp.sides[row], abs(lp.sides[row]), 0.0
    for j in range(len(lower)):
        side, size = side - lp.rows[row, j] * lower[j], size + abs(lp.rows[row, j] * lower[j])
        norm += abs(lp.rows[row, j]) * (upper[j] - lower[j])
    side += 1e-14 * size
    norm = max(norm, 1e-9 * abs(side), 1e-300)
    lp.scaled_sides[row] = side / norm if side < np.inf else 2.0
    for j in range(len(lower)):
        lp.scaled[row, j] = lp.rows[row, j] * (upper[j] - lower[j]) / norm if side < np.inf else 0.0


@kernel
def _separate(
    profiles: Profiles, point: Floats, lower: Floats, upper: Floats, layout: Layout, level: float, lp: Lp, count: int
) -> int:
    """Adds the lines of the cuts that the point misses most. Returns the new count of rows."""
    terms, corners, start, deepest = profiles.terms, np.empty((9, 2)), count, 1e-3
    for index in range(len(profiles.tops)):
        first, last, held = profiles.firsts[index], profiles.firsts[index + 1], profiles.held[index]
        if count == len(lp.sides) or value_at(profiles.tops[index], held, terms, first, last, point, upper) >= level:
            continue
        excess, norm = level - profiles.tops[index], 0.0
        for j in range(len(point)):
            lp.rows[count, j] = -held[j]
            excess += held[j] * (upper[j] - point[j])
        for term in range(first, last):
            edge, sign = int(terms[term, losses.EDGE]), terms[term, losses.SIGN]
            low, high = (lower[edge], upper[edge]) if sign > 0 else (-upper[edge], -lower[edge])
            value, slope = losses.line_below(
                terms, term, low, high, sign * point[edge], 1.0 * layout.integer[edge], corners
            )
            lp.rows[count, edge] += sign * slope
            excess += value
        lp.sides[count] = -excess
        for j in range(len(point)):
            lp.sides[count] += lp.rows[count, j] * point[j]
            norm += abs(lp.rows[count, j]) * (upper[j] - lower[j])
        if excess > deepest * norm:
            if count > start + 1:  # keep the two deepest
                for j in range(len(point)):
                    lp.rows[start, j], lp.rows[start + 1, j] = lp.rows[start + 1, j], lp.rows[count, j]
                lp.sides[start], lp.sides[start + 1] = lp.sides[start + 1], lp.sides[count]
            elif count + 1 < len(lp.sides):
                count += 1
            deepest = excess / max(norm, 1e-300)
    for row in range(start, count):
        _scale(lp, row, lower, upper)
    return count


@kernel
def _solve(
    basis: Basis,
    cost: Floats,
    rounds: int,
    profiles: Profiles,
    point: Floats,
    lower: Floats,
    upper: Floats,
    layout: Layout,
    level: float,
    lp: Lp,
    count: int,
) -> tuple[float, int]:
    """Minimises a cost on the unit cube, separating cuts in between. Leaves its solution in `point`."""
    restart(basis, cost)
    bound = -np.inf
    for turn in range(rounds + 1):
        bound = max(bound, minimise(basis, lp.scaled, lp.scaled_sides, count, cost))
        for j in range(len(point)):
            point[j] = min(lower[j] + (upper[j] - lower[j]) * max(basis.point[j], 0.0), upper[j])
        before = count
        if bound < np.inf and turn < rounds:
            count = _separate(profiles, point, lower, upper, layout, level, lp, count)
        if count == before:
            break
    return bound, count


@kernel
def tighten(
    cuts: Cuts, live: Ints, rows: Rows, lower: Floats, upper: Floats, layout: Layout, level: float, narrow: bool
) -> tuple[int, float, Floats, Floats]:
    """Narrows a node to the choices that no live cut bounds below `level`. The last of `rows` is cost·x ≤ cutoff.

    Returns the verdict; a bound on cost·x; the LP's solution, a central point and the reduced costs, as three rows;
    and each cut's value at the solution.
    """
    size, fixed = len(lower), len(rows.sides)
    points, values, bound = np.zeros((3, size)), np.zeros(len(live)), -np.inf
    room = 2 * cuts.rows.shape[1] * len(layout.weights) * len(live) + 1
    profiles = Profiles(
        values.copy(), np.empty((len(live), size)), np.empty(len(live) + 1, np.int64), np.empty((room, losses.COLUMNS))
    )
    lp = Lp(
        np.zeros((fixed + LINES, size)),
        np.empty(fixed + LINES),
        np.empty((fixed + LINES, size)),
        np.empty(fixed + LINES),
    )
    for row in range(fixed):
        lp.sides[row] = rows.sides[row]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            lp.rows[row, rows.columns[entry]] = rows.values[entry]
    basis, cost, extreme, count = new_basis(size), np.empty(size), np.empty(size), fixed
    shrinking = narrow and size <= PROBED_VARIABLES
    for turn in range(12):
        for sweep in range(50):
            low, high = (lower, upper) if narrow else (lower.copy(), upper.copy())
            if not propagate_rows(rows, low, high, layout.integer, 1e-3):
                return NO_CHOICE, bound, points, values
            changed = _apply_cuts(cuts, live, lower, upper, layout, level, narrow and sweep < 49, profiles)
            if changed < 0:
                return DEFEATED, bound, points, values
            if not changed:
                break
        count = count if count < fixed + LINES // 2 else fixed
        for row in range(count):
            _scale(lp, row, lower, upper)
        base = 0.0
        for j in range(size):
            cost[j], base = lp.rows[fixed - 1, j] * (upper[j] - lower[j]), base + lp.rows[fixed - 1, j] * lower[j]
        least, count = _solve(basis, cost, 20, profiles, points[0], lower, upper, layout, level, lp, count)
        if least == np.inf:
            return DEFEATED if count > fixed else NO_CHOICE, bound, points, values
        bound = max(bound, base + least)
        if bound > rows.sides[fixed - 1]:
            return BOUNDED, bound, points, values
        for j in range(size):
            points[2, j] = basis.reduced[j] / (upper[j] - lower[j]) if lower[j] < upper[j] else 0.0
            points[1, j] = points[1, j] if turn else points[0, j]
        if not shrinking or turn == 11:
            break
        low, high, kept, probes = lower.copy(), upper.copy(), 1.0, 0
        for side in range(2 * size):
            j, sign = side // 2, 1.0 - 2 * (side % 2)
            if lower[j] == upper[j]:
                continue
            cost[:] = 0.0
            cost[j] = sign
            least, count = _solve(basis, cost, 1, profiles, extreme, lower, upper, layout, level, lp, count)
            limit = sign * lower[j] + (upper[j] - lower[j]) * least - 1e-14 * (abs(lower[j]) + abs(upper[j]))
            limit = np.ceil(limit - 1e-9) if layout.integer[j] else limit
            low[j], high[j] = (max(low[j], limit), high[j]) if sign > 0 else (low[j], min(high[j], -limit))
            if low[j] > high[j]:
                return DEFEATED, bound, points, values
            probes += 1
            for i in range(size):
                points[1, i] += (extreme[i] - points[1, i]) / probes
        for j in range(size):
            kept *= (high[j] - low[j]) / (upper[j] - lower[j]) if lower[j] < upper[j] else 1.0
            lower[j], upper[j] = low[j], high[j]
        if kept == 1:
            break
        shrinking = kept < 0.3
    for index in range(len(live)):
        first, last = profiles.firsts[index], profiles.firsts[index + 1]
        values[index] = value_at(
            profiles.tops[index], profiles.held[index], profiles.terms, first, last, points[0], upper
        )
    return OPEN, bound, points, values
