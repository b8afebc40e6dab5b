"""What a solve found, and its file format."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.guarantees import Guarantee, box_keys
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, write_text
from boxdro.problems.input.numbers import listed, number, vector
from boxdro.problems.input.problem_file import problem_keys, read_document, stored_problem
from boxdro.problems.version import __version__

FORMAT = 1
NEWEST_FORMAT = 2  # that of a box problem which format 1 cannot hold
CONCLUSIVE = ("optimal", "infeasible", "unbounded")
STATUSES = (*CONCLUSIVE, "time_limit", "node_limit", "interrupted", "numerical_trouble")
_BOX_KEYS = ("boxes", "worst_case", "robust", "atoms", "problem", "certificate", "requirements", "ray")
_MISDP_KEYS = ("x", "matrices")


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """`objective` and `bound` are in the problem's own sense, and None where there is none.

    A box problem fills the fields from `boxes` to `ray`; a general MISDP fills `x` and `matrices`.
    Unless the threshold is the only one, `requirements` has an entry for it, for each constraint with a probability and
    for such an objective. `worst_case`, `atoms` and `certificate` then repeat the first. An `unbounded` result's `ray`
    shows how its boxes can move for ever.
    """

    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    nodes: int
    sdp_solves: int
    seconds: float
    backend: str
    message: str | None = None
    boxes: tuple[ChosenBox, ...] = ()
    worst_case: float | None = None
    robust: bool = False
    atoms: tuple[Atom, ...] = ()
    problem: Problem | None = None
    certificate: dict[str, Any] | None = None
    requirements: tuple[Guarantee, ...] = ()
    ray: dict[str, Any] | None = None
    x: tuple[float, ...] | None = None
    matrices: tuple[list[list[float]], ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)
    version: str = __version__

    def __repr__(self) -> str:
        numbers = {key: getattr(self, key) for key in ("objective", "bound", "worst_case")}
        parts = [repr(self.status), *(f"{key}={value:.7g}" for key, value in numbers.items() if value is not None)]
        if self.boxes:
            parts += [f"robust={self.robust}", _few([_shown(box) for box in self.boxes], "boxes", 3, "{}")]
        if self.x is not None:
            parts.append(_few([f"{value:.6g}" for value in self.x], "x", 6, "[]"))
        return f"Result({', '.join(parts)}, nodes={self.nodes}, seconds={self.seconds:.3g})"

    def to_dict(self) -> dict[str, Any]:
        """The keys of the result file."""
        left_out = _BOX_KEYS if self.problem is None else _MISDP_KEYS
        keys = {"format": FORMAT, **{key: value for key, value in vars(self).items() if key not in left_out}}
        if self.problem is not None:
            keys |= {"format": self.problem.format, "problem": problem_keys(self.problem)}
            keys["boxes"] = list(map(box_keys, self.boxes))
            if not self.requirements:
                del keys["requirements"]
            if self.ray is None:
                del keys["ray"]
        return json.loads(json.dumps(keys, default=vars, allow_nan=False))

    def save(self, path: PathLike) -> None:
        write_text(path, json.dumps(self.to_dict(), indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Result:
        keys = read_document(path, "a result")
        try:
            return cls._from_keys(keys)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: is a damaged result: {type(error).__name__}: {error}") from None

    @classmethod
    def _from_keys(cls, keys: Any) -> Result:
        if not isinstance(keys, Mapping) or "status" not in keys or "format" not in keys:
            raise InputError("is not a result; write one with `boxdro solve FILE --output RESULT.json`")
        if keys["format"] not in (FORMAT, NEWEST_FORMAT):
            raise InputError(
                f"has format {keys['format']!r:.20}, but this release reads formats up to {NEWEST_FORMAT}; "
                "upgrade boxdro"
            )
        if keys["status"] not in STATUSES:
            raise InputError(f"status: unknown value {keys['status']!r:.40}")
        fields = {item.name: keys[item.name] for item in dataclasses.fields(cls) if item.name in keys}
        for key in ("objective", "bound", "gap", "worst_case"):
            fields[key] = None if keys.get(key) is None else number(keys[key], key)
        fields["boxes"] = tuple(map(_box, keys.get("boxes") or ()))
        fields["atoms"] = tuple(map(_atom, keys.get("atoms") or ()))
        fields["requirements"] = tuple(map(_guarantee, keys.get("requirements") or ()))
        fields["problem"] = None if keys.get("problem") is None else stored_problem(keys["problem"])
        fields["x"] = None if keys.get("x") is None else tuple(keys["x"])
        return cls(**{**fields, "matrices": tuple(keys.get("matrices") or ())})


def _few(items: list[str], name: str, most: int, brackets: str) -> str:
    shown = items if len(items) <= most else [*items[:most], f"... {len(items) - most:,} more"]
    return f"{name}={brackets[0]}{', '.join(shown)}{brackets[1]}"


def _shown(box: ChosenBox) -> str:
    sides = [f"[{low:.6g}, {high:.6g}]" for low, high in zip(box.lower, box.upper, strict=False)]
    weight = f"{box.weight:.6g} * " * (box.weight != 1)
    return f"{box.name!r}: {weight}{' x '.join(sides[:3])}{' x ...' * (len(sides) > 3)}"


def _corner(values: Any, key: str, end: float) -> tuple[float, ...]:
    edges = vector([0.0 if value is None else value for value in listed(values)], key)
    return tuple(end if value is None else edge for value, edge in zip(listed(values), edges, strict=True))


def _box(keys: Any) -> ChosenBox:
    lower, upper = _corner(keys["lower"], "boxes.lower", -math.inf), _corner(keys["upper"], "boxes.upper", math.inf)
    return ChosenBox(keys["name"], number(keys["weight"], "boxes.weight"), lower, upper)


def _guarantee(keys: Any) -> Guarantee:
    fields = {item.name: keys[item.name] for item in dataclasses.fields(Guarantee)}
    for key in ("worst_case", "limit"):
        fields[key] = None if keys[key] is None else number(keys[key], f"requirements.{key}")
    fields["adversaries"] = {name: tuple(map(_atom, atoms)) for name, atoms in keys["adversaries"].items()}
    return Guarantee(**fields)


def _atom(keys: Any) -> Atom:
    mass, position = number(keys["mass"], "atoms.mass"), vector(keys["position"], "atoms.position")
    return Atom(mass, position, tuple(keys["side"]), tuple(keys["boxes"]))
