"""Each kind of MISDP against brute force on the problem that it stands for. Only the data are read from the MISDP."""

import itertools
import math
import zlib

import cvxpy as cp
import networkx
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

import boxdro
from boxdro.benchmarks import families
from boxdro.benchmarks.generators.kinds import KINDS
from boxdro.bnb.levers import MISDP_LEVERS
from boxdro.problems.misdp.model import entry


def _blocks(misdp):
    """For each block, its constant and the matrices of all variables."""
    blocks = []
    for rows, side in misdp.cones.blocks():
        places = entry(*np.indices((side, side)))
        blocks.append((misdp.offset[rows][places], misdp.matrix[rows].toarray().T[:, places]))
    return blocks


def _symmetric(entries, side, diagonal=0):
    upper = np.zeros((side, side))
    upper[np.triu_indices(side, diagonal)] = entries
    return (upper + upper.T) / 2


def _best_partition(misdp, parts):
    side = misdp.cones.psd[0]
    first, second = np.triu_indices(side, 1)
    labels = np.array(list(itertools.product(range(parts), repeat=side)))
    return ((labels[:, first] == labels[:, second]) @ misdp.cost).min()


def _symmetric_cut(misdp, size):
    graph = networkx.from_numpy_array(_symmetric(misdp.cost, math.comb(size, 2), 1))
    assert networkx.is_isomorphic(graph, networkx.line_graph(networkx.complete_graph(size)))
    return _best_partition(misdp, 3)


def _stable_set(misdp, size):
    ((_, matrices),) = _blocks(misdp)
    is_edge = ~matrices.any(axis=0)[:size, :size]
    sets = np.array(list(itertools.product((0, 1), repeat=size)))
    return min(misdp.cost[:size] @ chosen for chosen in sets if not chosen @ is_edge @ chosen)


def _connectivity(misdp, size):
    ((_, matrices),) = _blocks(misdp)
    graph = networkx.from_numpy_array(-np.triu(matrices[:-1].sum(axis=0), 1))
    trees = networkx.SpanningTreeIterator(graph)
    return -max(networkx.laplacian_spectrum(tree)[1] for tree in trees)


def _tour(misdp, size):
    distances = 2 * _symmetric(misdp.cost, size, 1)
    return min(distances[order, np.roll(order, 1)].sum() for order in itertools.permutations(range(size)))


def _lattice_point(misdp, size):
    ((constant, matrices),) = _blocks(misdp)
    points = np.array(list(itertools.product(range(-10, 11), repeat=size)))
    residuals = points @ matrices[:size, :size, size] + constant[:size, size]
    return (residuals**2).sum(axis=1).min()


