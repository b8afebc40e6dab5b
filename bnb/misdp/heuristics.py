"""Finds incumbents of a general MISDP by rounding and diving."""

from __future__ import annotations

import hashlib
from collections.abc import Callable

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.sdp_nodes import SdpNodes
from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats

FIXINGS = 4  # a dive with k solves left fixes one in FIXINGS·k of the fractional variables


class Heuristics:
    def __init__(self, domain: MisdpDomain, sdps: SdpNodes, incumbent: Incumbent) -> None:
        self._domain, self._sdps, self._incumbent = domain, sdps, incumbent
        self._completed: set[bytes] = set()

    def round(self, node: Node, x: Floats) -> None:
        """Fixes the integer variables one by one, the nearly whole first, and solves for the others."""
        trial, domain = node.copy(), self._domain
        unfixed = np.flatnonzero(domain.integer & (trial.lower < trial.upper))
        order = unfixed[np.argsort(np.abs(x - np.round(x))[unfixed], kind="stable")]
        if not domain.problem.propagator.fix(trial.lower, trial.upper, order, x):
            return
        key = hashlib.blake2s((trial.lower[domain.integer] + 0.0).tobytes()).digest()
        if key not in self._completed and not domain.propagate(trial, self._incumbent.objective_limit):
            self._completed.add(key)
            self._sdps.solve(trial, node.state.warm_start, priced=not node.state.has_ray)

    def dive(self, node: Node, x: Floats, solves: int, relax: Callable[[Node], Floats | None]) -> None:
        """Rounds up the variables that are nearest to their next value, relaxes again, and goes on."""
        trial, domain = node.copy(), self._domain
        for left in range(solves, 0, -1):
            if not len(open_ := np.flatnonzero(fractional(x, domain.integer & (trial.lower < trial.upper)))):
                break
            order = open_[np.argsort(-(x[open_] % 1), kind="stable")][: -(-len(open_) // (FIXINGS * left))]
            if not domain.problem.propagator.fix(trial.lower, trial.upper, order, np.ceil(x) - 0.25):
                return
            if clock.reached() or domain.propagate(trial, self._incumbent.objective_limit):
                return
            point = relax(trial)
            if point is None:
                return
            x = point
        self.round(trial, x)
