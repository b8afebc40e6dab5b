"""The sliding cut in plain NumPy. The search does not use this; the kernels are tested against it.

A cut is a rule that gives an adversary for every choice of edges. Its bound is that adversary's expected value.
A pair's `masses` and `positions` are those of an atom and then of its partner.
"""

import numpy as np

from boxdro.problems.arrays import Floats


def slid(masses: Floats, positions: Floats, theta: float) -> tuple[Floats, Floats]:
    """An atom and its partner, moved along their line. Their mass, mean and second moment stay the same."""
    atom_mass, partner_mass = masses
    total = masses.sum()
    centre = masses @ positions / total
    atom_share = atom_mass / (atom_mass + partner_mass * theta**2)

    new_masses = total * np.array([atom_share, 1 - atom_share])
    new_positions = centre + (positions - centre) * [[theta], [1 / theta]]
    return new_masses, new_positions


def slid_from_pin(masses: Floats, positions: Floats, theta: float) -> tuple[Floats, Floats]:
    """The same with a partner that stays where it is. Their mass and mean stay the same."""
    atom, partner = positions
    atom_mass = masses[0] / theta

    new_masses = np.array([atom_mass, masses.sum() - atom_mass])
    new_positions = np.array([partner + theta * (atom - partner), partner])
    return new_masses, new_positions


def adversary_at(atoms: np.ndarray, positions: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The masses and positions of a cut's atoms, each of which stands at the edge that it follows, if it can."""
    all_masses = []
    all_positions = []
    for atom, pair in zip(atoms, positions, strict=True):
        masses = np.array([atom["mass"], atom["partner_mass"]])
        if atom["edge"] >= 0:
            slide = slid_from_pin if atom["pinned"] else slid
            masses, pair = slide(masses, pair, _theta_at(atom, masses, pair, edges))
        all_masses.append(masses)
        all_positions.append(pair)
    return np.concatenate(all_masses), np.concatenate(all_positions)


def _theta_at(atom: np.void, masses: Floats, positions: Floats, edges: Floats) -> float:
    """The θ that puts an atom just beyond the edge that it follows, or the nearest θ that it may take."""
    dimension = positions.shape[1]
    axis = atom["edge"] // 2 % dimension
    pivot = positions[1] if atom["pinned"] else masses @ positions / masses.sum()
    target = edges[atom["edge"]] + atom["sign"] * atom["offset"]
    theta = (target - pivot[axis]) / (positions[0, axis] - pivot[axis])
    return np.clip(theta, atom["least_theta"], atom["most_theta"])
