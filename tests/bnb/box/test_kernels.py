"""The kernels against plain statements of what they compute."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

from boxdro import Ambiguity, Box, Problem
from boxdro.bnb.box.bounds.cells import CellGrid
from boxdro.bnb.box.bounds.lp_rows import LpRows, combine
from boxdro.bnb.box.bounds.simplex import Tableau, minimise, start
from boxdro.bnb.box.bounds.volumes import log_line
from boxdro.bnb.box.cuts.losses import first_within, line_below, loss
from boxdro.bnb.box.cuts.plain import adversary_at
from boxdro.bnb.box.cuts.storage import PAIR, PINNED, STEP, TWIN
from tests.support.engines import searched
from tests.support.problems import GENERATORS, RANDOMS, random_ambiguity


def _plain_loss(item, a):
    theta = np.maximum(item.least, (a - item.origin) / item.length)
    divisor = {STEP: 1 + 0 * theta, PAIR: 1 + item.ratio * theta**2, PINNED: theta, TWIN: theta**2}[item.shape]
    return np.where(a >= item.drop, item.tail, item.height / divisor)


@given(GENERATORS)
def test_a_loss_its_inverse_and_the_lines_below_it(rng):
    for shape, whole in itertools.product((STEP, PAIR, PINNED, TWIN), (False, True)):
        height, ratio, least, length = 10 ** rng.uniform(-1, 1, 4)
        origin, drop = rng.uniform(-5, 5), float(rng.integers(0, 30))
        item = SimpleNamespace(shape=shape, height=height, ratio=ratio, least=least, length=length, origin=origin)
        item.drop, item.tail = drop, 0.0
        item.tail = rng.choice([0, 0.9]) * loss(item, drop - 1e-9)
        for first, last in np.sort(rng.integers(-10, 35, (12, 2))).astype(float):
            places = np.arange(first, last + 1) if whole else np.linspace(first, last, 200)
            values, ends = _plain_loss(item, places), line_below(item, first, last, whole)
            assert [loss(item, a) for a in places] == pytest.approx(values)
            assert (np.interp(places, [first, last], ends) <= values + 1e-12).all()
            allowed = rng.choice(values) * 1.0001
            assert ((places >= first_within(item, allowed)) == (values <= allowed)).all()


@given(GENERATORS)
def test_the_lines_below_a_logarithm(rng):
    first, last = np.sort(10 ** rng.uniform(-3, 3, 2))
    places = np.linspace(first, last, 100)
    for sign in (1.0, -1.0):
        assert (
            np.interp(places, [first, last], log_line(sign, first, last, False)) <= sign * np.log(places) + 1e-12
        ).all()


@given(GENERATORS)
def test_the_simplex_method_finds_the_best_mixture(rng):
    size, rows = rng.integers(1, 5), rng.integers(1, 7)
    firsts = np.r_[0, np.cumsum(2 * rng.integers(1, 4, size))]
    columns, room = firsts[-1], rows + size + 1
    grid = CellGrid(firsts, None, None, None, np.ones(size))
    tables = LpRows(rng.integers(0, 4, (rows, columns)) / (3 * size), rng.uniform(0.2, 0.7, rows), None, None)
    tableau = Tableau(np.zeros((room, columns + rows)), np.zeros(room), *(np.zeros(n, int) for n in (room, rows, 2)))
    mixtures = (firsts[:-1, None] <= np.arange(columns)) & (np.arange(columns) < firsts[1:, None])
    factors, total = np.zeros(rows), np.zeros(columns)
    for turn, cost in enumerate(rng.integers(0, 5, (3, columns)).astype(float)):
        if not turn:
            start(tableau, grid, cost)
        best = linprog(cost, tables.entries, tables.sides, mixtures, np.ones(size))
        assert minimise(tableau, tables, cost, factors) == best.success
        if not best.success:
            assert combine(tables, factors, grid, total) < 0
            break
        least = np.minimum.reduceat(cost + factors @ tables.entries, firsts[:-1]).sum() - factors @ tables.sides
        assert least == pytest.approx(best.fun, abs=1e-7)


def _cuts_at(problem, point, **options):
    domain = searched(problem, 0, continuous=True, without=["descent"], **options).domain
    return domain, domain.evaluator.evaluate(point(domain.variables)).slots


def _bound(domain, slot, point):
    ranges = domain.evaluator.ranges.copy()
    ranges.lower[domain.layout.first_value :][:2] = domain.evaluator.levels[0]
    return domain.pool.lowest(point, ranges, np.array([slot]))[0][0]


@given(RANDOMS)
def test_a_sliding_cut_is_the_value_of_an_adversary_that_follows_the_edges(rng):
    size = rng.choice([1, 2, 3])
    ambiguity = random_ambiguity(rng, size, 10, 0)
    problem = Problem(threshold=0.5, domain=([-3] * size, [4] * size), ambiguity=ambiguity, boxes=[Box("box")])
    mean, covariance = (np.array(ambiguity.mean) + 3) / 7, np.array(ambiguity.covariance) / 49
    spread = np.sqrt(covariance.diagonal()).repeat(2) * np.resize([-1, 1], 2 * size)
    edges = mean.repeat(2) + spread * [rng.uniform(2.5, 3.2) for _ in spread]
    domain, (slot, *_) = _cuts_at(problem, lambda _: edges)
    cuts = domain.pool.cuts
    rows = slice(cuts.slots[slot]["first"], cuts.slots[slot]["last"])
    assert (cuts.atoms[rows]["edge"] >= 0).any()
    for _ in range(10):
        point = edges + spread * [rng.uniform(-0.5, 0.5) for _ in spread]
        masses, positions = adversary_at(cuts.atoms[rows], cuts.positions[rows], point)
        shift, offsets = masses @ positions - mean, positions - mean
        assert masses.sum() == pytest.approx(1) and masses.min() >= 0
        assert shift @ np.linalg.solve(covariance, shift) <= ambiguity.mean_radius + 1e-6
        used = np.linalg.eigvals(np.linalg.solve(covariance, (offsets.T * masses) @ offsets)).real.max()
        assert used <= ambiguity.covariance_scale + 1e-6
        inside = ((positions > point[::2] + 1e-10) & (positions < point[1::2] - 1e-10)).all(axis=1)
        assert masses @ inside - 1e-6 <= _bound(domain, slot, point) <= masses @ inside + 1e-5


def test_the_worked_example_of_the_manual():
    problem = Problem(threshold=0.5, domain=(-10, 10), ambiguity=Ambiguity(0, 1), boxes=[Box("box")])
    domain, (sliding, mirrored) = _cuts_at(problem, lambda _: np.array([8, 12]) / 20)
    for upper, slid, twin in ((1.5, 0.661, 0.673), (2, 0.75, 0.75), (2.5, 0.796, 0.802), (3, 0.821, 0.84)):
        point = np.array([8, 10 + upper]) / 20
        assert (_bound(domain, sliding, point), _bound(domain, mirrored, point)) == pytest.approx(
            (slid, twin), abs=1e-3
        )
