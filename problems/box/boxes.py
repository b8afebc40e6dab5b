"""The boxes to be chosen, and the boxes and atoms of an answer."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import dataclass

from numpy.typing import ArrayLike

from boxdro.problems.box.expressions import PROBABILITY, Expression, Symbol, edge
from boxdro.problems.errors import InputError
from boxdro.problems.input.names import checked_name
from boxdro.problems.input.numbers import corners, listed, number


@dataclass(frozen=True)
class Edges:
    """A box's lower edges, upper edges or widths: index it by an axis's name or number to get an Expression."""

    box: str
    field: str

    def __getitem__(self, axis: int | str) -> Expression:
        key = f"{self.box}.{self.field}"
        if isinstance(axis, str):
            return edge(self.box, self.field, checked_name(axis, key))
        if not isinstance(axis, numbers.Integral) or axis < 0:
            raise InputError(f"{key}: expected an axis's name or its number from 0, not {axis!r}")
        return edge(self.box, self.field, int(axis))

    def __iter__(self) -> Iterator[Expression]:
        # Without this, Python would iterate by indexing, and never reach an end.
        raise InputError(f"a box does not know its dimension; write {self.field}[j] for j in range(m)")


def _weight_range(weight: float | tuple[float, float]) -> tuple[float, float]:
    bounds = [number(bound, "box.weight") for bound in listed(weight)]
    if len(bounds) not in (1, 2):
        raise InputError("box.weight: expected a number, or a range with a min and a max")

    least = bounds[0]
    most = bounds[-1]
    if least > most:
        raise InputError(f"box.weight: reversed bounds: min = {least:g} is above max = {most:g}")
    return least, most


@dataclass(frozen=True, init=False)
class Box:
    """A closed box X_i with the weight w_i: a number, or a (min, max) pair to leave it free.

    Giving `lower` and `upper` fixes the box. The attributes `lower`, `upper`, `width`, `weight` and `volume`, and
    `probability()`, are the terms of objectives and constraints.
    """

    name: str
    weight_range: tuple[float, float]  # the same number twice for a fixed weight
    fixed: tuple[tuple[float, ...], tuple[float, ...]] | None  # the lower and the upper corner of a fixed box

    def __init__(
        self,
        name: str,
        weight: float | tuple[float, float] = 1.0,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        checked_name(name, "box.name")
        weight_range = _weight_range(weight)
        if (lower is None) != (upper is None):
            raise InputError("box: give both lower and upper to fix it; a constraint can fix a single edge")
        fixed = None if lower is None else corners(lower, upper, "box")

        # A frozen dataclass refuses plain assignments.
        self.__dict__.update(name=name, weight_range=weight_range, fixed=fixed)

    @property
    def free_weight(self) -> bool:
        least, most = self.weight_range
        return least < most

    @property
    def lower(self) -> Edges:
        return Edges(self.name, "lower")

    @property
    def upper(self) -> Edges:
        return Edges(self.name, "upper")

    @property
    def width(self) -> Edges:
        return Edges(self.name, "width")

    @property
    def weight(self) -> Expression:
        return Expression.of(Symbol(self.name, "weight"))

    @property
    def volume(self) -> Expression:
        """The product of the widths, for an objective."""
        return Expression.of(Symbol(self.name, "volume"))

    def probability(self, source: str | None = None) -> Expression:
        """The box's probability under the source of this name, or under the problem's `ambiguity`."""
        source_name = "" if source is None else checked_name(source, "the name of a source")
        return Expression.of(Symbol(self.name, PROBABILITY, name=source_name))


@dataclass(frozen=True)
class ChosenBox:
    """A box of an answer, with its corners in the problem's own units."""

    name: str
    weight: float
    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True)
class Atom:
    """A point mass of the adversary, and the boxes that hold it.

    An atom that escapes a box stands just outside its edge: `side` is −1 or 1 on an axis where it stands just below or
    above `position`, and otherwise 0.
    """

    mass: float
    position: tuple[float, ...]
    side: tuple[int, ...]
    boxes: tuple[str, ...]
