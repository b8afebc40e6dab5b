"""The branching rules for box problems. One that finds no binary of its kind splits the widest range."""

from collections.abc import Iterator

import numpy as np

from boxdro.bnb.box.branching.structure import StructureRule, dearest
from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.box.tolerances import LIGHT
from boxdro.bnb.branching.decisions import Cell, Decision, Jump


def _widest(node: BoxView) -> int:
    return max(node.candidates, key=node.shares.__getitem__)


class Widest:
    """Halves the widest range: branches on a sum of jumps."""

    def branch(self, node: BoxView) -> Decision:
        return node.split(_widest(node))


class WidestInObjective:
    """Halves the range that spans the most objective value."""

    def branch(self, node: BoxView) -> Decision:
        return dearest(node)


class SingleJump:
    """One Δ of the widest edge: the one nearest to the relaxation's value, or the largest if it has fractional ones."""

    def branch(self, node: BoxView) -> Decision:
        variable = _widest(node)
        if not node.integer[variable]:
            return node.split(variable)
        jumps = node.jumps(variable)
        line = round(node.values[variable]) if jumps is None else int(jumps.argmax())
        line = min(max(line, int(node.lower[variable])), int(node.upper[variable]))
        while not node.undecided(Jump(variable, line)):  # the end of a range is never a hole
            line += 1
        return Jump(variable, line)


class FractionalCell:
    """The b̃ nearest to one half."""

    def branch(self, node: BoxView) -> Decision:
        cells = [cell for box in node.free_boxes for cell in self._cells(node, box) if node.undecided(cell)]
        if not cells or not node.integer[_widest(node)]:
            return node.split(_widest(node))
        return min(cells, key=lambda cell: abs(node.cover(cell.box, cell.point) - 0.5))

    def _cells(self, node: BoxView, box: int) -> Iterator[Cell]:
        if (covers := node.covers(box)) is not None:
            for index in np.argsort(np.abs(covers - 0.5), axis=None, kind="stable")[:8]:
                yield Cell(box, tuple(map(int, np.unravel_index(index, covers.shape))))
            return
        # Without values for b̃, look along the way from the inner box's corners and faces to the outer box's.
        outer, inner = np.array(node.outer_box(box)), np.array(node.inner_box(box))
        for share in (0.5, 1 - 0.5 ** (1 / len(node.steps)), 1.0):
            ring = np.round(inner + share * (outer - inner)).astype(int)
            middle = np.round(inner.mean(axis=0)).astype(int)
            for corner in ring:
                yield Cell(box, tuple(corner.tolist()))
                for axis in range(len(middle)):
                    yield Cell(box, tuple(np.where(np.arange(len(middle)) == axis, corner, middle).tolist()))


class HeaviestAtom:
    """The b̃ under the heaviest atom of the adversary that a box may or may not cover."""

    def branch(self, node: BoxView) -> Decision:
        if (atoms := node.adversary) and node.integer[_widest(node)]:
            for position in atoms.positions[atoms.masses > LIGHT]:
                for box in node.free_boxes:
                    low, high = node.outer_box(box)
                    line = np.where(position > (low + high) / 2, np.ceil(position), np.floor(position))
                    if node.undecided(cell := Cell(box, tuple(line.astype(int).tolist()))):
                        return cell
        return node.split(_widest(node))


BOX_RULES = {
    "structure": StructureRule,
    "objective": WidestInObjective,
    "widest": Widest,
    "single-jump": SingleJump,
    "fractional-cell": FractionalCell,
    "heaviest-atom": HeaviestAtom,
}
