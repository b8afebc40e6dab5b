"""Checks the adversary that a result states. Atoms are floats and prove nothing, so this check has tolerances."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.relaxations.exact.inequality import Corners
from boxdro.relaxations.exact.rational import require
from boxdro.relaxations.exact.tolerances import ATOM_MASS, ATOM_MOMENT


def check_shapes(atoms: Sequence[Atom], size: int) -> None:
    shaped = all(len(atom.position) == len(atom.side) == size for atom in atoms)
    require(shaped and all(side in (-1, 0, 1) for atom in atoms for side in atom.side), "an atom has the wrong shape")


def boxes_at(boxes: Sequence[ChosenBox], position: Sequence[float], side: Sequence[int]) -> tuple[str, ...]:
    """The names of the boxes that hold an atom."""
    place = list(zip(position, side, strict=True))
    return tuple(
        box.name
        for box in boxes
        if all((low, 0) <= at <= (high, 0) for low, at, high in zip(box.lower, place, box.upper, strict=True))
    )


def gain_beside_edges(
    domain: Corners, boxes: Sequence[ChosenBox], coefficients: Sequence[float], atoms: Sequence[Atom]
) -> float:
    """How much less the boxes are worth if each atom on an edge may stand just beside it, on one axis."""
    worths = dict(zip((box.name for box in boxes), coefficients, strict=True))
    gain = 0.0
    for atom in atoms:
        sides = [atom.side]
        for axis, way in itertools.product(range(len(atom.side)), (-1, 1)):
            if atom.position[axis] != domain[way > 0][axis]:
                sides.append((*atom.side[:axis], way, *atom.side[axis + 1 :]))
        values = [sum(worths[name] for name in boxes_at(boxes, atom.position, side)) for side in sides]
        gain += atom.mass * (values[0] - min(values))
    return gain


def probabilities(
    source: Ambiguity, domain: Corners, boxes: Sequence[ChosenBox], atoms: Sequence[Atom], noise: float = 0.0
) -> Floats:
    """The boxes' probabilities under the atoms. Raises Rejected unless they are a distribution of the source's set.

    Each mass may be too large by `noise`, which matters for the second moment of a far atom.
    """
    masses = np.array([atom.mass for atom in atoms])
    positions, sides = np.array([atom.position for atom in atoms]), np.array([atom.side for atom in atoms])
    require(masses.min() >= 0, "an atom has a negative mass")
    require(abs(masses.sum() - 1) <= ATOM_MASS, f"the atoms' masses add up to {masses.sum():g}, not 1")

    def inside(lower: Sequence[float], upper: Sequence[float]) -> Bools:
        above = (positions > lower) | ((positions == lower) & (sides >= 0))
        return np.logical_and.reduce(above & ((positions < upper) | ((positions == upper) & (sides <= 0))), axis=1)

    require(inside(*domain).all(), "an atom lies outside the domain")
    held = np.array([inside(box.lower, box.upper) for box in boxes]).T
    for atom, row in zip(atoms, held, strict=True):
        names = [box.name for box, holds in zip(boxes, row, strict=True) if holds]
        require(list(atom.boxes) == names, "an atom does not lie in the boxes that it names")
    for item in source.sets:
        total, most = masses @ inside(item.lower, item.upper), 1 if item.at_most is None else item.at_most
        require((item.at_least or 0) - ATOM_MASS <= total <= most + ATOM_MASS, "the atoms break a confidence set")

    deviation = np.sqrt(np.diagonal(source.covariance))
    whitener = np.linalg.inv(np.linalg.cholesky(np.array(source.covariance) / deviation / deviation[:, None]))
    white, reach = (positions - source.mean) / deviation @ whitener.T, math.sqrt(source.covariance_scale)
    printed = np.linalg.norm(np.abs(whitener) @ (np.spacing(np.abs(source.mean)) / deviation))
    allowed = ATOM_MOMENT * reach + printed
    require(np.linalg.norm(masses @ white) <= math.sqrt(source.mean_radius) + allowed, "the atoms have another mean")
    with np.errstate(over="ignore"):
        second = (white.T * np.maximum(masses - noise, 0.0)) @ white
    within = np.isfinite(second).all() and np.linalg.eigvalsh(second)[-1] <= (reach + allowed) ** 2
    require(within, "the atoms' second moment is too large")
    return masses @ held
