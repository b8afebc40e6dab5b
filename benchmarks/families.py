"""Seeded families of problems, and suites of them. The MISDPs among them are made in `generators/`.

The families of box problems vary the dimension, the boxes, their signs and the confidence sets.
A seed must always give the same problem, so the order of the random draws is part of each family.
"""

from __future__ import annotations

import itertools
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxdro.benchmarks.generators.kinds import KINDS, generate
from boxdro.bnb.levers import TREE_REPLACING_LEVERS
from boxdro.problems import size_limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.ambiguity import Ambiguity, Confidence
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.expressions import Expression
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.misdp.model import Misdp

ProblemArguments = dict[str, Any]  # those of `Problem`, but for the domain and the ambiguity set


def _width_cost(box: Box, prices: Floats) -> Expression:
    """The box's widths, each at its axis's price rounded to one decimal."""
    cost = Expression()
    for axis, price in enumerate(prices):
        cost = cost + round(float(price), 1) * box.width[axis]
    return cost


def _window(rng: np.random.Generator, mean: Floats, box_count: int) -> ProblemArguments:
    """One box around the mean."""
    box = Box("window")
    threshold = rng.uniform(0.5, 0.8)
    prices = rng.uniform(1, 2, size=len(mean))
    return {"threshold": threshold, "boxes": [box], "minimize": _width_cost(box, prices)}


def _corner(rng: np.random.Generator, mean: Floats, box_count: int) -> ProblemArguments:
    """One box, with the mean on the domain's boundary on some axes. It moves the caller's mean there."""
    boundary_axes = rng.integers(1, len(mean) + 1)
    mean[:boundary_axes] = 0.0
    return _window(rng, mean, box_count)


def _nested(rng: np.random.Generator, mean: Floats, box_count: int) -> ProblemArguments:
    """Boxes inside each other. The inner ones cost more."""
    dimension = len(mean)
    weights = rng.dirichlet(np.full(box_count, 8.0))
    boxes = [Box(f"tier{index}", round(weight, 2)) for index, weight in enumerate(weights)]

    lower_inside = []
    upper_inside = []
    for inner, outer in itertools.pairwise(boxes):
        for axis in range(dimension):
            lower_inside.append(outer.lower[axis] <= inner.lower[axis])
            upper_inside.append(inner.upper[axis] <= outer.upper[axis])

    cost = Expression()
    for index, box in enumerate(boxes):
        prices = np.full(dimension, box_count - index)
        cost = cost + _width_cost(box, prices)

    threshold = rng.uniform(0.5, 0.7)
    return {"threshold": threshold, "boxes": boxes, "minimize": cost, "constraints": lower_inside + upper_inside}


def _overlap(rng: np.random.Generator, mean: Floats, box_count: int) -> ProblemArguments:
    """Equal boxes that may lie anywhere."""
    threshold = rng.uniform(0.5, 0.7) * box_count
    boxes = [Box(f"cover{index}") for index in range(box_count)]
    return {"threshold": threshold, "boxes": boxes}


def _signed(rng: np.random.Generator, mean: Floats, box_count: int) -> ProblemArguments:
    """A reward box, and penalty boxes in a row beside it that should be wide."""
    dimension = len(mean)
    reward_box = Box("keep")
    penalty_boxes = []
    for index in range(1, box_count):
        penalty = round(rng.uniform(0.5, 1.5), 1)
        penalty_boxes.append(Box(f"waste{index}", -penalty))

    gain = -_width_cost(reward_box, np.ones(dimension))
    for box in penalty_boxes:
        prices = rng.uniform(0.3, 0.7, size=dimension)
        gain = gain + _width_cost(box, prices)

    boxes = [reward_box, *penalty_boxes]
    in_a_row = [left.upper[0] <= right.lower[0] for left, right in itertools.pairwise(boxes)]
    threshold = rng.uniform(0.3, 0.6)
    return {"threshold": threshold, "boxes": boxes, "maximize": gain, "constraints": in_a_row}


