"""Problems on graphs. Pairs of nodes are numbered as `numpy.triu_indices` gives them."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.random import Generator

from boxdro.benchmarks.generators.blocks import add_at_most, add_block, binaries, bordered
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.model import Misdp, MisdpBuilder


def _partition(weights: Floats, size: int, parts: int) -> Misdp:
    """The least weight of the pairs that share a part, with at most k parts.

    X has the diagonal 1, and a binary for each pair, which is 1 within a part. Minimise Σ w_ij·X_ij such that
    k·X − J ⪰ 0, where J is all ones.
    """
    builder = MisdpBuilder()
    first, second = np.triu_indices(size, 1)
    together = binaries(builder, len(first))
    add_block(builder, parts * np.eye(size) - 1, (together, first, second, parts))
    return builder.build(np.asarray(weights, float), 0.0, 1)


def max_cut(rng: Generator, size: int) -> Misdp:
    """The fewest edges that two parts leave uncut. Each of the pairs of `size` nodes is an edge with probability ½."""
    is_edge = rng.random(math.comb(size, 2)) < 0.5
    return _partition(is_edge.astype(float), size, parts=2)


def three_parts(rng: Generator, size: int) -> Misdp:
    """The least weight within three parts of `size` nodes. Each pair has a whole weight from −10 to 10."""
    weights = rng.integers(-10, 11, math.comb(size, 2))
    return _partition(weights.astype(float), size, parts=3)


def symmetric_cut(rng: Generator, size: int) -> Misdp:
    """The fewest edges within three parts of the line graph of a complete graph on `size` nodes.

    The seed only shuffles the line graph's nodes, so the optimum is the same for all seeds.
    """
    edges = list(itertools.combinations(range(size), 2))
    nodes = [set(edges[index]) for index in rng.permutation(len(edges))]
    meet = [bool(one & other) for one, other in itertools.combinations(nodes, 2)]
    return _partition(np.array(meet, float), len(nodes), parts=3)


def stable_set(rng: Generator, size: int) -> Misdp:
    """The heaviest set of nodes without an edge, by the theta body.

    A pair is an edge with probability ¼, and the weights are whole, from 5 to 10. Minimise −w·x for binary x such that
    [[X, x], [xᵀ, 1]] ⪰ 0, where X has the diagonal x, is 0 on the edges, and is free elsewhere.
    """
    weights = rng.integers(5, 11, size)
    first, second = np.triu_indices(size, 1)
    apart = rng.random(len(first)) >= 0.25

    builder = MisdpBuilder()
    chosen = binaries(builder, size)
    products = builder.variables(apart.sum())
    nodes = np.arange(size)
    constant = bordered(np.zeros((size, size)), np.zeros(size), 1)
    off_diagonal = (products, first[apart], second[apart], 1)
    add_block(builder, constant, (chosen, nodes, nodes, 1), (chosen, nodes, size, 1), off_diagonal)
    return builder.build(-weights.astype(float), 0.0, 1)


def connectivity(rng: Generator, size: int) -> Misdp:
    """The spanning tree of greatest algebraic connectivity, on n = `size` nodes.

    Each pair has a whole weight from 10 to 99, and L(x) is the weighted Laplacian of the chosen ones. Minimise −n·γ
    for binary x and γ ≥ 0 such that Σ x ≤ n − 1 and L(x) − γ·(n·I − J) ⪰ 0. That matrix is always singular.
    """
    first, second = np.triu_indices(size, 1)
    weights = rng.integers(10, 100, len(first))

    builder = MisdpBuilder()
    chosen = binaries(builder, len(first))
    level = builder.variables(1, lower=0)
    add_at_most(builder, chosen, size - 1)
    nodes = np.arange(size)
    laplacian = [(chosen, first, first, weights), (chosen, second, second, weights), (chosen, first, second, -weights)]
    shift = [(level, nodes, nodes, 1 - size), (level, first, second, 1)]
    add_block(builder, np.zeros((size, size)), *laplacian, *shift)

    cost = np.zeros(builder.size)
    cost[level] = -size
    return builder.build(cost, 0.0, 1)


def tour(rng: Generator, size: int) -> Misdp:
    """The shortest tour of n = `size` cities in a square of side 1,000, with whole distances.

    X has a binary for each pair, and two in each row are 1. Such a graph is one cycle if its algebraic connectivity is
    β = 2 − 2·cos(2π/n), so minimise Σ d_ij·X_ij such that 2·I − X + β·(J − I) ⪰ 0.
    """
    cities = rng.integers(0, 1000, (size, 2))
    first, second = np.triu_indices(size, 1)
    squares = ((cities[first] - cities[second]) ** 2).sum(axis=1)
    distances = np.sqrt(squares).round()

    builder = MisdpBuilder()
    used = binaries(builder, len(first))
    at_city = np.array([used[(first == city) | (second == city)] for city in range(size)])
    builder.rows("zero", [(at_city, 1.0)], -2)
    of_cycle = round(2 - 2 * math.cos(2 * math.pi / size), 14)
    constant = np.where(np.eye(size), 2, of_cycle)
    add_block(builder, constant, (used, first, second, -1))
    return builder.build(distances, 0.0, 1)
