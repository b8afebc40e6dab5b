"""Chooses between LP and SDP nodes from counted work, so that the same input gives the same search."""

from __future__ import annotations

import math

FIRST_TRIAL = 3e7  # of work: a search that ends sooner is not worth an LP
TRIAL_SHARE = 0.15  # of all work, for the loser of a close race; each level by which it loses halves this
LEAST_SHARE = 0.01
FURTHEST = 4.0  # levels: one comparison counts for no more
MEMORY = 0.7  # the weight of the earlier comparisons


class Choice:
    """Now and then both relaxations bound the same node.

    A bound that is better by what one level of the tree gains halves the tree, and so is worth twice the work. `lead`
    is the number of such levels by which the LP is ahead.
    """

    def __init__(self) -> None:
        self.lead, self.trials = 0.0, 0
        self._gains, self._levels, self._wasted = 0.0, 0, 0.0

    @property
    def prefers_lp(self) -> bool:
        return self.lead > 0

    def wants_trial(self, work: float) -> bool:
        share = max(TRIAL_SHARE * 2 ** -abs(self.lead) / math.sqrt(1 + self.trials), LEAST_SHARE)
        return work >= FIRST_TRIAL and self._wasted <= share * work

    def note_gain(self, gain: float) -> None:
        """Takes the rise of the bound from a node to its child."""
        if math.isfinite(gain):
            self._gains, self._levels = self._gains + max(gain, 0.0), self._levels + 1

    def note_trial(self, better: float, work_ratio: float, lp_work: float, sdp_work: float) -> None:
        """The LP's bound was `better` than the SDP's, and an LP node takes `work_ratio` times an SDP node's work."""
        gain = self._gains / self._levels if self._gains else 0.0
        levels = 0.0 if math.isnan(better) or not better else better / gain if gain else math.copysign(FURTHEST, better)
        lead = min(max(levels, -FURTHEST), FURTHEST) - math.log2(work_ratio)
        self.lead = MEMORY * self.lead + (1 - MEMORY) * lead if self.trials else lead
        self.trials += 1
        self._wasted += sdp_work if self.prefers_lp else lp_work
