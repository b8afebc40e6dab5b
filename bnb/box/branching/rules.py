"""The branching rules for box problems. One that finds no binary of its kind splits the widest range.

`boxdro rules` prints each rule's docstring, which must therefore be one line.
"""

from collections.abc import Iterator

import numpy as np

from boxdro.bnb.box.branching.structure import StructureRule, split_widest_in_objective
from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.branching.decisions import Cell, Decision, Jump
from boxdro.problems.arrays import Floats

FRACTIONAL_CELLS = 8  # of each box: how many of the b̃ nearest to one half are looked at
LIGHTEST_ATOM = 1e-6  # a lighter one is what an SDP leaves in a region that it does not use


class Widest:
    """Halves the widest range: branches on a sum of jumps."""

    def branch(self, node: BoxView) -> Decision:
        return node.split(_widest(node))


class WidestInObjective:
    """Halves the range that spans the most objective value."""

    def branch(self, node: BoxView) -> Decision:
        return split_widest_in_objective(node)


class SingleJump:
    """One Δ of the widest edge: the one nearest to the relaxation's value, or the largest if it has fractional ones."""

    def branch(self, node: BoxView) -> Decision:
        variable = _widest(node)
        is_endless = np.isinf(node.upper[variable] - node.lower[variable])  # no number of holes would exhaust it
        if is_endless or not node.integer[variable]:
            return node.split(variable)

        jumps = node.jumps(variable)
        line = round(node.values[variable]) if jumps is None else int(jumps.argmax())
        line = max(line, int(node.lower[variable]))
        line = min(line, int(node.upper[variable]))
        while not node.undecided(Jump(variable, line)):  # the end of a range is never a hole
            line += 1
        return Jump(variable, line)


class FractionalCell:
    """The b̃ nearest to one half."""

    def branch(self, node: BoxView) -> Decision:
        cells: list[Cell] = []
        for box in node.free_boxes:
            covers = node.covers(box)
            likely = _cells_between_boxes(node, box) if covers is None else _most_fractional_cells(box, covers)
            cells.extend(filter(node.undecided, likely))

        widest = _widest(node)
        if not cells or not node.integer[widest]:
            return node.split(widest)
        return min(cells, key=lambda cell: abs(node.cover(cell.box, cell.point) - 0.5))


class HeaviestAtom:
    """The b̃ under the heaviest atom of the adversary that a box may or may not cover."""

    def branch(self, node: BoxView) -> Decision:
        adversary = node.adversary
        widest = _widest(node)
        if adversary is None or not node.integer[widest]:
            return node.split(widest)

        for position in adversary.positions[adversary.masses > LIGHTEST_ATOM]:
            for box in node.free_boxes:
                cell = _cell_of_atom(node, box, position)
                if node.undecided(cell):
                    return cell
        return node.split(widest)


BOX_RULES = {
    "structure": StructureRule,
    "objective": WidestInObjective,
    "widest": Widest,
    "single-jump": SingleJump,
    "fractional-cell": FractionalCell,
    "heaviest-atom": HeaviestAtom,
}


def _widest(node: BoxView) -> int:
    """The candidate that has kept the largest share of its range at the root."""
    return max(node.candidates, key=node.shares.__getitem__)


def _most_fractional_cells(box: int, covers: Floats) -> Iterator[Cell]:
    distances = np.abs(covers - 0.5)
    order = np.argsort(distances, axis=None, kind="stable")
    for index in order[:FRACTIONAL_CELLS]:
        point = np.unravel_index(index, covers.shape)
        yield Cell(box, tuple(map(int, point)))


def _cells_between_boxes(node: BoxView, box: int) -> Iterator[Cell]:
    """Without values for b̃: some cells on the way from the inner box's corners and faces to the outer box's."""
    outer = np.array(node.outer_box(box))
    inner = np.array(node.inner_box(box))
    middle = np.round(inner.mean(axis=0)).astype(int)
    dimension = len(node.steps)

    # Half of the node's boxes cover a face at the first share of the way, and a corner at the second.
    corner_share = 1 - 0.5 ** (1 / dimension)
    for share in (0.5, corner_share, 1.0):
        corners = np.round(inner + share * (outer - inner)).astype(int)
        for corner in corners:
            yield Cell(box, tuple(corner.tolist()))
            for axis in range(dimension):
                on_face = middle.copy()
                on_face[axis] = corner[axis]
                yield Cell(box, tuple(on_face.tolist()))


def _cell_of_atom(node: BoxView, box: int, position: Floats) -> Cell:
    """The lattice point next to an atom, on the side away from the middle of the outer box."""
    lower, upper = node.outer_box(box)
    middle = (lower + upper) / 2
    point = np.where(position > middle, np.ceil(position), np.floor(position))
    return Cell(box, tuple(point.astype(int).tolist()))
