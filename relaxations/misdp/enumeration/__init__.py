"""Searches of their own for structures in which a choice can be tried far faster than a node can be solved."""

from __future__ import annotations

from typing import Protocol

from boxdro.relaxations.misdp.relaxation_result import RelaxationResult


class StepwiseSearch(Protocol):
    """Goes a short step at a time, so that it can share the time with the tree."""

    @property
    def work(self) -> float:
        """So far, in the back ends' units."""

    @property
    def is_finished(self) -> bool: ...

    def advance(self) -> None: ...


class Enumeration(Protocol):
    """Solves a relaxation that keeps the integer variables whole."""

    @property
    def search(self) -> StepwiseSearch: ...

    def best(self) -> RelaxationResult:
        """The best choice after some steps, with a bound just under its value. That holds once the search is over."""
