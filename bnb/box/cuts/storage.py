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
        ("least_theta", float),  # how far it may slide; it stands at its stored position for θ = 1
        ("most_theta", float),
        ("pinned", np.int64),  # whether the partner stays where it is
    ]
)

# A line through the mean, with an atom just outside the boxes at either end.
SPOKE = np.dtype(
    [
        ("axis", np.int64),
        ("worth", float),  # of its atom, counting only the boxes that it escaped on that axis
        ("moment", float),  # z: its share of the second moment on that axis
        ("end_below", float),  # how far the line may run from the mean, measured on that axis
        ("end_above", float),
        ("cap_below", float),  # the most mass that confidence sets allow at that end
        ("cap_above", float),
    ]
)

# The kinds of cut.
ATOMS = 0  # resting or sliding atoms, which bound a term's value
LOOSE_ATOMS = 1  # the same, but they may leave a confidence set less than its least mass
SPOKES = 2  # a mirrored cut, which also bounds a term's value
MEAN = 3  # one atom at the mean, which bounds a term's peak

CUT = np.dtype(
    [
        ("term", np.int64),
        ("first", np.int64),  # its atoms or spokes are those from first up to last; none in a slot that is free
        ("last", np.int64),
        ("kind", np.int64),
        ("charge", float),  # added to its bound for each unit of Σ|weights|
    ]
)

# The shapes of a loss.
STEP, PAIR, PINNED, TWIN = range(4)

# What a cut takes from the worst case as a function of one variable. losses.py defines the shapes and the fields.
LOSS = np.dtype(
    [
        ("variable", np.int64),
        ("shape", np.int64),
        ("sign", float),
        ("height", float),
        ("ratio", float),
        ("origin", float),
        ("length", float),
        ("least_theta", float),
        ("drop", float),
        ("tail", float),
    ]
)


class StoredCuts(NamedTuple):
    """The pool's cuts, as the kernels read them."""

    slots: np.ndarray  # of CUT
    atoms: np.ndarray  # of ATOM
    positions: Floats  # [atom, itself or its partner, axis]
    spokes: np.ndarray  # of SPOKE


class CutProfiles(NamedTuple):
    """Some cuts at one node. Throughout the node, cut c says

    variable targets[c] ≤ constants[c] + weight_slopes[c]·(free weights) − Σ losses[starts[c]:starts[c + 1]].
    """

    terms: Ints  # [cut]: the term that it is a cut of
    targets: Ints  # [cut]: that term's value or peak
    constants: Floats
    weight_slopes: Floats  # [cut, box]: the mass that the box surely holds, if its weight is free; else 0
    starts: Ints
    losses: np.ndarray  # of LOSS
    paths: Floats  # scratch: [atom or partner, least or greatest position, axis]
    weights: Floats  # scratch: [box]
    stray_worth: Floats  # scratch, one number: the most that the atoms outside the term's core are worth
