"""Seeded families of box problems, over the dimension, the boxes, their signs and the confidence sets."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats
from boxdro.problems.box.ambiguity import Ambiguity, Confidence
from boxdro.problems.box.boxes import Box
from boxdro.problems.box.expressions import Expression
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.misdp.model import Misdp


def _widths(box: Box, prices: Floats) -> Expression:
    return sum((round(float(price), 1) * box.width[axis] for axis, price in enumerate(prices)), Expression())


def _window(rng: np.random.Generator, mean: Floats, count: int) -> dict[str, Any]:
    """One box around the mean."""
    box = Box("window")
    return {"threshold": rng.uniform(0.5, 0.8), "boxes": [box], "minimize": _widths(box, rng.uniform(1, 2, len(mean)))}


def _corner(rng: np.random.Generator, mean: Floats, count: int) -> dict[str, Any]:
    """One box, with the mean on the domain's boundary on some axes."""
    mean[: rng.integers(1, len(mean) + 1)] = 0.0
    return _window(rng, mean, count)


def _nested(rng: np.random.Generator, mean: Floats, count: int) -> dict[str, Any]:
    """Boxes inside each other, the inner ones dearer."""
    boxes = [Box(f"tier{i}", round(share, 2)) for i, share in enumerate(rng.dirichlet(np.full(count, 8.0)))]
    pairs = [(boxes[i], boxes[i + 1], axis) for i in range(count - 1) for axis in range(len(mean))]
    inside = [outer.lower[j] <= inner.lower[j] for inner, outer, j in pairs]
    inside += [inner.upper[j] <= outer.upper[j] for inner, outer, j in pairs]
    cost = sum((_widths(box, np.full(len(mean), count - i)) for i, box in enumerate(boxes)), Expression())
    return {"threshold": rng.uniform(0.5, 0.7), "boxes": boxes, "minimize": cost, "constraints": inside}


def _overlap(rng: np.random.Generator, mean: Floats, count: int) -> dict[str, Any]:
    """Equal boxes that may lie anywhere."""
    return {"threshold": rng.uniform(0.5, 0.7) * count, "boxes": [Box(f"cover{i}") for i in range(count)]}


def _signed(rng: np.random.Generator, mean: Floats, count: int) -> dict[str, Any]:
    """A reward box, and penalty boxes in a row beside it that should be wide."""
    boxes = [Box("keep"), *(Box(f"waste{i}", -round(rng.uniform(0.5, 1.5), 1)) for i in range(1, count))]
    gain = sum(
        (_widths(box, rng.uniform(0.3, 0.7, len(mean))) for box in boxes[1:]), -_widths(boxes[0], np.ones(len(mean)))
    )
    apart = [boxes[i].upper[0] <= boxes[i + 1].lower[0] for i in range(count - 1)]
    return {"threshold": rng.uniform(0.3, 0.6), "boxes": boxes, "maximize": gain, "constraints": apart}


def _joint(rng: np.random.Generator, mean: Floats, count: int) -> dict[str, Any]:
    """One box with a free weight."""
    box = Box("cover", (0.5, 3))
    cost = _widths(box, np.ones(len(mean))) + round(rng.uniform(0.3, 0.6), 2) * box.weight
    return {"threshold": rng.uniform(0.7, 1.0), "boxes": [box], "minimize": cost}


FAMILIES: dict[str, Callable[[np.random.Generator, Floats, int], dict[str, Any]]] = {
    "window": _window,
    "corner": _corner,
    "nested": _nested,
    "overlap": _overlap,
    "signed": _signed,
    "joint": _joint,
}


def instance(family: str, *, dimension: int = 2, boxes: int = 2, confidence: int = 0, seed: int = 0) -> Problem:
    """A problem on the unit cube. `boxes` counts for the families with several: nested, overlap and signed."""
    if family not in FAMILIES:
        raise InputError(f"unknown family '{family}'; {suggestion(family, FAMILIES)}")
    sizes = (dimension, 1, limits.DIMENSION), (boxes, 1, limits.BOXES), (confidence, 0, limits.REGIONS)
    if seed < 0 or not all(least <= size <= most for size, least, most in sizes):
        raise InputError(f"{family}: the dimension, the boxes, the confidence sets or the seed are out of range")
    rng = np.random.default_rng([zlib.crc32(family.encode()), dimension, confidence, seed])
    mean = rng.uniform(0.35, 0.65, dimension).round(3)
    deviation = rng.uniform(0.08, 0.13, dimension) / np.sqrt(dimension)
    mixing = rng.normal(size=(dimension, dimension + 3))
    mixing *= (deviation / np.linalg.norm(mixing, axis=1))[:, None]
    keys = FAMILIES[family](rng, mean, boxes)
    keys["threshold"] = round(keys["threshold"], 2)
    sets = []
    for index in range(confidence):  # by turns a likely core and an unlikely tail; a mass at the mean meets them all
        low, high = (
            (mean - deviation * rng.uniform(0.8, 2, dimension)).round(3),
            (mean + deviation * rng.uniform(0.8, 2, dimension)).round(3),
        )
        if index % 2 == 0:
            sets.append(Confidence(low.clip(0), high, at_least=round(rng.uniform(0.4, 0.7), 2)))
        else:
            start = np.where(np.arange(dimension) == index // 2 % dimension, high, 0.0)
            sets.append(Confidence(start, np.ones(dimension), at_most=round(rng.uniform(0.02, 0.1), 2)))
    ambiguity = Ambiguity(
        mean, (mixing @ mixing.T).round(7), round(rng.uniform(0.01, 0.1), 3), round(rng.uniform(1, 1.3), 2), sets
    )
    return Problem(domain=(np.zeros(dimension), np.ones(dimension)), ambiguity=ambiguity, **keys)


@dataclass(frozen=True)
class Instance:
    name: str
    problem: Problem | Misdp
    steps: int | None = None


# Each is a specification for `instances`.
SUITES = {
    "small": "window:m=2,steps=20 corner:m=2,steps=20 window:m=2,c=2,steps=16 nested:m=1,steps=24 signed:m=1,steps=24",
    "standard": (
        "window:m=4,steps=1000 window:m=2,c=2,steps=2000 window:m=3,c=2,steps=50 corner:m=2,steps=10000 "
        "corner:m=3,steps=200 nested:m=1,k=4,steps=200 nested:m=2,steps=1000 nested:m=2,k=3,steps=30 "
        "overlap:m=2,steps=32 signed:m=1,k=4,c=1,steps=100 signed:m=3,steps=30 joint:m=3,steps=100"
    ),
}
_KEYS = {"m": "dimension", "k": "boxes", "c": "confidence", "steps": "steps", "n": "count"}


def instances(specification: str, count: int = 3) -> list[Instance]:
    """The problems of a suite's name, or of a family such as "nested:m=2,k=3,c=1,steps=40,n=5"."""
    if specification in SUITES:
        return [item for part in SUITES[specification].split() for item in instances(part, count)]
    family, _, text = specification.partition(":")
    if family not in FAMILIES:
        raise InputError(f"unknown family '{family}'; {suggestion(family, [*FAMILIES, *SUITES])}")
    options = {}
    for item in filter(None, text.split(",")):
        match = re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,9})\s*", item)
        if not match or match[1] not in _KEYS:
            raise InputError(f"{specification}: expected KEY=NUMBER with one of {', '.join(_KEYS)}, not {item!r}")
        options[_KEYS[match[1]]] = int(match[2])
    steps, count = options.pop("steps", None), options.pop("count", count)
    return [Instance(f"{specification}#{seed}", instance(family, **options, seed=seed), steps) for seed in range(count)]
