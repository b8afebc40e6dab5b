"""Finds good partitions: by random rounding of the matrix's factor, and then by a tabu search that moves single items.

Each item goes to the part whose random direction is nearest to its row of the factor (Goemans and Williamson; Frieze
and Jerrum). The search may break the problem's linear rows on its way, at a price.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.partitions.matrix import PartitionMatrix
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import WHOLE

MOVES_FOR_EACH_ITEM = 6
LEAST_TENURE = 2  # moves for which an item stays where it was put, and up to a quarter of the items more
PRICES = (0.1, 3.0)  # of an item's mean cost: the range of the price of missing a row by its largest coefficient
MOVE_WORK = 5  # of looking at one item and part, or at one entry of a row


class PairCosts(NamedTuple):
    """The problem as the search sees it: costs, and rows·togetherness ≥ sides."""

    costs: Floats  # [item, item]: of being together
    pair_of: Ints  # [item, item]
    columns: CompressedRows  # of the rows, one for each pair


class TabuState(NamedTuple):
    labels: Ints  # [item]: its part
    best_labels: Ints
    joining_costs: Floats  # [item, part]: its cost with the other items of that part
    room: Floats  # [row]: its value less its side
    free_from: Ints  # [item]: the move from which it may move again


class PartitionRounder:
    """A pair whose entry is constant gets a cost that no other choice makes up for."""

    def __init__(self, problem: PresolvedMisdp, partition: PartitionMatrix, rng: np.random.Generator) -> None:
        self.work = 0.0
        self._partition = partition
        self._rng = rng
        rows, sides, _, _ = partition.linear_rows(problem)
        largest = np.zeros(len(sides))
        np.maximum.at(largest, rows.tocoo().row, np.abs(rows.data))
        self._rows = csr_array(diags_array(1 / largest, shape=(len(sides), len(sides))) @ rows)
        self._sides = sides / largest - WHOLE

        costs = partition.on_pairs(problem.cost)
        total = float(np.abs(costs).sum()) or 1.0
        self._item_cost = 2 * total / partition.items
        is_constant = partition.rise == 0
        costs[is_constant] = 2 * total * (1 - 2 * partition.constant_togetherness[is_constant])
        self._costs = costs
        self._problem = PairCosts(
            partition.square(costs, 0.0), partition.pair_of, CompressedRows.of(self._rows.T.tocsr())
        )
        rows_for_each_item = 2 * rows.nnz / partition.items
        self._move_work = MOVE_WORK * partition.items * (partition.parts + rows_for_each_item)

    def best(self, factor: Floats, starts: int) -> Floats | None:
        """The point of the best partition from so many starts, or None if all have broken a row."""
        first, second = self._partition.ends
        found = []
        for _ in range(starts):
            if clock.reached():
                break
            directions = self._rng.standard_normal((factor.shape[1], self._partition.parts))
            labels = self._searched((factor @ directions).argmax(axis=1))
            if labels is not None:
                found.append(labels[first] == labels[second])
        if not found:
            return None
        together = min(found, key=lambda together: self._costs @ together)
        return self._partition.point(together.astype(float))

    def _searched(self, labels: Ints) -> Ints | None:
        partition = self._partition
        first, second = partition.ends
        state = TabuState(
            labels=labels,
            best_labels=labels.copy(),
            joining_costs=self._problem.costs @ np.eye(partition.parts)[labels],
            room=self._rows @ (labels[first] == labels[second]) - self._sides,
            free_from=np.zeros(partition.items, np.int64),
        )
        moves = MOVES_FOR_EACH_ITEM * partition.items
        tenures = LEAST_TENURE + self._rng.integers(partition.items // 4 + 1, size=moves)
        price = self._item_cost * np.exp(self._rng.uniform(*np.log(PRICES)))
        self.work += moves * self._move_work
        return state.best_labels if tabu_search(self._problem, price, tenures, state) else None


@kernel_in_place
def tabu_search(problem: PairCosts, price: float, tenures: Ints, state: TabuState) -> bool:
    """Makes the best allowed move, once for each tenure. Tells whether it has met labels that keep the rows."""
    cost = 0.0
    best_cost = np.inf
    for move in range(len(tenures)):
        missed = 0.0
        for room in state.room:
            missed += max(-room, 0.0)
        if missed == 0 and cost < best_cost:
            best_cost = cost
            for item in range(len(state.labels)):
                state.best_labels[item] = state.labels[item]

        item, part = _best_move(problem, price, missed, move, state)
        if item < 0:
            continue
        former = state.labels[item]
        cost += state.joining_costs[item, part] - state.joining_costs[item, former]
        _relabel(problem, item, part, state)
        for other in range(len(state.labels)):
            state.joining_costs[other, former] -= problem.costs[item, other]
            state.joining_costs[other, part] += problem.costs[item, other]
        state.free_from[item] = move + tenures[move]
    return best_cost < np.inf


@kernel_part
def _best_move(problem: PairCosts, price: float, missed: float, move: int, state: TabuState) -> tuple[int, int]:
    """The item and its new part. The scan starts at another item each time, so that ties lead somewhere new."""
    items, parts = state.joining_costs.shape
    best_item = -1
    best_part = -1
    best_change = np.inf
    for place in range(items):
        item = (place + 7 * move) % items
        if state.free_from[item] > move:
            continue
        former = state.labels[item]
        for part in range(parts):
            change = state.joining_costs[item, part] - state.joining_costs[item, former]
            if part == former or change - price * missed >= best_change:
                continue
            if len(state.room):
                change += price * _relabel(problem, item, part, state)
                _relabel(problem, item, former, state)
            if change < best_change:
                best_item = item
                best_part = part
                best_change = change
    return best_item, best_part


@kernel_part
def _relabel(problem: PairCosts, item: int, part: int, state: TabuState) -> float:
    """Moves an item in the labels and the rows, and returns by how much more the rows are then missed."""
    columns = problem.columns
    former = state.labels[item]
    state.labels[item] = part
    change = 0.0
    for other in range(len(state.labels)):
        label = state.labels[other]
        if other == item or (label != former and label != part):
            continue
        sign = 1.0 if label == part else -1.0
        pair = problem.pair_of[item, other]
        for entry in range(columns.starts[pair], columns.starts[pair + 1]):
            row = columns.columns[entry]
            change -= max(-state.room[row], 0.0)
            state.room[row] += sign * columns.values[entry]
            change += max(-state.room[row], 0.0)
    return change
