"""Separates the hypermetric inequalities of a partition. The triangle and clique inequalities are among them.

Give some items a sign vᵢ = ±1. Then vᵀYv ≥ 0 for the matrix Y, whose entries are level + (1 − level)·tᵢⱼ in the
togetherness t. That bounds Σ vᵢ·vⱼ·tᵢⱼ over the pairs from below. The sum is whole, so the bound can be rounded up.

A *member* is an item with its sign. A cut is a row of members, filled up with signs of 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.misdp.partitions.matrix import ALIKE, PartitionMatrix

MOST_MEMBERS = 11
KEY_BASE = MOST_MEMBERS + 1  # the last digit of a cut's key is its number of members
COUNTS = 2  # numbers of members above three that one round tries
PRIOR_CUTS = 5  # a number is drawn the more often, the more of the cuts in use have it, beside these
STARTS_FOR_EACH_ITEM = 4  # of the local search, for each of them
PASSES = 3  # of that search over a cut's members
LEAST_DEPTH = 5e-3  # the distance from a cut, in the togetherness, at which a point violates it
MEMBER_WORK = 4  # of trying one item in the place of a member


class Members(NamedTuple):
    items: Ints  # [cut, member]
    signs: Ints  # [cut, member]


def least_sums(partition: PartitionMatrix) -> Floats:
    """[members, |Σ v|]: the least that Σ vᵢ·vⱼ·tᵢⱼ can be. The entries' deviation counts against it."""
    count = np.arange(MOST_MEMBERS + 1)[:, None]
    total = np.arange(MOST_MEMBERS + 1)
    error = (partition.deviation + ALIKE / 10) * count**2  # the second part covers rounding and a point's slack
    signed_pairs = total**2 - count
    return np.ceil(-(count + partition.level * signed_pairs + error) / (2 * (1 - partition.level)))


class HypermetricSeparator:
    """Tries the best third item for each pair, and a local search from random members for the larger cuts."""

    def __init__(self, partition: PartitionMatrix, rng: np.random.Generator) -> None:
        self.work = 0.0
        self._partition = partition
        self._rng = rng
        self._least_sums = least_sums(partition)
        self._keys = rng.integers(2**52, size=partition.items)  # whose signed sum tells cuts apart
        # With two parts, the bound of an even number of members is whole already.
        step = 2 if partition.parts == 2 else 1
        self._counts = np.arange(3 + step, min(MOST_MEMBERS, partition.items - 1) + 1, step)

    def separate(self, togetherness: Floats, known: Ints, most: int, larger: bool) -> tuple[csr_array, Floats, Ints]:
        """The deepest cuts as rows·t ≥ sides, and their keys, which are not among the `known` ones."""
        square = self._partition.square(togetherness, 0.0)
        found = [self._improved(square, self._triangle_starts(), steps=1)]
        if larger:
            for count in self._drawn_counts(known):
                found.append(self._improved(square, self._random_starts(count), PASSES * count))
        items, signs, depths = (np.concatenate(parts) for parts in zip(*found, strict=True))

        keys = np.abs((self._keys[items] * signs).sum(axis=1)) * KEY_BASE + np.abs(signs).sum(axis=1)
        _, distinct = np.unique(keys, return_index=True)
        new = distinct[~np.isin(keys[distinct], known)]
        chosen = new[np.argsort(-depths[new], kind="stable")[:most]]
        rows, sides = self.rows(Members(items[chosen], signs[chosen]))
        return rows, sides, keys[chosen]

    def rows(self, cuts: Members) -> tuple[csr_array, Floats]:
        first, second = np.triu_indices(MOST_MEMBERS, 1)
        products = cuts.signs[:, first] * cuts.signs[:, second]
        cut, place = np.nonzero(products)
        pairs = self._partition.pair_of[cuts.items[cut, first[place]], cuts.items[cut, second[place]]]
        starts = np.searchsorted(cut, np.arange(len(products) + 1))
        shape = (len(products), len(self._partition.apart))
        rows = csr_array((products[cut, place].astype(float), pairs, starts), shape=shape)
        sides = self._least_sums[np.abs(cuts.signs).sum(axis=1), np.abs(cuts.signs.sum(axis=1))]
        return rows, sides

    def _drawn_counts(self, known: Ints) -> Ints:
        weights = PRIOR_CUTS + np.bincount(known % KEY_BASE, minlength=KEY_BASE)[self._counts]
        return self._rng.choice(self._counts, COUNTS, p=weights / weights.sum())

    def _triangle_starts(self) -> Members:
        """Each pair with equal and with opposite signs, after a member that is still to be chosen."""
        first, second = self._partition.ends
        items = np.tile(np.c_[first, first, second], (2, 1))
        signs = np.ones(items.shape, np.int64)
        signs[:, 0] = 0
        signs[len(first) :, 2] = -1
        return Members(items, signs)

    def _random_starts(self, count: int) -> Members:
        """Two members at random. The search chooses the others first."""
        first, second = self._partition.ends
        pairs = self._rng.integers(len(first), size=STARTS_FOR_EACH_ITEM * self._partition.items)
        items = np.zeros((len(pairs), count), np.int64)
        signs = np.zeros(items.shape, np.int64)
        items[:, -2] = first[pairs]
        items[:, -1] = second[pairs]
        signs[:, -2] = 1
        signs[:, -1] = self._rng.choice((-1, 1), len(pairs))
        return Members(items, signs)

    def _improved(self, square: Floats, cuts: Members, steps: int) -> tuple[Ints, Ints, Floats]:
        """The items, the signs and the depths of the cuts that are violated after so many steps."""
        cut_count, count = cuts.items.shape
        violations = np.empty(cut_count)
        level = self._partition.level
        pulls = np.empty(len(square))
        improve_cuts(square, level / (1 - level), self._least_sums[count], cuts, steps, pulls, violations)
        self.work += MEMBER_WORK * cut_count * (steps + count) * len(square)

        depths = violations / np.sqrt(count * (count - 1) / 2)
        violated = depths > LEAST_DEPTH
        items = np.zeros((violated.sum(), MOST_MEMBERS), np.int64)
        signs = np.zeros(items.shape, np.int64)
        items[:, :count] = cuts.items[violated]
        signs[:, :count] = cuts.signs[violated]
        return items, signs, depths[violated]


