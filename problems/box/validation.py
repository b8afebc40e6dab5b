"""Checks that a problem's domain, axes, sources and boxes fit each other, and the size limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from boxdro.problems import size_limits
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Box
from boxdro.problems.errors import InputError, row_listing
from boxdro.problems.input.numbers import check_length, corners, listed

Sources = Sequence[tuple[str | None, Ambiguity]]  # as in `Problem.all_sources`


def source_key(name: str | None) -> str:
    """Where a source stands in a problem file."""
    return "ambiguity" if name is None else f"sources.{name}"


def check_count(key: str, count: int, noun: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"{key}: {count:,} {noun} are more than the limit of {limit:,}")


def check_types(sources: Sources, boxes: Sequence[Box]) -> None:
    """Checks that the sources and the boxes are objects of the right classes, and neither none nor too many."""
    if not sources:
        raise InputError("ambiguity: is missing; give it, or at least one of sources")
    for name, source in sources:
        if not isinstance(source, Ambiguity):
            raise InputError(f"{source_key(name)}: expected an Ambiguity object")
    if not boxes or not all(isinstance(box, Box) for box in boxes):
        raise InputError("boxes: expected at least one box")

    check_count("boxes", len(boxes), "boxes", size_limits.BOXES)
    check_count("sources", len(sources), "sources", size_limits.SOURCES)


def checked_domain(value: Any, default_dimension: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The domain's corners. One that is left out is at infinity; `default_dimension` counts only if both are."""
    if value is None:
        value = (None, None)
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError("domain: expected the pair (lower, upper)")
    lower, upper = value

    if lower is not None:
        dimension = len(listed(lower))
    elif upper is not None:
        dimension = len(listed(upper))
    else:
        dimension = default_dimension
    check_count("domain", dimension, "axes", size_limits.DIMENSION)

    if lower is None:
        lower = [None] * dimension
    if upper is None:
        upper = [None] * dimension
    low, high = corners(lower, upper, "domain")
    for axis, (start, end) in enumerate(zip(low, high, strict=True)):
        if start == end:
            raise InputError(f"domain: has no length on axis {axis}: lower and upper are both {start:g}")
    return low, high


def agreed_axes(given: tuple[str, ...], sources: Sources, dimension: int) -> tuple[str, ...]:
    """The axes' names. If none are given, they are those of the samples' columns, where all sources share them."""
    if given and len(given) != dimension:
        raise InputError(f"axes: has {len(given)} names, but the problem's dimension is {dimension}")
    for index, axis in enumerate(given):
        if axis in given[:index]:
            raise InputError(f"axes: '{axis}' is used twice")
    _check_column_order(given, sources)
    if given:
        return given

    from_samples = {source.axes for _, source in sources if source.axes}
    if len(from_samples) == 1:
        return from_samples.pop()
    return ()


def _check_column_order(given: tuple[str, ...], sources: Sources) -> None:
    """A column that has an axis's name must stand at that axis. Without names, the first columns set the order."""
    axes = given
    for name, source in sources:
        if not source.columns:
            continue
        if not axes:
            axes = source.columns
        for column, axis in zip(source.columns, axes, strict=True):
            if column in axes and column != axis:
                raise InputError(
                    f"{source_key(name)}: has its columns in another order than {', '.join(axes)}; "
                    "pick them with `axes`"
                )


def check_shapes(sources: Sources, boxes: Sequence[Box], dimension: int) -> None:
    """Checks that all has the domain's dimension, that no two boxes share a name, and the number of regions."""
    for name, source in sources:
        _check_source_shape(source_key(name), source, dimension)

    for index, box in enumerate(boxes):
        if box.fixed:
            check_length(box.fixed[0], dimension, f"boxes[{index}].lower")
        if any(box.name == earlier.name for earlier in boxes[:index]):
            raise InputError(f"boxes[{index}].name: '{box.name}' is used twice")

    _check_region_count(sources, boxes, dimension)


def _check_source_shape(key: str, source: Ambiguity, dimension: int) -> None:
    if source.columns and len(source.columns) != dimension:
        raise InputError(
            f"{key}.samples: has the columns {', '.join(source.columns)}, but the problem's "
            f"dimension is {dimension}; pick them with `axes`"
        )
    check_length(source.mean, dimension, f"{key}.mean")
    for index, confidence in enumerate(source.confidence):
        check_length(confidence.lower, dimension, f"{key}.confidence[{index}].lower")


def check_samples(sources: Sources, domain: tuple[Sequence[float], Sequence[float]], axes: Sequence[str]) -> None:
    """Refuses samples outside the domain: no distribution of the set has any mass there, so no box would need to."""
    lower, upper = domain
    for name, source in sources:
        sampling = source.sampling
        if sampling is None:
            continue
        is_outside = (sampling.data < lower) | (sampling.data > upper)
        if not is_outside.any():
            continue

        rows = sampling.rows[is_outside.any(axis=1)].tolist()
        row, axis = np.argwhere(is_outside)[0]
        label = axes[axis] if axes else f"axis {axis}"
        place = f"{source_key(name)}.samples" + (f": {sampling.path}" if sampling.path else "")
        raise InputError(
            f"{place}: the domain misses {len(rows):,} of the {len(sampling.rows):,} samples: {row_listing(rows)} "
            f"(in the first, {label} is {sampling.data[row, axis]:.12g}, outside [{lower[axis]:.12g}, "
            f"{upper[axis]:.12g}]); the domain is where any part can lie, so limits on a box belong in `constraints`"
        )


def _check_region_count(sources: Sources, boxes: Sequence[Box], dimension: int) -> None:
    sets = len(boxes) + max(len(source.sets) for _, source in sources)
    by_set = (2 * dimension + 1) ** sets  # a region lies in a set, or beyond one of its faces
    by_axis = (2 * sets + 1) ** dimension  # the sets' edges cut each axis into intervals
    noun = f"possible regions of {sets:,} boxes and confidence sets"
    check_count("boxes", min(by_set, by_axis), noun, size_limits.REGIONS)
