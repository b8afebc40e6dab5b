"""What each kind of problem hands to a solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Lever
from boxdro.bnb.protocols import Domain, Relaxation
from boxdro.bnb.result import Result


@dataclass(frozen=True)
class Capabilities:
    """The names that apply to a kind of problem. The first rule, selector and relaxation are its defaults."""

    branching: Mapping[str, type]
    selection: tuple[str, ...]
    relaxation: tuple[str, ...]
    levers: tuple[Lever, ...]
    retired_levers: tuple[str, ...] = ()

    @property
    def lever_names(self) -> tuple[str, ...]:
        """All that `without` accepts."""
        return (*(lever.name for lever in self.levers), *self.retired_levers)


class Engine(Protocol):
    """The parts of one kind of search. It is built from the problem, settings, solver and limits, on the clock."""

    domain: Domain
    relaxation: Relaxation
    incumbent: Incumbent

    def start(self) -> None:
        """Looks for a first incumbent and first cuts before the search."""
        ...

    def report(self, status: str) -> dict[str, Any]:
        """The fields of the Result that belong to this kind of problem."""
        ...

    def conclude(self, result: Result) -> Result:
        """The result with its final status, and with a message that says what is not proved."""
        ...