def _joint(rng: np.random.Generator, mean: Floats, box_count: int) -> ProblemArguments:
    """One box with a free weight."""
    box = Box("cover", (0.5, 3))
    weight_price = round(rng.uniform(0.3, 0.6), 2)
    cost = _width_cost(box, np.ones(len(mean))) + weight_price * box.weight
    threshold = rng.uniform(0.7, 1.0)
    return {"threshold": threshold, "boxes": [box], "minimize": cost}


FAMILIES: dict[str, Callable[[np.random.Generator, Floats, int], ProblemArguments]] = {
    "window": _window,
    "corner": _corner,
    "nested": _nested,
    "overlap": _overlap,
    "signed": _signed,
    "joint": _joint,
}


def _covariance(rng: np.random.Generator, deviation: Floats) -> Floats:
    """A matrix with these standard deviations and random correlations."""
    dimension = len(deviation)
    factor = rng.normal(size=(dimension, dimension + 3))
    row_scales = deviation / np.linalg.norm(factor, axis=1)
    factor *= row_scales[:, None]
    return (factor @ factor.T).round(7)


def _confidence_set(rng: np.random.Generator, mean: Floats, deviation: Floats, index: int) -> Confidence:
    """By turns a likely core and an unlikely tail. A mass at the mean meets them all."""
    dimension = len(mean)
    reach_below = deviation * rng.uniform(0.8, 2, size=dimension)
    reach_above = deviation * rng.uniform(0.8, 2, size=dimension)
    lower = (mean - reach_below).round(3)
    upper = (mean + reach_above).round(3)
    if index % 2 == 0:
        least_mass = round(rng.uniform(0.4, 0.7), 2)
        return Confidence(lower.clip(0), upper, at_least=least_mass)

    tail_axis = index // 2 % dimension
    tail_start = np.zeros(dimension)
    tail_start[tail_axis] = upper[tail_axis]
    most_mass = round(rng.uniform(0.02, 0.1), 2)
    return Confidence(tail_start, np.ones(dimension), at_most=most_mass)


def instance(
    family: str,
    *,
    size: int | None = None,
    dimension: int | None = None,
    boxes: int | None = None,
    confidence: int | None = None,
    seed: int = 0,
) -> Any:
    """A seeded problem. A kind of MISDP, such as "max-cut", takes a `size` and gives a MISDP.

    A family of box problems gives a `Problem` on the unit cube, by default with 2 axes and no confidence set. `boxes`,
    by default 2, counts for the families with several: nested, overlap and signed.
    """
    box_sizes = {"dimension": dimension, "boxes": boxes, "confidence": confidence}
    given = {name: value for name, value in box_sizes.items() if value is not None}
    if family in KINDS:
        if given:
            raise InputError(f"{family}: a MISDP takes a size and a seed, but no {' or '.join(given)}")
        return generate(family, size, seed)

    if family not in FAMILIES:
        raise InputError(f"unknown family '{family}'; {suggestion(family, [*FAMILIES, *KINDS])}")
    if size is not None:
        raise InputError(f"{family}: a box problem has no size; give its dimension, boxes or confidence")
    return _box_problem(family, seed, **given)


def _box_problem(family: str, seed: int, dimension: int = 2, boxes: int = 2, confidence: int = 0) -> Problem:
    if (
        seed < 0
        or not 1 <= dimension <= size_limits.DIMENSION
        or not 1 <= boxes <= size_limits.BOXES
        or not 0 <= confidence <= size_limits.REGIONS
    ):
        raise InputError(f"{family}: the dimension, the boxes, the confidence sets or the seed are out of range")

    family_code = zlib.crc32(family.encode())
    rng = np.random.default_rng([family_code, dimension, confidence, seed])
    mean = rng.uniform(0.35, 0.65, size=dimension).round(3)
    deviation = rng.uniform(0.08, 0.13, size=dimension) / np.sqrt(dimension)
    covariance = _covariance(rng, deviation)

    arguments = FAMILIES[family](rng, mean, boxes)
    arguments["threshold"] = round(arguments["threshold"], 2)

    confidence_sets = [_confidence_set(rng, mean, deviation, index) for index in range(confidence)]
    mean_radius = round(rng.uniform(0.01, 0.1), 3)
    covariance_scale = round(rng.uniform(1, 1.3), 2)
    ambiguity = Ambiguity(mean, covariance, mean_radius, covariance_scale, confidence_sets)
    unit_cube = (np.zeros(dimension), np.ones(dimension))
    return Problem(domain=unit_cube, ambiguity=ambiguity, **arguments)


