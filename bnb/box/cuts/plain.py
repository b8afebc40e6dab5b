"""The sliding cut in plain NumPy. The search does not use this; the kernels are tested against it.

A cut is a rule that gives an adversary for every choice of edges. Its bound is that adversary's expected value.
"""

import numpy as np

from boxdro.problems.arrays import Floats


def slid(masses: Floats, positions: Floats, theta: float) -> tuple[Floats, Floats]:
    """An atom and its partner, moved along their line. Their mass, mean and second moment stay the same."""
    atom, partner = masses
    centre = masses @ positions / masses.sum()
    share = atom / (atom + partner * theta**2)
    return masses.sum() * np.array([share, 1 - share]), centre + (positions - centre) * [[theta], [1 / theta]]


def slid_from_pin(masses: Floats, positions: Floats, theta: float) -> tuple[Floats, Floats]:
    """The same with a partner that stays where it is. Their mass and mean stay the same."""
    atom, partner = positions
    moved = np.array([partner + theta * (atom - partner), partner])
    return np.array([masses[0] / theta, masses.sum() - masses[0] / theta]), moved


def adversary_at(records: np.ndarray, positions: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The masses and positions of a cut's atoms, each of which stands at the edge that it follows, if it can."""
    pairs = []
    for record, pair in zip(records, positions, strict=True):
        masses = np.array([record["mass"], record["partner_mass"]])
        if record["edge"] >= 0:
            axis = record["edge"] // 2 % pair.shape[1]
            pivot = pair[1] if record["pinned"] else masses @ pair / masses.sum()
            target = edges[record["edge"]] + record["sign"] * record["offset"]
            theta = np.clip((target - pivot[axis]) / (pair[0, axis] - pivot[axis]), record["least"], record["most"])
            masses, pair = (slid_from_pin if record["pinned"] else slid)(masses, pair, theta)
        pairs.append((masses, pair))
    return np.concatenate([masses for masses, _ in pairs]), np.concatenate([pair for _, pair in pairs])
