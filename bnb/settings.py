"""Every option of a solve, in one object."""

from __future__ import annotations

import dataclasses
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from boxdro.bnb.protocols import BranchingRule, NodeSelector, Observer, Propagator
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import PathLike
from boxdro.problems.input.numbers import LARGEST

MODELS = ("exact", "lipschitz")
BACKENDS = ("auto", "mosek", "clarabel", "schur")


class Options(TypedDict, total=False):
    """The fields of Settings, as keyword arguments."""

    steps: int | str | Sequence[int] | None
    delta: float | str | None
    continuous: bool
    model: str
    lipschitz: float | None
    backend: str
    relaxation: str | None
    branching: Any
    selection: Any
    propagators: Sequence[Any]
    observers: Sequence[Any]
    time_limit: float | None
    node_limit: int | None
    gap: float | None
    abs_gap: float | None
    cutoff: float | None
    start: Any
    seed: int
    propagation: bool
    cut_reuse: bool
    coarse_start: bool
    without: str | Sequence[str]
    trace: PathLike | None
    proof: PathLike | None


def names(given: str | Sequence[str], key: str) -> tuple[str, ...]:
    """The distinct names in a text with commas, or in a list of such texts."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{key}: expected a name or a list of names, not {given!r:.60}")
    stripped = [name.strip() for name in ",".join(texts).split(",")]
    return tuple(dict.fromkeys(name for name in stripped if name))


def _check_name(key: str, name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise InputError(f"{key}: unknown name {name!r}; {suggestion(str(name), known)}")


def _check_number(key: str, value: Any, whole: bool = False) -> None:
    """Accepts None, and finite numbers of at least 0."""
    if value is None:
        return
    kind = numbers.Integral if whole else numbers.Real
    if not isinstance(value, kind) or not 0 <= float(value) < math.inf:
        noun = "whole number" if whole else "number"
        raise InputError(f"{key}: expected a {noun} of at least 0, not {value!r}")


def _check_cutoff(value: Any) -> None:
    if value is None:
        return
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) <= LARGEST):
        raise InputError(f"cutoff: expected a finite number of at most {LARGEST:g} in size, not {value!r:.60}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A plug-in is an object, a class, a built-in's or an entry point's name, or "file.py:Class".

    A name may end in parameters, as in "reliability:history=4,probes=8".
    """

    steps: int | str | Sequence[int] | None = None
    delta: float | str | None = None
    continuous: bool = False
    model: str = "exact"
    lipschitz: float | None = None
    backend: str = "auto"
    relaxation: str | None = None
    branching: str | BranchingRule | type | None = None
    selection: str | NodeSelector | type | None = None
    propagators: Sequence[str | Propagator | type] = ()
    observers: Sequence[str | Observer | type] = ()
    time_limit: float | None = None
    node_limit: int | None = None
    gap: float | None = None
    abs_gap: float | None = None
    cutoff: float | None = None
    start: Any = None  # a result or its file, or the values of a MISDP's variables
    seed: int = 0
    propagation: bool = True
    cut_reuse: bool = True
    coarse_start: bool = False
    without: Sequence[str] = ()  # the engine's levers to switch off; a tuple of names once it is made
    trace: PathLike | None = None
    proof: PathLike | None = None

    def __post_init__(self) -> None:
        _check_name("model", self.model, MODELS)
        _check_name("backend", self.backend, BACKENDS)
        _check_number("lipschitz", self.lipschitz)
        if self.time_limit != math.inf:
            _check_number("time_limit", self.time_limit)
        _check_number("gap", self.gap)
        _check_number("abs_gap", self.abs_gap)
        _check_cutoff(self.cutoff)
        _check_number("node_limit", self.node_limit, whole=True)
        _check_number("seed", self.seed, whole=True)
        for key in ("propagators", "observers"):
            if not isinstance(getattr(self, key), list | tuple):
                raise InputError(f"{key}: expected a list")
        if not isinstance(self.proof, str | os.PathLike | None):
            raise InputError(f"proof: expected the path of a file to write, not {self.proof!r:.60}")
        object.__setattr__(self, "without", names(self.without, "without"))
        self._check_lattice()

    def _check_lattice(self) -> None:
        given = [self.steps is not None, self.delta is not None, bool(self.continuous)]
        if sum(given) > 1:
            raise InputError("give only one of steps, delta and continuous")
        if self.continuous and self.model == "lipschitz":
            raise InputError("continuous: the lipschitz model needs a lattice; give steps or delta")
        if self.lipschitz is not None and self.model != "lipschitz":
            raise InputError("lipschitz: the constant belongs to the lipschitz model; add --model lipschitz")

    @classmethod
    def of(cls, **options: Any) -> Settings:
        """Settings from keyword arguments, with a clear error for an unknown one."""
        known = [field.name for field in dataclasses.fields(cls)]
        for key in options:
            if key not in known:
                raise InputError(f"unknown option '{key}'; {suggestion(key, known)}")
        return cls(**options)
