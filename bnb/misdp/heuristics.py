"""Finds incumbents of a general MISDP by rounding, trimming and diving."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.benders.trimming import Trimming
from boxdro.bnb.misdp.branching.view import fractional
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.sdp_nodes import SdpNodes
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats

FIXINGS = 4  # a dive with k solves left fixes one in FIXINGS·k of the fractional variables
BELOW_CEILING = 0.25  # a dive aims this far below a value rounded up, so that its second choice is the number below
TRIMMING_TRIES = 3  # that each rounding earns for the local search
FIRST_ROUNDINGS = 4  # which earn none, so that a small search does without it


class Heuristics:
    """Each heuristic works on a copy of the node, and offers the incumbent what it finds."""

    def __init__(self, domain: MisdpDomain, sdp_nodes: SdpNodes, incumbent: Incumbent) -> None:
        self._domain = domain
        self._sdp_nodes = sdp_nodes
        self._incumbent = incumbent
        self._solved_leaves: set[bytes] = set()  # digests of their integer values
        self._roundings = 0  # of points that were fractional
        self._root: Node | None = None  # as the propagators have left it

    @cached_property
    def _trimming(self) -> Trimming | None:
        return Trimming.of(self._domain.problem)

    def round(self, node: Node, x: Floats) -> None:
        """Rounds a point, and now and then trims one that is fractional."""
        self._root = self._root or (self._domain.root() if node.depth else node.copy())
        is_fractional = bool(fractional(x, self._domain.integer).any())
        self._roundings += is_fractional
        earned_tries = TRIMMING_TRIES * (self._roundings - FIRST_ROUNDINGS)
        trimming = self._trimming if is_fractional and earned_tries > 0 else None
        self._round_to_nearest(node, x, trimming)
        if trimming is not None and trimming.tries < earned_tries:
            point = trimming.near(x, self._root)
            if point is not None:
                self._round_to_nearest(self._root, point, None)

    def _round_to_nearest(self, node: Node, x: Floats, trimming: Trimming | None) -> None:
        """Fixes the integer variables one by one, the nearly whole first, and solves for the others."""
        domain = self._domain
        leaf = node.copy()
        unfixed = np.flatnonzero(domain.unfixed_integers(leaf))
        distances = np.abs(x - np.round(x))[unfixed]
        order = unfixed[np.argsort(distances, kind="stable")]
        if not domain.problem.propagator.fix(leaf.lower, leaf.upper, order, x):
            return
        values = leaf.lower[domain.integer] + 0.0  # which turns −0 into 0
        digest = hashlib.blake2s(values.tobytes()).digest()
        if digest in self._solved_leaves or domain.propagate(leaf, self._incumbent.objective_limit):
            return
        if trimming is not None and not trimming.fits_cones(leaf.lower):  # which is quicker than the exact check
            return
        self._solved_leaves.add(digest)
        self._sdp_nodes.solve(leaf, node.state.warm_start, with_cost=not node.state.has_ray)

    def dive(self, node: Node, x: Floats, solves: int, relax: Callable[[Node], Floats | None]) -> None:
        """Rounds up the variables that are nearest to their next value, relaxes again, and goes on."""
        domain = self._domain
        current = node.copy()
        for solves_left in range(solves, 0, -1):
            candidates = np.flatnonzero(fractional(x, domain.unfixed_integers(current)))
            if not len(candidates):
                break
            fractions = x[candidates] % 1
            order = candidates[np.argsort(-fractions, kind="stable")]
            count = math.ceil(len(candidates) / (FIXINGS * solves_left))
            wanted = np.ceil(x) - BELOW_CEILING
            if not domain.problem.propagator.fix(current.lower, current.upper, order[:count], wanted):
                return
            if clock.reached() or domain.propagate(current, self._incumbent.objective_limit):
                return
            point = relax(current)
            if point is None:
                return
            x = point
        self.round(current, x)
