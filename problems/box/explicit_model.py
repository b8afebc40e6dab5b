"""The paper's MISDP, corrected, with every b̃ and Δ as a variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.variables import Variables
from boxdro.problems.conic import triangle
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.misdp.model import MisdpBuilder, entry

FORMULATIONS = ("axes", "lines", "simplified")
GIGABYTE = 2**30
BYTES_OF_AN_ENTRY = 200  # at the peak of writing a file, or of preparing a solve
MOST_SOLVED = GIGABYTE  # a relaxation is solved at every node, which is hopeless long before memory runs out
FLAT = 1e-14  # of the cost's largest eigenvalue: a smaller one is rounding


def _shape(variables: Variables) -> tuple[int, ...]:
    return tuple((steps or 0) + 1 for steps in variables.lattice.steps)


def check_covered(problem: Problem, what: str) -> None:
    """Refuses, by name, what the paper's model has no place for."""
    kinds = [item.kind for item in problem.requirements]
    uncovered = {
        "named sources": any(problem.all_sources[i][0] for item in problem.requirements for i in item.sources),
        "a probability in a constraint": "constraint" in kinds,
        "a probability in the objective": "objective" in kinds,
        "a volume": any(symbol.field == "volume" for symbol in problem.cost.symbols),
        "an unbounded domain": not np.isfinite(problem.domain).all(),
    }
    if found := [name for name, present in uncovered.items() if present]:
        raise InputError(f"{what} is the paper's, which does not cover {' or '.join(found)}; solve the exact model")


def entries_of(variables: Variables, formulation: str) -> int:
    """About how many nonzeros the explicit model has, and not fewer."""
    problem, shape = variables.problem, _shape(variables)
    size, free, weighted = len(shape), int((variables.edge_slots >= 0).sum()), int((variables.weight_slots >= 0).sum())
    link = {"axes": 3 * size + 3, "lines": 17 * size + 3, "simplified": size + 4}[formulation]
    duality = (size + 1) * (size + 2) + 2 * len(problem.all_sources[0][1].sets) + len(problem.boxes)
    return math.prod(shape) * (duality + free * link + 8 * weighted) + 20 * free * sum(shape)


def check_explicit(variables: Variables, formulation: str, memory: float = math.inf, solved: bool = False) -> None:
    """Refuses a model that cannot be written, or `solved` as a relaxation, within this many bytes."""
    check_covered(variables.problem, "the explicit model")
    if formulation not in FORMULATIONS:
        raise InputError(f"formulation: unknown name {formulation!r}; {suggestion(str(formulation), FORMULATIONS)}")
    if variables.lattice.continuous:
        raise InputError("continuous: the explicit model needs a lattice; give steps or delta")
    cells = len(variables.problem.boxes) * math.prod(_shape(variables))
    if cells > limits.EXPLICIT_CELLS:
        raise InputError(
            f"steps: the explicit model would have {cells:,} cells, over the limit of {limits.EXPLICIT_CELLS:,}"
        )
    needed, allowed = (
        BYTES_OF_AN_ENTRY * entries_of(variables, formulation),
        min(memory, MOST_SOLVED) if solved else memory,
    )
    if needed > allowed:
        raise InputError(
            f"steps: the explicit model would take about {needed / GIGABYTE:.2g} GB of memory, over the limit of "
            f"{allowed / GIGABYTE:.2g} GB; use fewer steps" + ", or the default relaxation" * solved
        )


