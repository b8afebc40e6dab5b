"""Problems from control and mechanics, and a problem without any structure."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.random import Generator

from boxdro.benchmarks.generators.blocks import (
    BlockTerm,
    add_at_most,
    add_block,
    binaries,
    bordered,
    dense_term,
    outer_products,
    symmetric_variables,
)
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.model import Misdp, MisdpBuilder

DECAY = 0.1  # the least eigenvalue that is asked of the Lyapunov inequality
AREAS = np.array([1.0, 2.0, 4.0])  # of a truss's bars
HEIGHT = 3  # the joints in each column of a truss


def _stabilisable_system(rng: Generator, size: int) -> tuple[Floats, Floats]:
    """A system's matrix, and the b·bᵀ/2 of each actuator. They are drawn until all actuators and P = I are feasible."""
    while True:
        system = (rng.normal(size=(size, size)) / math.sqrt(size) + 0.2 * np.eye(size)).round(2)
        effects = outer_products(rng.normal(size=(3 * size, size)).round(1)) / 2
        least = np.linalg.eigvalsh(effects.sum(axis=0) - system - system.T)[0]
        if round(least, 6) > DECAY:
            return system, effects


def actuators(rng: Generator, size: int) -> Misdp:
    """The cheapest actuators that stabilise a linear system A with `size` states.

    There are three actuators b_i for each state, at whole prices from 10 to 19. Minimise the price of binary z such
    that Σ z_i·b_i·b_iᵀ/2 − A·P − P·Aᵀ ⪰ I/10 for a symmetric P with I ⪯ P ⪯ 10·I.
    """
    system, effects = _stabilisable_system(rng, size)
    prices = rng.integers(10, 20, len(effects))

    builder = MisdpBuilder()
    entries, rows, columns = symmetric_variables(builder, size)
    chosen = binaries(builder, len(effects))
    identity = np.eye(size)
    units = np.zeros((len(entries), size, size))  # the matrix P of each entry alone
    units[entries, rows, columns] = 1
    units[entries, columns, rows] = 1
    drifts = system @ units + units @ system.T
    add_block(builder, -DECAY * identity, dense_term(entries, -drifts), dense_term(chosen, effects))
    add_block(builder, -identity, (entries, rows, columns, 1))
    add_block(builder, 10 * identity, (entries, rows, columns, -1))

    cost = np.zeros(builder.size)
    cost[chosen] = prices
    return builder.build(cost, 0.0, 1)


def _bars(size: int) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """The pairs of neighbouring joints, also on a diagonal, but for those that are both on the wall."""
    joints = itertools.product(range(size), range(HEIGHT))
    pairs = itertools.combinations(joints, 2)
    return [(start, end) for start, end in pairs if math.dist(start, end) < 2 and end[0] > 0]


def _stiffness(chosen: Ints, start: tuple[int, int], end: tuple[int, int]) -> BlockTerm:
    """What a bar adds to the stiffness matrix, for the binary of each of its areas."""
    places = []
    directions = []
    for (column, level), sign in ((start, -1), (end, 1)):
        if column > 0:  # the joints on the wall cannot move
            first_place = 2 * (HEIGHT * (column - 1) + level)
            places += [first_place, first_place + 1]
            directions += [sign * (end[0] - start[0]), sign * (end[1] - start[1])]

    rows, columns = np.triu_indices(len(places))
    products = np.outer(directions, directions)[rows, columns]
    factors = (2 * AREAS / math.dist(start, end) ** 3).round(4)
    return chosen[:, None], np.take(places, rows), np.take(places, columns), np.outer(factors, products)


def truss(rng: Generator, size: int) -> Misdp:
    """The lightest cantilever on a grid of `size` × 3 joints, whose first column is on a wall.

    A bar joins neighbours, and has a binary for each of the areas 1, 2 and 4, of which at most one is 1. Minimise the
    volume such that [[K(x), f], [fᵀ, 1.1·size³]] ⪰ 0 for each of two loads f at the tip. K is the stiffness matrix, so
    this limits the compliance.
    """
    freedoms = 2 * HEIGHT * (size - 1)
    loads = np.zeros((2, freedoms))
    loads[0, -1] = -rng.uniform(1, 1.5)
    loads[1, -4] = rng.uniform(-0.5, 0.5)
    loads[1, -3] = rng.uniform(1, 1.5)

    bars = _bars(size)
    builder = MisdpBuilder()
    chosen = binaries(builder, (len(bars), len(AREAS)))
    add_at_most(builder, chosen, 1)
    stiffness = [_stiffness(of_bar, *bar) for of_bar, bar in zip(chosen, bars, strict=True)]
    for load in loads.round(2):
        add_block(builder, bordered(np.zeros((freedoms, freedoms)), load, 11 * size**3 / 10), *stiffness)

    lengths = [math.dist(*bar) for bar in bars]
    volumes = np.outer(lengths, AREAS).round(4)
    return builder.build(volumes.ravel(), 0.0, 1)


def dense_random(rng: Generator, size: int) -> Misdp:
    """`size` binaries and as many real variables in [0, 1], in one dense block of that side.

    The A_i have entries in [−1, 1], the gains c are in [0, 1], and p is a random binary point. Minimise −c·x such
    that 0.3·size·I + Σ (x_i − p_i)·A_i ⪰ 0.
    """
    gains = rng.uniform(0.01, 1, 2 * size).round(3)
    upper = np.triu(rng.uniform(-1, 1, (2 * size, size, size)).round(2))
    matrices = upper + np.triu(upper, 1).transpose(0, 2, 1)
    inner_point = rng.integers(0, 2, 2 * size)
    constant = (0.3 * size * np.eye(size) - np.tensordot(inner_point, matrices, 1)).round(2)

    builder = MisdpBuilder()
    whole = binaries(builder, size)
    real = builder.variables(size, lower=0, upper=1)
    add_block(builder, constant, dense_term(np.concatenate([whole, real]), matrices))
    return builder.build(-gains, 0.0, 1)