@dataclass(frozen=True)
class Instance:
    """A problem of a comparison, under its name in the tables.

    `steps` is the lattice that its family asks for, and `without` the levers that its family switches off.
    """

    name: str
    problem: Problem | Misdp
    steps: int | None = None
    without: tuple[str, ...] = ()


# Each word is a specification for `instances`.
SUITES = {
    "small": "window:m=2,steps=20 corner:m=2,steps=20 window:m=2,c=2,steps=16 nested:m=1,steps=24 signed:m=1,steps=24",
    "standard": (
        "window:m=4,steps=1000 window:m=2,c=2,steps=2000 window:m=3,c=2,steps=50 corner:m=2,steps=10000 "
        "corner:m=3,steps=200 nested:m=1,k=4,steps=200 nested:m=2,steps=1000 nested:m=2,k=3,steps=30 "
        "overlap:m=2,steps=32 signed:m=1,k=4,c=1,steps=100 signed:m=3,steps=30 joint:m=3,steps=100"
    ),
    "misdp-small": " ".join(f"{name}:size={kind.small}" for name, kind in KINDS.items()),
    "misdp-standard": " ".join(f"{name}:size={kind.standard}" for name, kind in KINDS.items()),
}
_BOX_OPTIONS = {"m": "dimension", "k": "boxes", "c": "confidence", "steps": "steps", "n": "count", "first": "first"}
_MISDP_OPTIONS = {"size": "size", "n": "count", "first": "first", "levers": "levers"}
_SUITE_OPTIONS = {"n": "count", "first": "first", "levers": "levers"}


def _parse_options(text: str, specification: str, long_names: dict[str, str]) -> dict[str, int]:
    """The numbers in a text such as "m=2,k=3", by their long names."""
    options = {}
    for assignment in text.split(","):
        if not assignment:
            continue
        match = re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,9})\s*", assignment)
        if not match or match[1] not in long_names:
            known = ", ".join(long_names)
            raise InputError(f"{specification}: expected KEY=NUMBER with one of {known}, not {assignment!r}")
        key, number = match.groups()
        options[long_names[key]] = int(number)
    return options


def instances(specification: str, count: int = 3, first: int = 0, levers: int = 0) -> list[Instance]:
    """The problems of a suite, or of a family such as "nested:m=2,k=3,steps=40,n=5" or "max-cut:size=30".

    They have `count` seeds, from `first` on, and a MISDP keeps all its levers only if `levers` is 1. The
    specification's own `n`, `first` and `levers` come before these.
    """
    family, _, text = specification.partition(":")
    members: list[Instance] = []
    if family in SUITES:
        shared = {"count": count, "first": first, "levers": levers}
        shared |= _parse_options(text, specification, _SUITE_OPTIONS)
        for part in SUITES[family].split():
            members += instances(part, **shared)
        return members

    if family not in FAMILIES and family not in KINDS:
        raise InputError(f"unknown family '{family}'; {suggestion(family, [*FAMILIES, *KINDS, *SUITES])}")
    options = _parse_options(text, specification, _MISDP_OPTIONS if family in KINDS else _BOX_OPTIONS)
    steps = options.pop("steps", None)
    seed_count = options.pop("count", count)
    first_seed = options.pop("first", first)
    keeps_levers = options.pop("levers", levers)
    without = TREE_REPLACING_LEVERS if family in KINDS and not keeps_levers else ()

    for seed in range(first_seed, first_seed + seed_count):
        problem = instance(family, **options, seed=seed)
        members.append(Instance(f"{specification}#{seed}", problem, steps, without))
    return members
