"""A MISDP in exact numbers, as a proof refers to it."""

from __future__ import annotations

from dataclasses import dataclass

from boxdro.problems.exact_row import ExactRow


@dataclass(frozen=True, eq=False)
class ExactMisdp:
    """Minimise `cost`, which is the user's objective times `sense`, with x[j] whole wherever integer[j].

    - Each of the `inequalities` is at least 0. An equality is two of them: its row, and then minus its row.
    - Each of the `indicators` is a binary variable, and a row that is at least 0 where that variable is 1.
    - Each `second_order` cone has the rows (p, q, w₁, w₂, …), with p ≥ 0, q ≥ 0 and p·q ≥ ‖w‖².
    - Each `psd` cone has a row for each entry of its upper triangle, by columns.
    - The `psd` cones with the numbers `rank_one` have rank at most one. A bound that ignores this still holds.
    """

    cost: ExactRow
    sense: int
    integer: list[bool]
    inequalities: list[ExactRow]
    indicators: list[tuple[int, ExactRow]]
    second_order: list[list[ExactRow]]
    psd: list[list[ExactRow]]
    rank_one: tuple[int, ...] = ()


class NoExactForm(Exception):
    """The problem is sound, but proofs have no rules for it. The message names the cause."""
