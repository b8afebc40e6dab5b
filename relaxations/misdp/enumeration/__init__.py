"""Searches of their own for structures in which a choice can be tried far faster than a node can be solved."""

from __future__ import annotations

from typing import Protocol

from boxdro.relaxations.misdp.relaxation_result import RelaxationResult


class Enumeration(Protocol):
    """Solves a relaxation that keeps the integer variables whole, a short step at a time."""

    @property
    def work(self) -> float:
        """So far, in the back ends' units."""

    @property
    def is_finished(self) -> bool: ...

    def advance(self) -> None: ...

    def best(self) -> RelaxationResult:
        """The best choice so far as a point to round, with a bound just under its value. That holds once finished."""