def _subset_regression(misdp, size):
    ((constant, matrices),) = _blocks(misdp)
    response = constant[:-1, -1]
    values, vectors = np.linalg.eigh(16 * matrices[:size, :-1, :-1])
    features = vectors[:, :, -1] * np.sqrt(values[:, -1:])
    losses = []
    for subset in itertools.combinations(features, size // 3):
        design = np.array(subset).T
        coefficients = np.linalg.solve(design.T @ design + 16 * np.eye(len(subset)), design.T @ response)
        losses.append(((response - design @ coefficients) ** 2).sum() + 16 * coefficients @ coefficients)
    return min(losses)


def _sparse_pca(misdp, size):
    correlation = _symmetric(-misdp.cost[:-size], size)
    assert (np.diag(correlation) == 1).all()
    subsets = itertools.combinations(range(size), size // 5)
    return -max(np.linalg.eigvalsh(correlation[np.ix_(subset, subset)])[-1] for subset in subsets)


def _worst_loss(mean, variance):
    """Over distributions with three atoms, one for each piece. Given their masses, the best places are explicit."""
    slopes = np.array([3, 1, 0.25])
    at_mean = -slopes * mean - [0, 0, 0.075]

    def gain(roots):
        masses = roots**2 / (roots @ roots)
        return -masses @ at_mean - math.sqrt(variance * masses @ (slopes - masses @ slopes) ** 2)

    return -minimize(gain, np.ones(3), tol=1e-9).fun


def _robust_portfolio(misdp, size):
    entries = math.comb(size + 2, 2)
    covariance = _symmetric(misdp.cost[:entries], size + 1)[:size, :size]
    mean = _blocks(misdp)[1][1][entries : entries + size, size, size]

    def loss(share, one, other):
        shares = share * one + (1 - share) * other
        return _worst_loss(mean @ shares, shares @ covariance @ shares)

    pairs = itertools.combinations(np.eye(size), 2)
    return min(minimize_scalar(loss, bounds=(0, 1), args=pair).fun for pair in pairs)


def _actuators(misdp, size):
    _, matrices = _blocks(misdp)[0]
    rows, columns = np.triu_indices(size)
    of_diagonal = matrices[np.flatnonzero(rows == columns)]  # −A·E − E·Aᵀ for each E with a single 1
    system = -np.einsum("jij->ij", of_diagonal) / (1 + np.eye(size))
    lyapunov = cp.Variable((size, size), symmetric=True)
    effect = cp.Parameter((size, size), symmetric=True)
    identity = np.eye(size)
    decay = effect - system @ lyapunov - lyapunov @ system.T >> identity / 10
    problem = cp.Problem(cp.Minimize(0), [decay, lyapunov >> identity, lyapunov << 10 * identity])

    prices = misdp.cost[misdp.integer]
    for chosen in sorted(itertools.product((0, 1), repeat=3 * size), key=prices.dot):
        effect.value = np.tensordot(chosen, matrices[misdp.integer], 1)
        if problem.solve(solver="CLARABEL") == 0:
            return prices @ chosen


def _truss(misdp, size):
    joints = np.array(list(itertools.product(range(size), range(3))))
    stiffnesses = []
    lengths = []
    for start, end in itertools.combinations(range(len(joints)), 2):
        length = np.linalg.norm(joints[end] - joints[start])
        if length < 1.5 and end >= 3:
            strain = np.zeros(joints.shape)
            strain[end] = (joints[end] - joints[start]) / length
            strain[start] = -strain[end]
            stiffnesses.append(2 / length * np.outer(strain[3:], strain[3:]))
            lengths.append(length)

    loads = np.array([constant[:-1, -1] for constant, _ in _blocks(misdp)])
    designs = np.array(list(itertools.product((0, 1, 2, 4), repeat=len(lengths))))
    for areas in designs[np.argsort(designs @ lengths)]:
        stiffness = np.tensordot(areas, stiffnesses, 1) + 1e-9 * np.eye(loads.shape[1])
        if np.diag(loads @ np.linalg.solve(stiffness, loads.T)).max() <= 1.1 * size**3:
            return areas @ lengths


def _dense_random(misdp, size):
    ((constant, matrices),) = _blocks(misdp)
    whole = cp.Parameter(size)
    x = cp.hstack([whole, cp.Variable(size, bounds=[0, 1])])
    block = constant + sum(x[index] * matrix for index, matrix in enumerate(matrices))
    problem = cp.Problem(cp.Minimize(misdp.cost @ x), [block >> 0])
    values = []
    for choice in itertools.product((0, 1), repeat=size):
        whole.value = np.array(choice)
        values.append(problem.solve(solver="CLARABEL"))
    return min(values)


BRUTE_FORCE = {
    "actuators": (2, _actuators),
    "connectivity": (4, _connectivity),
    "dense-random": (3, _dense_random),
    "lattice-point": (3, _lattice_point),
    "max-cut": (9, lambda misdp, size: _best_partition(misdp, 2)),
    "robust-portfolio": (4, _robust_portfolio),
    "sparse-pca": (10, _sparse_pca),
    "stable-set": (9, _stable_set),
    "subset-regression": (9, _subset_regression),
    "symmetric-cut": (5, _symmetric_cut),
    "three-parts": (7, lambda misdp, size: _best_partition(misdp, 3)),
    "tour": (7, _tour),
    "truss": (2, _truss),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_the_problem_behind_the_kind(kind, seed):
    size, brute_force = BRUTE_FORCE[kind]
    misdp = boxdro.instance(kind, size=size, seed=seed)
    result = boxdro.solve(misdp)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(misdp, size), rel=2e-5, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_least_size_is_feasible(kind):
    for seed in range(3):
        assert boxdro.solve(boxdro.instance(kind, size=KINDS[kind].least, seed=seed)).status == "optimal"


def _checksum(misdp):
    data = np.concatenate([misdp.cost, misdp.offset, misdp.matrix.toarray().ravel()]) + 0.0
    return zlib.crc32(data.astype("<f8").tobytes())


def test_a_seed_gives_the_same_data_on_every_platform():
    checksums = [_checksum(boxdro.instance(kind, size=6, seed=3)) for kind in KINDS]
    assert zlib.crc32(repr(checksums).encode()) == 2167158517
    assert not {_checksum(boxdro.instance(kind, size=6, seed=4)) for kind in KINDS} & set(checksums)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("tour", {"size": 2}, "size: expected a whole number from 3 to 1000, not 2"),
        ("tour", {"size": 10**6}, "from 3 to 1000"),
        ("tour", {"size": 5.0}, "whole number"),
        ("actuators", {"size": True}, "whole number"),
        ("tour", {"seed": -1}, "seed"),
        ("tour", {"dimension": 3}, "no dimension"),
        ("window", {"size": 3}, "no size"),
        ("maxcut", {}, "max-cut"),
    ],
)
def test_bad_arguments_are_named(family, options, message):
    with pytest.raises(boxdro.InputError, match=message):
        boxdro.instance(family, **options)


def test_a_specification_gives_the_size_and_the_seeds():
    members = families.instances("max-cut:size=7,n=2,first=5")
    expected = [boxdro.instance("max-cut", size=7, seed=seed) for seed in (5, 6)]
    assert [_checksum(member.problem) for member in members] == [_checksum(misdp) for misdp in expected]

    names = [member.name for member in families.instances("misdp-small:first=9", count=1)]
    assert names == [f"{name}:size={kind.small}#9" for name, kind in KINDS.items()]
    for wrong in ("max-cut:m=2", "window:size=2", "misdp-small:size=2"):
        with pytest.raises(boxdro.InputError, match="KEY=NUMBER"):
            families.instances(wrong)


def test_only_a_misdp_is_compared_without_some_levers_and_they_exist():
    (generated,) = families.instances("tour", count=1)
    assert generated.without and set(generated.without) <= {lever.name for lever in MISDP_LEVERS}
    for specification in ("tour:levers=1", "misdp-small:levers=1", "window"):
        assert not any(member.without for member in families.instances(specification, count=1))
