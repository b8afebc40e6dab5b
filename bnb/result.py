"""What a solve found, and its file format."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.estimation.sample_reports import SampleReport, sample_reports
from boxdro.problems.box.guarantees import Guarantee, box_keys
from boxdro.problems.box.printed_edges import interval_text, rounded_boxes
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, write_text
from boxdro.problems.input.numbers import listed, number, vector
from boxdro.problems.input.problem_file import problem_keys, read_document, stored_problem
from boxdro.problems.version import __version__

FORMAT = 1
NEWEST_FORMAT = 2  # that of a box problem which format 1 cannot hold
CONCLUSIVE = ("optimal", "infeasible", "unbounded", "cutoff")
STATUSES = (*CONCLUSIVE, "time_limit", "node_limit", "interrupted", "numerical_trouble")
SHOWN_BOXES = 3  # in a result's repr
SHOWN_AXES = 3
SHOWN_VALUES = 6
_BOX_KEYS = ("boxes", "worst_case", "robust", "atoms", "problem", "certificate", "requirements", "ray")
_MISDP_KEYS = ("x", "matrices")


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """`objective` and `bound` are in the problem's own sense, and None where there is none.

    A box problem fills the fields from `boxes` to `ray`; a general MISDP fills `x` and `matrices`.
    Unless the threshold is the only one, `requirements` has an entry for it, for each constraint with a probability and
    for such an objective. `worst_case`, `atoms` and `certificate` then repeat the first. An `unbounded` result's `ray`
    shows how its boxes can move for ever. `proof` says what has been proved, if a proof was asked for.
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
    proof: dict[str, Any] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)
    version: str = __version__

    @cached_property
    def samples(self) -> tuple[SampleReport, ...]:
        """For each source that was made from samples, what the answer rests on."""
        return () if self.problem is None else sample_reports(self.problem, self.boxes)

    def __repr__(self) -> str:
        parts = [repr(self.status)]
        for key in ("objective", "bound", "worst_case"):
            value = getattr(self, key)
            if value is not None:
                parts.append(f"{key}={value:.7g}")
        if self.boxes:
            rounded = self.boxes if self.problem is None else rounded_boxes(self.problem, self.boxes)
            boxes = _first_few([_box_text(box) for box in rounded], SHOWN_BOXES)
            parts.append(f"robust={self.robust}")
            parts.append(f"boxes={{{boxes}}}")
        if self.x is not None:
            values = _first_few([f"{value:.6g}" for value in self.x], SHOWN_VALUES)
            parts.append(f"x=[{values}]")
        return f"Result({', '.join(parts)}, nodes={self.nodes}, seconds={self.seconds:.3g})"

    def to_dict(self) -> dict[str, Any]:
        """The keys of the result file."""
        left_out = _BOX_KEYS if self.problem is None else _MISDP_KEYS
        keys: dict[str, Any] = {"format": FORMAT}
        keys |= {key: value for key, value in vars(self).items() if key not in left_out}
        if self.proof is None:
            del keys["proof"]
        keys["samples"] = self.samples
        if not self.samples:
            del keys["samples"]
        if self.problem is not None:
            keys["format"] = self.problem.format
            keys["problem"] = problem_keys(self.problem)
            keys["boxes"] = [box_keys(box) for box in self.boxes]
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
        _check_header(keys)
        names = [known.name for known in dataclasses.fields(cls)]
        fields = {name: keys[name] for name in names if name in keys}
        for key in ("objective", "bound", "gap", "worst_case"):
            fields[key] = _optional_number(keys.get(key), key)
        fields["boxes"] = tuple(map(_read_box, keys.get("boxes") or ()))
        fields["atoms"] = tuple(map(_read_atom, keys.get("atoms") or ()))
        fields["requirements"] = tuple(map(_read_guarantee, keys.get("requirements") or ()))
        if keys.get("problem") is not None:
            fields["problem"] = stored_problem(keys["problem"])
        if keys.get("x") is not None:
            fields["x"] = tuple(keys["x"])
        fields["matrices"] = tuple(keys.get("matrices") or ())
        result = cls(**fields)
        result.__dict__["samples"] = tuple(map(_read_report, keys.get("samples") or ()))  # the rows are not stored
        return result


def read_start(given: Any) -> Any:
    """The result in a file that is given as a start. Anything else stands for itself."""
    if not isinstance(given, str | os.PathLike):
        return given
    try:
        return Result.load(given)
    except InputError as error:
        raise InputError(f"start: {error}") from None


def _first_few(texts: list[str], most: int) -> str:
    shown = texts[:most]
    if len(texts) > most:
        shown.append(f"... {len(texts) - most:,} more")
    return ", ".join(shown)


def _box_text(box: ChosenBox) -> str:
    intervals = [interval_text(lower, upper) for lower, upper in zip(box.lower, box.upper, strict=False)]
    shown = intervals[:SHOWN_AXES]
    if len(intervals) > SHOWN_AXES:
        shown.append("...")
    factor = "" if box.weight == 1 else f"{box.weight:.6g} * "
    return f"{box.name!r}: {factor}{' x '.join(shown)}"


def _check_header(keys: Any) -> None:
    if not isinstance(keys, Mapping) or "status" not in keys or "format" not in keys:
        raise InputError("is not a result; write one with `boxdro solve FILE --output RESULT.json`")
    if keys["format"] not in (FORMAT, NEWEST_FORMAT):
        raise InputError(
            f"has format {keys['format']!r:.20}, but this release reads formats up to {NEWEST_FORMAT}; upgrade boxdro"
        )
    if keys["status"] not in STATUSES:
        raise InputError(f"status: unknown value {keys['status']!r:.40}")


def _optional_number(value: Any, key: str) -> float | None:
    return None if value is None else number(value, key)


def _read_corner(stored: Any, key: str, infinity: float) -> tuple[float, ...]:
    """JSON has no infinity, so such an edge is stored as null."""
    values = listed(stored)
    edges = vector([0.0 if value is None else value for value in values], key)
    return tuple(infinity if value is None else edge for value, edge in zip(values, edges, strict=True))


def _read_box(keys: Any) -> ChosenBox:
    lower = _read_corner(keys["lower"], "boxes.lower", -math.inf)
    upper = _read_corner(keys["upper"], "boxes.upper", math.inf)
    return ChosenBox(keys["name"], number(keys["weight"], "boxes.weight"), lower, upper)


def _read_guarantee(keys: Any) -> Guarantee:
    fields = {known.name: keys[known.name] for known in dataclasses.fields(Guarantee)}
    for key in ("worst_case", "limit"):
        fields[key] = _optional_number(keys[key], f"requirements.{key}")
    fields["adversaries"] = {name: tuple(map(_read_atom, atoms)) for name, atoms in keys["adversaries"].items()}
    return Guarantee(**fields)


def _read_report(keys: Any) -> SampleReport:
    if not isinstance(keys, dict):
        raise InputError(f"samples: expected a table for each source, not {keys!r:.40}")
    return keys


def _read_atom(keys: Any) -> Atom:
    mass = number(keys["mass"], "atoms.mass")
    position = vector(keys["position"], "atoms.position")
    return Atom(mass, position, tuple(keys["side"]), tuple(keys["boxes"]))
