"""How cuts are stored, and what they become at a node. Positions are in lattice units."""

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints

# An atom of an adversary, with its partner if it has one.
ATOM = np.dtype(
    [
        ("mass", float),
        ("partner_mass", float),  # 0 without a partner
        ("inside", np.int64),  # bit i: it counts as lying in box i, where that box is fixed
        ("partner_inside", np.int64),
        ("edge", np.int64),  # the one that it follows, or −1 if it is at rest
        ("sign", float),  # 1 if it stays above that edge, −1 if below
        ("offset", float),  # and by how much
        ("least", float),  # the range of θ
        ("most", float),
        ("pinned", np.int64),  # whether the partner stays where it is
    ]
)

# A line through the mean, with an atom just outside the boxes at either end.
SPOKE = np.dtype(
    [
        ("axis", np.int64),
        ("worth", float),  # of its atom, counting only the boxes that it escaped on that axis
        ("moment", float),  # its share of the second moment on that axis
        ("below", float),  # how far the line may run, measured on that axis
        ("above", float),
        ("cap_below", float),  # the most mass that confidence sets allow at that end
        ("cap_above", float),
    ]
)

# Atoms bound a term's value, and so do spokes; one atom at the mean bounds its peak.
ATOMS, LOOSE_ATOMS, SPOKES, MEAN = range(4)

CUT = np.dtype(
    [
        ("term", np.int64),
        ("first", np.int64),  # its atoms or spokes; none in a slot that is free
        ("last", np.int64),
        ("kind", np.int64),
        ("charge", float),  # added to its bound for each unit of Σ|weights|
    ]
)

STEP, PAIR, PINNED, TWIN = range(4)

# What a cut takes from the worst case as a function of one variable: see losses.py.
LOSS = np.dtype(
    [
        ("variable", np.int64),
        ("shape", np.int64),
        ("sign", float),
        ("height", float),
        ("ratio", float),
        ("origin", float),
        ("length", float),
        ("least", float),
        ("drop", float),
        ("tail", float),
    ]
)


class StoredCuts(NamedTuple):
    slots: np.ndarray  # of CUT
    atoms: np.ndarray  # of ATOM
    positions: Floats  # [atom, itself or its partner, axis]
    spokes: np.ndarray  # of SPOKE


class CutProfiles(NamedTuple):
    """Cut c at a node says: variable targets[c] ≤ tops[c] + held[c]·weights − Σ losses[firsts[c]:firsts[c + 1]]."""

    terms: Ints
    targets: Ints
    tops: Floats
    held: Floats  # [cut, box]: the slope in that box's free weight
    firsts: Ints
    losses: np.ndarray  # of LOSS
    paths: Floats  # scratch: [atom or partner, least or greatest position, axis]
    weights: Floats  # scratch: [box]
    strays: Floats  # scratch: [the most that atoms outside the term's core are worth]