class ExplicitModel:
    """`misdp` starts with the problem's own variables, and samples the dual constraint with `margin` to spare.

    Its edges are counted from an axis's first line, whatever the lattice's shift.

    `covers[box]` holds the numbers of a free box's b̃ by lattice point; in the `axes` form, `jumps[edge]` holds those
    of an edge's Δ by line.
    """

    def __init__(self, variables: Variables, margin: float, formulation: str = "axes") -> None:
        check_explicit(variables, formulation)
        self._variables, self._builder = variables, MisdpBuilder()
        self._shape = _shape(variables)
        self._points = np.indices(self._shape).reshape(len(self._shape), -1).T
        self._positions = self._points + variables.lattice.first
        builder, edges = self._builder, variables.edges
        first = np.r_[variables.lower[:edges], np.zeros(len(variables.cost) - edges)]
        builder.variables(edges, 0.0, (variables.upper - first)[:edges], integer=True)
        builder.variables(len(variables.cost) - edges, variables.lower[edges:], variables.upper[edges:])
        own = np.arange(len(variables.cost))
        if len(variables.sides):
            builder.rows("nonnegative", [(own[None], -variables.rows)], variables.sides - variables.rows @ first)
        self.covers: dict[int, Ints] = {}
        self.jumps: dict[int, Ints] = {}
        link = {"axes": self._link_axes, "lines": self._link_lines, "simplified": self._link_counts}[formulation]
        for box, slot in enumerate(variables.edge_slots.tolist()):
            if slot >= 0:
                self.covers[box] = self._binaries(self._shape)
                link(self.covers[box], slot)
                clock.check()
        self._add_duality(margin)
        clock.check()
        cost, sense = self._cost(), variables.problem.sense
        self.offset = variables.offset + float(variables.cost @ first)
        self.misdp = builder.build(sense * cost, sense * self.offset, sense)

    def _binaries(self, shape: Any) -> Ints:
        return self._builder.variables(shape, 0.0, 1.0, integer=True)

    def _link_axes(self, covers: Ints, slot: int) -> None:
        """One start and one end on each axis; b̃ is the AND of the axes' covers."""
        builder, spans = self._builder, []
        for axis, count in enumerate(self._shape):
            for edge in (slot + 2 * axis, slot + 2 * axis + 1):
                jumps = self.jumps[edge] = self._binaries(count)
                builder.rows("zero", [(jumps[None], 1.0)], -1.0)
                builder.rows("zero", [(jumps[None], np.arange(count)), ([edge], -1.0)])
            span = self._binaries(count)
            self._add_runs(span[None], self.jumps[slot + 2 * axis][None], self.jumps[slot + 2 * axis + 1][None])
            spans.append(span[self._points[:, axis]])
            builder.rows("nonnegative", [(spans[-1], 1.0), (covers.ravel(), -1.0)])
        builder.rows("nonnegative", [(covers.ravel(), 1.0), *((span, -1.0) for span in spans)], len(spans) - 1)

    def _link_lines(self, covers: Ints, slot: int) -> None:
        """At most one run of ones on each lattice line, which must reach from edge to edge if it is there."""
        builder = self._builder
        builder.rows("nonnegative", [(covers.reshape(1, -1), 1.0)], -1.0)
        for axis, count in enumerate(self._shape):
            lines = np.moveaxis(covers, axis, -1).reshape(-1, count)
            starts, ends = self._binaries(lines.shape), self._binaries(lines.shape)
            self._add_runs(lines, starts, ends)
            builder.rows("nonnegative", [(starts, -1.0)], 1.0)
            for edge, jumps in ((slot + 2 * axis, starts), (slot + 2 * axis + 1, ends)):
                builder.rows("nonnegative", [([edge], 1.0), (jumps, -np.arange(count))])
                builder.rows("nonnegative", [([edge], -1.0), (jumps, np.arange(count) - (count - 1))], count - 1)

    def _link_counts(self, covers: Ints, slot: int) -> None:
        """Only counts the ones on each line, so b̃ need not be a box."""
        for axis, count in enumerate(self._shape):
            lines, edge = np.moveaxis(covers, axis, -1).reshape(-1, count), slot + 2 * axis
            self._builder.rows("nonnegative", [([edge + 1], 1.0), ([edge], -1.0), (lines, -1.0)], 1.0)

    def _add_runs(self, ones: Ints, starts: Ints, ends: Ints) -> None:
        """In each row, the ones run from a start to an end."""
        builder = self._builder
        builder.rows("zero", [(ones[:, 0], 1.0), (starts[:, 0], -1.0)])
        builder.rows("zero", [(ones[:, -1], 1.0), (ends[:, -1], -1.0)])
        steps = (ones[:, 1:], 1.0), (ones[:, :-1], -1.0), (starts[:, 1:], -1.0), (ends[:, :-1], 1.0)
        builder.rows("zero", [(part.ravel(), sign) for part, sign in steps])
        builder.rows("nonnegative", [(ones[:, :-1].ravel(), 1.0), (ends[:, :-1].ravel(), -1.0)])

    def _inside(self, lower: Sequence[float], upper: Sequence[float]) -> Bools:
        low, high = (
            [self._variables.lattice.position(*item) for item in enumerate(corner)] for corner in (lower, upper)
        )
        return np.logical_and.reduce((low <= self._positions) & (self._positions <= high), axis=1)

    def _values(self) -> tuple[list[tuple[Any, Any]], Floats]:
        """Σ w_i b̃_i at each lattice point, as terms and a constant."""
        builder, constant = self._builder, np.zeros(len(self._points))
        terms: list[tuple[Any, Any]] = []
        for index, (box, weight) in enumerate(
            zip(self._variables.problem.boxes, self._variables.weight_slots, strict=True)
        ):
            least, most = box.weight_range
            if box.fixed and weight < 0:
                constant += most * self._inside(*box.fixed)
            elif box.fixed:
                terms.append(([weight], self._inside(*box.fixed)))
            elif weight < 0:
                terms.append((self.covers[index].ravel(), most))
            else:  # big-M rows hold a product at or below weight · b̃, and it is only ever wanted large
                covers, products = self.covers[index].ravel(), builder.variables(len(self._points), min(least, 0.0))
                builder.rows("nonnegative", [(covers, most), (products, -1.0)])
                builder.rows("nonnegative", [([weight], 1.0), (covers, least), (products, -1.0)], -least)
                terms.append((products, 1.0))
        return terms, constant

    def _add_duality(self, margin: float) -> None:
        """The paper's dual with Y₁, Y₂ and y, in coordinates where Σ is the identity."""
        builder, lattice = self._builder, self._variables.lattice
        _, ambiguity = self._variables.problem.all_sources[0]
        size, covariance = len(self._shape), np.array(ambiguity.covariance)
        deviation = np.sqrt(covariance.diagonal())
        centre = [lattice.position(*item) for item in enumerate(ambiguity.mean)]
        standard = (self._positions - centre) * (np.array(lattice.widths, dtype=float) / deviation)
        white = np.linalg.solve(np.linalg.cholesky(covariance / deviation / deviation[:, None]), standard.T).T
        terms, constant = self._values()
        level, second, (rows, columns, _) = builder.variables(1), builder.semidefinite(size), triangle(size)
        terms += [(level, -1.0), (second[None], white[:, rows] * white[:, columns] * np.where(rows == columns, 1, 2))]
        objective: list[tuple[Any, Any]] = [(level, 1.0), (second[None, rows == columns], -ambiguity.covariance_scale)]
        if ambiguity.mean_radius > 0:
            first, axes = builder.semidefinite(size + 1), np.arange(size)
            terms += [(first[None, entry(axes, axes)], -1.0), (first[None, entry(axes, size)], -2 * white)]
            terms.append((first[-1:], -ambiguity.mean_radius))
        else:  # no Y₁ attains the optimum; its limit is a free slope
            terms.append((builder.variables((1, size)), white))
        for item in ambiguity.sets:
            for sign, mass in ((1.0, item.at_least), (-1.0, item.at_most)):
                if mass is not None:
                    multiplier = builder.variables(1, 0.0)
                    terms.append((multiplier, -sign * self._inside(item.lower, item.upper)))
                    objective.append((multiplier, sign * mass))
        builder.rows("nonnegative", terms, constant - margin)
        builder.rows("nonnegative", objective, -self._variables.levels[0])

    def _cost(self) -> Floats:
        """A quadratic ‖Rx‖² / 2 becomes a variable t with [[I, Rx], [xᵀRᵀ, 2t]] ⪰ 0."""
        variables, builder = self._variables, self._builder
        eigenvalues, vectors = np.linalg.eigh(variables.hessian)
        if not (kept := eigenvalues > FLAT * eigenvalues.max(initial=0.0)).any():
            return variables.cost
        rank, (epigraph,) = int(kept.sum()), builder.variables(1)
        axes = np.arange(rank)
        matrix, constant = np.zeros((entry(rank, rank) + 1, builder.size)), np.zeros(entry(rank, rank) + 1)
        matrix[entry(axes, rank), : len(variables.cost)] = (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T
        matrix[-1, epigraph], constant[entry(axes, axes)] = 2.0, 1.0
        builder.add("psd", matrix, constant)
        return np.r_[variables.cost, np.zeros(epigraph - len(variables.cost)), 1.0]
