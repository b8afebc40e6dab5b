"""What a solve found, and its file format."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from boxdro.problems.boxes import Atom, ChosenBox
from boxdro.problems.errors import InputError
from boxdro.problems.files import PathLike, write_text
from boxdro.problems.numbers import number, vector
from boxdro.problems.problem import Problem
from boxdro.problems.problem_file import problem_from_keys, problem_keys, read_document
from boxdro.problems.version import __version__

FORMAT = 1
CONCLUSIVE = ("optimal", "infeasible", "unbounded")
STATUSES = (*CONCLUSIVE, "time_limit", "node_limit", "interrupted", "numerical_trouble")
_BOX_KEYS = ("boxes", "worst_case", "robust", "atoms", "problem", "certificate")
_MISDP_KEYS = ("x", "matrices")


@dataclass(frozen=True, kw_only=True)
class Result:
    """`objective` and `bound` are in the problem's own sense, and None where there is none.

    A box problem fills the fields from `boxes` to `certificate`; a general MISDP fills `x` and `matrices`.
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
    atoms: tuple[Atom, ...] = field(default=(), repr=False)
    problem: Problem | None = field(default=None, repr=False)
    certificate: dict[str, Any] | None = field(default=None, repr=False)
    x: tuple[float, ...] | None = None
    matrices: tuple[list[list[float]], ...] = field(default=(), repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    statistics: dict[str, Any] = field(default_factory=dict, repr=False)
    version: str = field(default=__version__, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the result file."""
        left_out = _BOX_KEYS if self.problem is None else _MISDP_KEYS
        keys = {"format": FORMAT, **{key: value for key, value in vars(self).items() if key not in left_out}}
        if self.problem is not None:
            keys["problem"] = problem_keys(self.problem)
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
        if keys["format"] != FORMAT:
            raise InputError(
                f"has format {keys['format']!r:.20}, but this release reads format {FORMAT}; upgrade boxdro"
            )
        if keys["status"] not in STATUSES:
            raise InputError(f"status: unknown value {keys['status']!r:.40}")
        fields = {item.name: keys[item.name] for item in dataclasses.fields(cls) if item.name in keys}
        for key in ("objective", "bound", "gap", "worst_case"):
            fields[key] = None if keys.get(key) is None else number(keys[key], key)
        fields["boxes"] = tuple(map(_box, keys.get("boxes") or ()))
        fields["atoms"] = tuple(map(_atom, keys.get("atoms") or ()))
        fields["problem"] = None if keys.get("problem") is None else problem_from_keys(keys["problem"])
        fields["x"] = None if keys.get("x") is None else tuple(keys["x"])
        return cls(**{**fields, "matrices": tuple(keys.get("matrices") or ())})


def _box(keys: Any) -> ChosenBox:
    corners = (vector(keys[side], f"boxes.{side}") for side in ("lower", "upper"))
    return ChosenBox(keys["name"], number(keys["weight"], "boxes.weight"), *corners)


def _atom(keys: Any) -> Atom:
    mass, position = number(keys["mass"], "atoms.mass"), vector(keys["position"], "atoms.position")
    return Atom(mass, position, tuple(keys["side"]), tuple(keys["boxes"]))
