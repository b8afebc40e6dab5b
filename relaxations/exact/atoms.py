"""Checks the adversary that a result states. Atoms are floats and prove nothing, so this check has tolerances."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.relaxations.exact.inequality import Corners
from boxdro.relaxations.exact.rational import require
from boxdro.relaxations.exact.tolerances import ATOM_MASS, ATOM_MOMENT


def check_shapes(atoms: Sequence[Atom], dimension: int) -> None:
    reason = "an atom has the wrong shape"
    for atom in atoms:
        require(len(atom.position) == len(atom.side) == dimension, reason)
        require(all(side in (-1, 0, 1) for side in atom.side), reason)


def boxes_at(boxes: Sequence[ChosenBox], position: Sequence[float], side: Sequence[int]) -> tuple[str, ...]:
    """The names of the boxes that hold an atom."""
    # Pairs compare by the coordinate first. So the side decides only on an edge, whose own side is 0.
    places = list(zip(position, side, strict=True))
    names = []
    for box in boxes:
        axes = zip(box.lower, places, box.upper, strict=True)
        if all((low, 0) <= place <= (high, 0) for low, place, high in axes):
            names.append(box.name)
    return tuple(names)


def gain_beside_edges(
    domain: Corners, boxes: Sequence[ChosenBox], coefficients: Sequence[float], atoms: Sequence[Atom]
) -> float:
    """How much less the boxes are worth if each atom on an edge may stand just beside it, on one axis."""
    coefficient_of = {box.name: coefficient for box, coefficient in zip(boxes, coefficients, strict=True)}
    gain = 0.0
    for atom in atoms:
        values = []
        for side in (atom.side, *_other_sides(domain, atom)):
            names = boxes_at(boxes, atom.position, side)
            values.append(sum(coefficient_of[name] for name in names))
        gain += atom.mass * (values[0] - min(values))
    return gain


def _other_sides(domain: Corners, atom: Atom) -> Iterator[tuple[int, ...]]:
    """The atom's `side`, set to just below or just above on one axis, wherever that stays in the domain."""
    lower, upper = domain
    for axis in range(len(atom.side)):
        for way, end in ((-1, lower[axis]), (1, upper[axis])):
            if atom.position[axis] != end:
                side = list(atom.side)
                side[axis] = way
                yield tuple(side)


def probabilities(
    source: Ambiguity, domain: Corners, boxes: Sequence[ChosenBox], atoms: Sequence[Atom], mass_error: float = 0.0
) -> Floats:
    """The boxes' probabilities under the atoms. Raises Rejected unless they are a distribution of the source's set.

    Each mass may be too large by `mass_error`, which matters for the second moment of a far atom.
    """
    masses = np.array([atom.mass for atom in atoms])
    positions = np.array([atom.position for atom in atoms])
    sides = np.array([atom.side for atom in atoms])
    total_mass = masses.sum()
    require(masses.min() >= 0, "an atom has a negative mass")
    require(abs(total_mass - 1) <= ATOM_MASS, f"the atoms' masses add up to {total_mass:g}, not 1")
    require(_inside(positions, sides, *domain).all(), "an atom lies outside the domain")

    in_boxes = np.array([_inside(positions, sides, box.lower, box.upper) for box in boxes]).T  # [atom, box]
    for atom, in_box in zip(atoms, in_boxes, strict=True):
        names = [box.name for box, holds in zip(boxes, in_box, strict=True) if holds]
        require(list(atom.boxes) == names, "an atom does not lie in the boxes that it names")

    for confidence in source.sets:
        mass = masses @ _inside(positions, sides, confidence.lower, confidence.upper)
        least = 0 if confidence.at_least is None else confidence.at_least
        greatest = 1 if confidence.at_most is None else confidence.at_most
        require(least - ATOM_MASS <= mass <= greatest + ATOM_MASS, "the atoms break a confidence set")

    _check_moments(source, masses, positions, mass_error)
    return masses @ in_boxes


def _inside(positions: Floats, sides: Ints, lower: Sequence[float], upper: Sequence[float]) -> Bools:
    """Which atoms lie in a closed box."""
    above_lower = (positions > lower) | ((positions == lower) & (sides >= 0))
    below_upper = (positions < upper) | ((positions == upper) & (sides <= 0))
    return np.logical_and.reduce(above_lower & below_upper, axis=1)


def _check_moments(source: Ambiguity, masses: Floats, positions: Floats, mass_error: float) -> None:
    """Checks the mean and the second moment, in coordinates where Σ = I."""
    deviations = np.sqrt(np.diagonal(source.covariance))
    correlation = np.array(source.covariance) / deviations / deviations[:, None]
    whitener = np.linalg.inv(np.linalg.cholesky(correlation))
    whitened = (positions - source.mean) / deviations @ whitener.T

    # A position cannot be written more finely than the last digit of the mean.
    last_digits = np.spacing(np.abs(source.mean)) / deviations
    rounding = np.linalg.norm(np.abs(whitener) @ last_digits)
    greatest_deviation = math.sqrt(source.covariance_scale)
    tolerance = ATOM_MOMENT * greatest_deviation + rounding

    distance = np.linalg.norm(masses @ whitened)
    require(distance <= math.sqrt(source.mean_radius) + tolerance, "the atoms have another mean")

    with np.errstate(over="ignore"):
        least_masses = np.maximum(masses - mass_error, 0.0)
        second_moment = (whitened.T * least_masses) @ whitened
    reason = "the atoms' second moment is too large"
    require(np.isfinite(second_moment).all(), reason)
    greatest_eigenvalue = np.linalg.eigvalsh(second_moment)[-1]
    require(greatest_eigenvalue <= (greatest_deviation + tolerance) ** 2, reason)
