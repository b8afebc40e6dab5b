"""Finds the number of a problem that a sweep is asked to vary."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from boxdro.problems.errors import InputError, suggestion

Place = tuple[str | int, ...]

_DATA = ("histogram", "shown_samples")  # rows of CSV files, which would drown the other numbers


def in_covariance(place: Place) -> bool:
    return place[-3:-2] == ("covariance",) and isinstance(place[-2], int)


def _numbers(value: Any, place: Place = ()) -> Iterator[Place]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if not (key in _DATA and isinstance(item, list)):
                yield from _numbers(item, (*place, key))
    elif not isinstance(value, str):
        yield place


def _spelled(place: Place) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[.\[\]]", path.strip().lower()) if part]


def _spellings(place: Place, keys: dict[str, Any]) -> Iterator[list[str]]:
    """A box or an axis goes by its number or its name, and the axes may be left out."""
    heads = [place[:2]]
    if place[0] == "boxes":
        heads.append(("boxes", keys["boxes"][place[1]]["name"]))
    for head in heads:
        path = (*head, *place[2:])
        depth = 2 if in_covariance(place) else int(isinstance(place[-1], int))
        stem, axes = path[: len(path) - depth], path[len(path) - depth :]
        named = [keys["axes"][axis] for axis in axes] if "axes" in keys else axes
        for tail in (axes, named, axes[:-1], ()):
            yield _parts(".".join(map(str, (*stem, *tail))))


def locate(key: str, keys: dict[str, Any]) -> Place:
    """The parameter of this name, or else the one number whose path ends in the key."""
    for name in (key.strip(), key.strip().removeprefix("parameters.")):
        if name in keys.get("parameters", ()):
            return "parameters", name
    wanted, places = _parts(key), [("lipschitz",), *_numbers(keys)]
    found = [place for place in places if any(path[-len(wanted) :] == wanted for path in _spellings(place, keys))]
    if len(found) > 1:
        raise InputError(f"vary: {key!r} names {len(found)} numbers; choose one, such as {_spelled(found[0])}")
    if not found:
        known = [*keys.get("parameters", ()), *(_spelled(place) for place in places if place[0] != "parameters")]
        advice = suggestion(key, known)
        if wanted[-1:] == ["level"]:
            advice = "the level is spent on reading the samples, so vary mean_radius or covariance_scale"
        raise InputError(f"vary: the problem has no number {key!r}; {advice}")
    return found[0]
