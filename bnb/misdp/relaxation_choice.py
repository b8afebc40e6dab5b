"""Chooses between LP and SDP nodes from counted work, so that the same input gives the same search."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

FIRST_COMPARISON = 8e6  # of work: a search that ends sooner is not worth an LP
TRIAL_SHARE = 0.2  # of all work, for the loser of a first close race; more trials and a clear lead lower it
LEAST_SHARE = 0.01
FURTHEST = 8.0  # levels: one comparison counts for no more
MEMORY = 0.8  # the weight of the earlier comparisons, once there are several
GAINS = 200  # the latest ones are kept
LEAST_GAIN = 0.02  # of the mean gain: what a split that gains less counts as


class RelaxationChoice:
    """Now and then both relaxations bound the same node.

    A bound that is better by one *level* halves the tree below it, and so is worth twice the work. `lead` is the
    number of levels by which the LP is ahead, after its work has been charged.
    """

    def __init__(self) -> None:
        self.lead, self.comparisons, self._wasted = 0.0, 0, 0.0
        self._gains: deque[float] = deque(maxlen=GAINS)

    @property
    def prefers_lp(self) -> bool:
        return self.lead > 0

    def allowance(self, work: float) -> float:
        """The work that trials may still take, when the search has done this much."""
        share = max(TRIAL_SHARE / (1 + abs(self.lead)) / math.sqrt(1 + self.comparisons), LEAST_SHARE)
        return share * work - self._wasted if work >= FIRST_COMPARISON and self._gains else 0.0

    def note_gain(self, gain: float) -> None:
        """Takes the rise of the bound from a node to its child."""
        if gain >= 0:
            self._gains.append(gain)

    def note_comparison(self, better: float, work_ratio: float, lp_work: float, sdp_work: float) -> None:
        """The LP's bound was `better` than the SDP's, or NaN if both pruned the node. An LP node takes `work_ratio`
        times the work of an SDP node."""
        if not math.isnan(better):
            levels = min(max(better / self._level(), -FURTHEST), FURTHEST)
            self.comparisons += 1
            self.lead += max(1 - MEMORY, 1 / self.comparisons) * (levels - math.log2(work_ratio) - self.lead)
        self._wasted += sdp_work if self.prefers_lp else lp_work

    def _level(self) -> float:
        """The g for which the two children's trees, each 2^(−gain/g) of their parent's, on average add up to it."""
        gains = np.array(self._gains)
        if not (total := float(gains[gains < math.inf].sum())):
            return math.ulp(0.0)
        options = total / len(gains) * np.geomspace(LEAST_GAIN, 1.0, 20)
        shares = np.exp2(-np.maximum(gains, options[0]) / options[:, None]).mean(axis=1)
        return float(options[np.abs(shares - 0.5).argmin()])
