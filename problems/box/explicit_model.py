"""The paper's MISDP, corrected, with every b̃ and Δ as a variable.

A *cover* b̃ is 1 if a box holds a lattice point. A *jump* Δ is 1 on the line where a box starts or ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.explicit_checks import check_explicit, lattice_shape
from boxdro.problems.box.variables import Variables
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import MisdpBuilder, entry

ZERO_EIGENVALUE = 1e-14  # of the cost's largest eigenvalue: a smaller one is rounding

_RowTerms = list[tuple[Any, Any]]  # variables with their factors, as `MisdpBuilder.rows` takes them


def _lines_along(covers: Ints, axis: int) -> Ints:
    """The covers with a row for each lattice line that runs along this axis."""
    count = covers.shape[axis]
    return np.moveaxis(covers, axis, -1).reshape(-1, count)


class ExplicitModel:
    """`misdp` starts with the problem's own variables, and samples the dual constraint with `margin` to spare.

    Its edges are counted from an axis's first line, whatever the lattice's shift. `offset` is the constant of the cost
    to minimise, for edges so counted.

    `covers[box]` holds the numbers of a free box's b̃ by lattice point; in the `axes` form, `jumps[edge]` holds those
    of an edge's Δ by line.
    """

    def __init__(self, variables: Variables, margin: float, formulation: str = "axes") -> None:
        check_explicit(variables, formulation)
        self._variables = variables
        self._builder = MisdpBuilder()
        self._shape = lattice_shape(variables)
        self._dimension = len(self._shape)
        self._points = np.indices(self._shape).reshape(self._dimension, -1).T  # [point, axis], from the first line
        self._positions = self._points + variables.lattice.first  # the same in lattice units
        self.covers: dict[int, Ints] = {}
        self.jumps: dict[int, Ints] = {}

        weight_count = len(variables.cost) - variables.edge_count
        origin = np.r_[variables.lower[: variables.edge_count], np.zeros(weight_count)]
        self._add_own_variables(origin)
        self._add_covers(formulation)
        self._add_duality(margin)
        clock.check()

        cost = self._linear_cost()
        sense = variables.problem.sense
        self.offset = variables.offset + float(variables.cost @ origin)
        self.misdp = self._builder.build(sense * cost, sense * self.offset, sense)

    def _add_own_variables(self, origin: Floats) -> None:
        """The free edges and weights, counted from `origin`, and the rows on them."""
        variables = self._variables
        edges = variables.edge_count
        size = len(variables.cost)
        upper = variables.upper - origin
        self._builder.variables(edges, lower=0.0, upper=upper[:edges], integer=True)
        self._builder.variables(size - edges, lower=variables.lower[edges:], upper=variables.upper[edges:])

        if len(variables.sides):
            slots = np.arange(size)
            sides = variables.sides - variables.rows @ origin
            self._builder.rows("nonnegative", [(slots[None], -variables.rows)], sides)

    def _binaries(self, shape: Any) -> Ints:
        return self._builder.variables(shape, lower=0.0, upper=1.0, integer=True)

    # The rows that link a box's covers to its edges. `slot` is that of the box's first edge.

    def _add_covers(self, formulation: str) -> None:
        links = {"axes": self._link_axes, "lines": self._link_lines, "simplified": self._link_counts}
        link = links[formulation]
        for box, slot in enumerate(self._variables.edge_slots.tolist()):
            if slot >= 0:
                self.covers[box] = self._binaries(self._shape)
                link(self.covers[box], slot)
                clock.check()

    def _link_axes(self, covers: Ints, slot: int) -> None:
        """One start and one end on each axis; b̃ is the AND of the axes' covers."""
        flat_covers = covers.ravel()
        and_terms: _RowTerms = [(flat_covers, 1.0)]
        for axis, count in enumerate(self._shape):
            lower_edge = slot + 2 * axis
            starts = self._add_jumps(lower_edge, count)
            ends = self._add_jumps(lower_edge + 1, count)
            axis_covers = self._binaries(count)
            self._add_runs(axis_covers[None], starts[None], ends[None])

            by_point = axis_covers[self._points[:, axis]]
            self._builder.rows("nonnegative", [(by_point, 1.0), (flat_covers, -1.0)])
            and_terms.append((by_point, -1.0))
        self._builder.rows("nonnegative", and_terms, self._dimension - 1)

    def _add_jumps(self, edge: int, count: int) -> Ints:
        """A binary for each of `count` lines. Exactly one of them is 1, and the edge lies on that line."""
        jumps = self._binaries(count)
        self.jumps[edge] = jumps
        self._builder.rows("zero", [(jumps[None], 1.0)], -1.0)
        self._builder.rows("zero", [(jumps[None], np.arange(count)), ([edge], -1.0)])
        return jumps

    def _link_lines(self, covers: Ints, slot: int) -> None:
        """At most one run of ones on each lattice line, which must reach from edge to edge if it is there."""
        builder = self._builder
        builder.rows("nonnegative", [(covers.reshape(1, -1), 1.0)], -1.0)  # a box is never empty
        for axis, count in enumerate(self._shape):
            lines = _lines_along(covers, axis)
            starts = self._binaries(lines.shape)
            ends = self._binaries(lines.shape)
            self._add_runs(lines, starts, ends)
            builder.rows("nonnegative", [(starts, -1.0)], 1.0)

            # A jump holds its edge from both sides. A line without one leaves the edge anywhere from 0 to `last`.
            lower_edge = slot + 2 * axis
            positions = np.arange(count)
            last = count - 1
            for edge, jumps in ((lower_edge, starts), (lower_edge + 1, ends)):
                builder.rows("nonnegative", [([edge], 1.0), (jumps, -positions)])
                builder.rows("nonnegative", [([edge], -1.0), (jumps, positions - last)], last)

    def _link_counts(self, covers: Ints, slot: int) -> None:
        """Only counts the ones on each line, so b̃ need not be a box."""
        for axis in range(self._dimension):
            lines = _lines_along(covers, axis)
            lower_edge = slot + 2 * axis
            width: _RowTerms = [([lower_edge + 1], 1.0), ([lower_edge], -1.0)]
            self._builder.rows("nonnegative", [*width, (lines, -1.0)], 1.0)

    def _add_runs(self, covers: Ints, starts: Ints, ends: Ints) -> None:
        """In each row, the covers that are 1 run from a start to an end."""
        builder = self._builder
        builder.rows("zero", [(covers[:, 0], 1.0), (starts[:, 0], -1.0)])
        builder.rows("zero", [(covers[:, -1], 1.0), (ends[:, -1], -1.0)])

        # From one point to the next, the cover rises at a start and falls after an end. Only a run can end.
        cover = covers[:, :-1].ravel()
        end = ends[:, :-1].ravel()
        next_cover = covers[:, 1:].ravel()
        next_start = starts[:, 1:].ravel()
        builder.rows("zero", [(next_cover, 1.0), (cover, -1.0), (next_start, -1.0), (end, 1.0)])
        builder.rows("nonnegative", [(cover, 1.0), (end, -1.0)])

    # The dual of the worst case

    def _add_duality(self, margin: float) -> None:
        """The paper's dual with Y₁, Y₂ and y, in coordinates where Σ is the identity.

        `sampled` collects the dual constraint, with a row for each lattice point, and `objective` the dual's value.
        """
        _, ambiguity = self._variables.problem.all_sources[0]
        whitened = self._whitened_points(ambiguity)
        sampled, constant = self._weighted_covers()

        level = self._builder.variables(1)
        sampled.append((level, -1.0))
        objective: _RowTerms = [(level, 1.0)]

        covariance_dual = self._builder.semidefinite(self._dimension)  # Y₂
        rows, columns, _ = triangle(self._dimension)
        on_diagonal = rows == columns
        multiplicities = np.where(on_diagonal, 1, 2)
        products = whitened[:, rows] * whitened[:, columns] * multiplicities
        sampled.append((covariance_dual[None], products))
        objective.append((covariance_dual[None, on_diagonal], -ambiguity.covariance_scale))

        sampled.extend(self._mean_terms(ambiguity.mean_radius, whitened))

        for confidence in ambiguity.sets:
            for sign, mass in ((1.0, confidence.at_least), (-1.0, confidence.at_most)):
                if mass is not None:
                    multiplier = self._builder.variables(1, lower=0.0)
                    inside = self._points_inside(confidence.lower, confidence.upper)
                    sampled.append((multiplier, -sign * inside))
                    objective.append((multiplier, sign * mass))

        self._builder.rows("nonnegative", sampled, constant - margin)
        self._builder.rows("nonnegative", objective, -self._variables.levels[0])

    def _whitened_points(self, ambiguity: Ambiguity) -> Floats:
        """The lattice points in coordinates where the mean is 0 and Σ is the identity."""
        lattice = self._variables.lattice
        covariance = np.array(ambiguity.covariance)
        deviations = np.sqrt(covariance.diagonal())
        centred = self._positions - lattice.positions(ambiguity.mean)
        step_in_deviations = np.array(lattice.widths, dtype=float) / deviations
        standardised = centred * step_in_deviations

        correlation = covariance / deviations / deviations[:, None]
        cholesky = np.linalg.cholesky(correlation)
        return np.linalg.solve(cholesky, standardised.T).T

    def _mean_terms(self, radius: float, whitened: Floats) -> _RowTerms:
        """Adds the dual of the constraint on the mean, and returns its terms at each lattice point."""
        dimension = self._dimension
        if radius == 0:  # no Y₁ attains the optimum; its limit is a free slope
            slope = self._builder.variables((1, dimension))
            return [(slope, whitened)]

        mean_dual = self._builder.semidefinite(dimension + 1)  # Y₁
        axes = np.arange(dimension)
        diagonal = mean_dual[None, entry(axes, axes)]
        last_column = mean_dual[None, entry(axes, dimension)]
        corner = mean_dual[-1:]
        return [(diagonal, -1.0), (last_column, -2 * whitened), (corner, -radius)]

    def _points_inside(self, lower: Sequence[float], upper: Sequence[float]) -> Bools:
        """Which lattice points lie in a box that is given in the problem's own units."""
        lattice = self._variables.lattice
        above_lower = self._positions >= lattice.positions(lower)
        below_upper = self._positions <= lattice.positions(upper)
        return np.logical_and.reduce(above_lower & below_upper, axis=1)

    def _weighted_covers(self) -> tuple[_RowTerms, Floats]:
        """Σ w_i b̃_i at each lattice point, as terms and a constant."""
        terms: _RowTerms = []
        constant = np.zeros(len(self._points))
        for index, box in enumerate(self._variables.problem.boxes):
            weight_slot = self._variables.weight_slots[index]
            least, most = box.weight_range
            if box.fixed:
                inside = self._points_inside(*box.fixed)
                if box.free_weight:
                    terms.append(([weight_slot], inside))
                else:
                    constant += most * inside
            else:
                covers = self.covers[index].ravel()
                if box.free_weight:
                    products = self._add_products(weight_slot, covers, least, most)
                    terms.append((products, 1.0))
                else:
                    terms.append((covers, most))
        return terms, constant

    def _add_products(self, weight_slot: int, covers: Ints, least: float, most: float) -> Ints:
        """A variable for each weight · b̃. Big-M rows hold it at or below that, as it is only ever wanted large."""
        builder = self._builder
        products = builder.variables(len(covers), lower=min(least, 0.0))
        builder.rows("nonnegative", [(covers, most), (products, -1.0)])
        builder.rows("nonnegative", [([weight_slot], 1.0), (covers, least), (products, -1.0)], -least)
        return products

    def _linear_cost(self) -> Floats:
        """The cost to minimise. A quadratic ‖Rx‖² / 2 becomes a variable t with [[I, Rx], [xᵀRᵀ, 2t]] ⪰ 0."""
        cost = self._variables.cost
        eigenvalues, vectors = np.linalg.eigh(self._variables.hessian)
        positive = eigenvalues > ZERO_EIGENVALUE * eigenvalues.max(initial=0.0)
        if not positive.any():
            return cost

        root = (vectors[:, positive] * np.sqrt(eigenvalues[positive])).T  # R
        rank = len(root)
        (epigraph,) = self._builder.variables(1)

        entry_count = entry(rank, rank) + 1
        matrix = np.zeros((entry_count, self._builder.size))
        constant = np.zeros(entry_count)
        rows = np.arange(rank)
        constant[entry(rows, rows)] = 1.0
        matrix[entry(rows, rank), : len(cost)] = root
        matrix[-1, epigraph] = 2.0
        self._builder.add("psd", matrix, constant)

        without_cost = np.zeros(epigraph - len(cost))
        return np.r_[cost, without_cost, 1.0]