@kernel_in_place
def improve_cuts(
    square: Floats, shift: float, least: Floats, cuts: Members, steps: int, pulls: Floats, violations: Floats
) -> None:
    """Each step puts the best item and sign in the place of the next member. Writes each cut's violation.

    While later places are empty, the best is the one that keeps vᵀYv lowest, in which each pair counts `shift` more.
    """
    count = cuts.items.shape[1]
    for cut in range(len(violations)):
        items = cuts.items[cut]
        signs = cuts.signs[cut]
        pulls[:] = 0.0
        total = 0
        pair_sum = 0.0
        for member in range(count):
            pair_sum += _join(square, items[member], signs[member], pulls)
            total += signs[member]

        last_gain = 0
        violations[cut] = -np.inf
        for step in range(steps):
            member = step % count
            pair_sum += _join(square, items[member], -signs[member], pulls)
            total -= signs[member]
            signs[member] = 0
            if signs[(member + 1) % count] == 0:
                _choose_member(items, signs, member, pulls, -shift * total, shift * total)
            else:
                _choose_member(items, signs, member, pulls, least[abs(total + 1)], least[abs(total - 1)])
            pair_sum += _join(square, items[member], signs[member], pulls)
            total += signs[member]
            violation = least[abs(total)] - pair_sum
            if step < count - 2 or violation > violations[cut] + LEAST_DEPTH:
                last_gain = step
            violations[cut] = violation
            if step - last_gain >= count - 1:
                break


@kernel_part
def _join(square: Floats, item: int, sign: int, pulls: Floats) -> float:
    """Adds a sign to an item, and returns the change of Σ vᵢ·vⱼ·tᵢⱼ. An item's pull is Σ vⱼ·tᵢⱼ."""
    for other in range(len(pulls)):
        pulls[other] += sign * square[item, other]
    return sign * pulls[item]


@kernel_part
def _choose_member(items: Ints, signs: Ints, member: int, pulls: Floats, if_plus: float, if_minus: float) -> None:
    """Fills an empty place with the new item and the sign for which `if_plus` or `if_minus` less sign·pull is most."""
    best = -np.inf
    for item in range(len(pulls)):
        with_plus = if_plus - pulls[item]
        with_minus = if_minus + pulls[item]
        if max(with_plus, with_minus) <= best:
            continue
        is_new = True
        for other in range(len(items)):
            if other != member and signs[other] != 0 and items[other] == item:
                is_new = False
        if is_new:
            best = max(with_plus, with_minus)
            items[member] = item
            signs[member] = 1 if with_plus >= with_minus else -1
