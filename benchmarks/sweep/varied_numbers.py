"""Finds and sets the number of a problem that a sweep is asked to vary. `keys` is the problem as its file has it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from boxdro.problems.errors import InputError, suggestion

Place = tuple[str | int, ...]  # the keys and indices that lead to a number, such as ("ambiguity", "mean", 0)

LIPSCHITZ: Place = ("lipschitz",)  # it can be varied too, though it is a setting
_DATA_KEYS = ("histogram", "shown_samples")  # rows of CSV files, which would drown the other numbers


def _in_covariance(place: Place) -> bool:
    return place[-3:-2] == ("covariance",) and isinstance(place[-2], int)


def set_number(keys: dict[str, Any], place: Place, value: float) -> None:
    """Changes `keys` in place. A covariance stays symmetric."""
    places = [place]
    if _in_covariance(place):
        *matrix, row, column = place
        places.append((*matrix, column, row))

    for *path, last in places:
        table: Any = keys
        for part in path:
            table = table[part]
        table[last] = value


def _places_of_numbers(value: Any, place: Place = ()) -> Iterator[Place]:
    if isinstance(value, str):
        return
    if not isinstance(value, dict | list):
        yield place
        return

    children = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in children:
        is_data = key in _DATA_KEYS and isinstance(child, list)
        if not is_data:
            yield from _places_of_numbers(child, (*place, key))


def _path_text(place: Place) -> str:
    """As a user writes it, such as ambiguity.mean[0]."""
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return text[1:]


def _path_parts(text: str) -> list[str]:
    parts = re.split(r"[.\[\]]", text.strip().lower())
    return [part for part in parts if part]


def _axis_count(place: Place) -> int:
    """How many of the last parts are indices of axes."""
    if _in_covariance(place):
        return 2
    return 1 if isinstance(place[-1], int) else 0


def _spellings(place: Place, keys: dict[str, Any]) -> Iterator[list[str]]:
    """The paths that name a place. A box or an axis goes by its number or its name, and the axes may be left out."""
    paths = [place]
    if place[0] == "boxes":
        box = keys["boxes"][place[1]]
        paths.append(("boxes", box["name"], *place[2:]))

    stem_length = len(place) - _axis_count(place)
    axes = place[stem_length:]
    axis_names = [keys["axes"][axis] for axis in axes] if "axes" in keys else axes
    for path in paths:
        stem = path[:stem_length]
        for ending in (axes, axis_names, axes[:-1], ()):
            text = ".".join(map(str, (*stem, *ending)))
            yield _path_parts(text)


def _ends_in(place: Place, ending: list[str], keys: dict[str, Any]) -> bool:
    return any(path[-len(ending) :] == ending for path in _spellings(place, keys))


def _advice(key: str, places: list[Place], keys: dict[str, Any]) -> str:
    """What to try in place of a key that names no number."""
    if _path_parts(key)[-1:] == ["level"]:
        return "the level is spent on reading the samples, so vary mean_radius or covariance_scale"
    known = list(keys.get("parameters", ()))
    known += [_path_text(place) for place in places if place[0] != "parameters"]
    return suggestion(key, known)


def locate(key: str, keys: dict[str, Any]) -> Place:
    """The parameter of this name, or else the one number whose path ends in the key."""
    stripped = key.strip()
    for name in (stripped, stripped.removeprefix("parameters.")):
        if name in keys.get("parameters", ()):
            return "parameters", name

    ending = _path_parts(key)
    places = [LIPSCHITZ, *_places_of_numbers(keys)]
    matches = [place for place in places if _ends_in(place, ending, keys)]
    if len(matches) > 1:
        example = _path_text(matches[0])
        raise InputError(f"vary: {key!r} names {len(matches)} numbers; choose one, such as {example}")
    if not matches:
        raise InputError(f"vary: the problem has no number {key!r}; {_advice(key, places, keys)}")
    return matches[0]
