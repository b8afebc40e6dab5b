"""Chooses between LP and SDP nodes from counted work, so that the same input gives the same search."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

FIRST_COMPARISON = 8e6  # of work: a search that ends sooner is not worth an LP
FIRST_SHARE = 0.2  # of all work, for the loser of a first close comparison; more of them and a clear lead lower it
LEAST_SHARE = 0.01
MOST_LEVELS = 8.0  # one comparison counts for no more
FIRST_LEAD = 3.0  # of an LP with which the search begins
MEMORY = 0.8  # the weight of the earlier comparisons, once there are several
KEPT_GAINS = 200
LEAST_GAIN = 0.02  # of the mean gain: what a split that gains less counts as
LEVEL_CANDIDATES = 20  # values among which the size of a level is sought


class RelaxationChoice:
    """Now and then both relaxations bound the same node, which is a *comparison*.

    A bound that is better by one *level* halves the tree below it, and so is worth twice the work. `lead` is the
    number of levels by which the LP is ahead, after its work has been charged.
    """

    def __init__(self) -> None:
        self.lead = 0.0
        self.comparisons = 0
        self._wasted_work = 0.0  # that of the losers
        self._gains: deque[float] = deque(maxlen=KEPT_GAINS)

    @property
    def prefers_lp(self) -> bool:
        return self.lead > 0

    def begin_with_lp(self, variables: int) -> None:
        """As after a comparison that the LP has won, and whose SDP has taken the cube of the variables."""
        self.lead = FIRST_LEAD
        self.comparisons = 1
        self._wasted_work = float(variables) ** 3

    def allowance(self, work: float) -> float:
        """The work that comparisons may still take, when the search has done this much."""
        if work < FIRST_COMPARISON or not self._gains:
            return 0.0
        share = FIRST_SHARE / (1 + abs(self.lead)) / math.sqrt(1 + self.comparisons)
        return max(share, LEAST_SHARE) * work - self._wasted_work

    def levels(self, gap: float) -> float:
        """The depth of a full tree that is as large as the one which closes a gap; 0 while no split has gained."""
        level = self._level()
        return gap / level if level > math.ulp(0.0) else 0.0

    def note_gain(self, gain: float) -> None:
        """Takes the rise of the bound from a node to its child."""
        if gain >= 0:
            self._gains.append(gain)

    def note_comparison(self, advantage: float, work_ratio: float, lp_work: float, sdp_work: float) -> None:
        """The LP's bound was higher than the SDP's by `advantage`, which is NaN if both pruned the node.

        A usual LP node takes `work_ratio` times the work of an SDP node.
        """
        if not math.isnan(advantage):
            levels = min(max(advantage / self._level(), -MOST_LEVELS), MOST_LEVELS)
            lead = levels - math.log2(work_ratio)
            self.comparisons += 1
            weight = max(1 - MEMORY, 1 / self.comparisons)
            self.lead += weight * (lead - self.lead)
        loser_work = sdp_work if self.prefers_lp else lp_work
        self._wasted_work += loser_work

    def _level(self) -> float:
        """The g for which the two children's trees, each 2^(−gain/g) of their parent's, on average add up to it."""
        gains = np.array(self._gains)
        total = float(gains[gains < math.inf].sum())
        if not total:
            return math.ulp(0.0)
        candidates = total / len(gains) * np.geomspace(LEAST_GAIN, 1.0, LEVEL_CANDIDATES)
        counted_gains = np.maximum(gains, candidates[0])
        mean_shares = np.exp2(-counted_gains / candidates[:, None]).mean(axis=1)
        best = np.abs(mean_shares - 0.5).argmin()
        return float(candidates[best])
