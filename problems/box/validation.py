"""Checks that a problem's domain, axes, sources and boxes fit each other, and the size limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from boxdro.problems import size_limits as limits
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Box
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import check_length, corners, listed

Sources = Sequence[tuple[str | None, Ambiguity]]


def source_key(name: str | None) -> str:
    """Where a source stands in a problem file."""
    return "ambiguity" if name is None else f"sources.{name}"


def check_count(key: str, count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"{key}: {count:,} {what} are more than the limit of {limit:,}")


def check_kinds(sources: Sources, boxes: Sequence[Box]) -> None:
    if not sources:
        raise InputError("ambiguity: is missing; give it, or at least one of sources")
    for name, source in sources:
        if not isinstance(source, Ambiguity):
            raise InputError(f"{source_key(name)}: expected an Ambiguity object")
    if not boxes or not all(isinstance(box, Box) for box in boxes):
        raise InputError("boxes: expected at least one box")
    check_count("boxes", len(boxes), "boxes", limits.BOXES)
    check_count("sources", len(sources), "sources", limits.SOURCES)


def checked_domain(value: Any, dimension: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """A corner that is left out is at infinity. `dimension` counts only if both are."""
    if value is not None and (not isinstance(value, tuple | list | np.ndarray) or len(value) != 2):
        raise InputError("domain: expected the pair (lower, upper)")
    lower, upper = (None, None) if value is None else value
    dimension = next((len(listed(side)) for side in (lower, upper) if side is not None), dimension)
    check_count("domain", dimension, "axes", limits.DIMENSION)
    lower, upper = ([None] * dimension if side is None else side for side in (lower, upper))
    low, high = corners(lower, upper, "domain")
    for axis, (start, end) in enumerate(zip(low, high, strict=True)):
        if start == end:
            raise InputError(f"domain: has no length on axis {axis}: lower and upper are both {start:g}")
    return low, high


def agreed_axes(given: tuple[str, ...], sources: Sources, dimension: int) -> tuple[str, ...]:
    """The axes' names. If none are given, they are those of the samples' columns, where all sources share them."""
    named = {source_key(name): source.columns for name, source in sources if source.columns}
    axes = given or next(iter(named.values()), ())
    if given and len(given) != dimension:
        raise InputError(f"axes: has {len(given)} names, but the problem's dimension is {dimension}")
    for index, axis in enumerate(given):
        if axis in given[:index]:
            raise InputError(f"axes: '{axis}' is used twice")
    for key, columns in named.items():
        if any(name in axes and name != axis for name, axis in zip(columns, axes, strict=True)):
            raise InputError(f"{key}: has its columns in another order than {', '.join(axes)}; pick them with `axes`")
    offered = {source.axes for _, source in sources if source.axes}
    return given or (offered.pop() if len(offered) == 1 else ())


def check_shapes(sources: Sources, boxes: Sequence[Box], dimension: int) -> None:
    for name, source in sources:
        if source.columns and len(source.columns) != dimension:
            raise InputError(
                f"{source_key(name)}.samples: has the columns {', '.join(source.columns)}, but the problem's "
                f"dimension is {dimension}; pick them with `axes`"
            )
        check_length(source.mean, dimension, f"{source_key(name)}.mean")
        for index, item in enumerate(source.confidence):
            check_length(item.lower, dimension, f"{source_key(name)}.confidence[{index}].lower")
    for index, box in enumerate(boxes):
        if box.fixed:
            check_length(box.fixed[0], dimension, f"boxes[{index}].lower")
        if any(box.name == other.name for other in boxes[:index]):
            raise InputError(f"boxes[{index}].name: '{box.name}' is used twice")
    sets = len(boxes) + max(len(source.sets) for _, source in sources)
    regions = min((2 * dimension + 1) ** sets, (2 * sets + 1) ** dimension)
    check_count("boxes", regions, f"possible regions of {sets:,} boxes and confidence sets", limits.REGIONS)
