"""MISDPs whose binary variables share a budget, each with its optimum by enumeration."""

import itertools

import numpy as np

import boxdro
from boxdro.bnb.misdp.benders import schedule
from boxdro.bnb.misdp.relaxation_choice import RelaxationChoice

NODES = 5


def start_benders_at_once(monkeypatch):
    """A small search would end before the decomposition starts."""
    monkeypatch.setattr(schedule, "LOOK_EVERY", 1)
    monkeypatch.setattr(schedule, "LEAST_LEVELS", 0)
    monkeypatch.setattr(schedule, "CREDIT", 1e9)
    monkeypatch.setattr(schedule, "FAST_PACE", 1e9)
    monkeypatch.setattr(RelaxationChoice, "prefers_lp", False)


def _edges(rng):
    """The Laplacian of each weighted edge, on the vectors that add up to 0; and all sets of edges."""
    basis = np.linalg.svd(np.ones((1, NODES)))[2][1:]
    differences = [basis[:, i] - basis[:, j] for i, j in itertools.combinations(range(NODES), 2)]
    laplacians = np.array([rng.randint(1, 9) * np.outer(vector, vector) for vector in differences])
    return laplacians, np.array(list(itertools.product((0.0, 1.0), repeat=len(laplacians))))


def spanning_tree(rng, scale):
    """The greatest algebraic connectivity of a few edges, less a toll on some. Two of them exclude each other."""
    laplacians, sets = _edges(rng)
    count = len(laplacians)
    tolls = np.array([rng.choice([0.0, 0.0, 0.0, 0.1, -0.1]) for _ in range(count)])
    rows = np.array([np.ones(count), np.arange(count) < 2])
    sides = np.array([rng.choice([NODES - 1, NODES]), 1])
    misdp = boxdro.misdp(
        scale * np.r_[-tolls, 1.0],
        psd=[[None, *laplacians, -np.eye(NODES - 1)]],
        inequalities=(np.c_[rows, np.zeros(2)], sides),
        lower=np.r_[np.zeros(count), rng.choice([-np.inf, 0.0, 0.3])],
        upper=np.r_[np.ones(count), np.inf],
        integer=list(range(count)),
        maximize=True,
    )
    sets = sets[(sets @ rows.T <= sides).all(axis=1)]
    levels = np.linalg.eigvalsh(np.tensordot(sets, laplacians, 1))[:, 0]
    return misdp, scale * (levels - sets @ tolls).max()


def cheapest_network(rng, scale):
    """The cheapest edges that reach an algebraic connectivity. The first edge does harm, and earns its price."""
    laplacians, sets = _edges(rng)
    laplacians[0] *= -0.1
    prices = np.array([rng.randint(3, 9) + rng.choice([0.0, 0.0, 0.0, 0.371]) for _ in laplacians])
    prices[0] = -1.0
    level = rng.uniform(1.0, 5.0)
    blocks = [[-level * np.eye(NODES - 1), *laplacians]]
    misdp = boxdro.misdp(scale * prices, psd=blocks, lower=0, upper=1, integer=True)
    costs = (sets @ prices)[np.linalg.eigvalsh(np.tensordot(sets, laplacians, 1))[:, 0] >= level]
    return misdp, scale * costs.min() if len(costs) else None
