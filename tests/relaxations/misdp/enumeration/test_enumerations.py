"""The sphere decoder and the searches of supports and subsets, against trying every choice."""

import itertools
import random

import numpy as np
import pytest

import boxdro
from boxdro.bnb.misdp import enumerations
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.misdp.enumeration import sphere_decoder, subset_search, support_search
from boxdro.relaxations.misdp.enumeration.sphere_decoder import SphereDecoder
from boxdro.relaxations.misdp.enumeration.subset_search import SubsetSearch
from boxdro.relaxations.misdp.enumeration.support_search import SupportSearch
from tests.support.misdps import in_other_units
from tests.support.structure_models import few_terms, nearest_point


def finished(search):
    while not search.is_finished:
        search.advance()
    return search


def symmetric_matrix(random, side):
    """Minus a correlation, a Gram matrix of low rank, or one with many ties."""
    samples = random.normal(size=(random.choice([4, 30]), side))
    kind = random.integers(3)
    if kind == 0:
        return -np.corrcoef(samples + random.normal(size=(len(samples), 1)) * random.uniform(size=side), rowvar=False)
    if kind == 1:
        return samples.T @ samples
    signs = np.triu(random.integers(-1, 2, (side, side)), 1)
    return (signs + signs.T).astype(float)


@pytest.mark.parametrize("few_supports_work", [0.0, 300.0])
def test_the_search_of_supports_finds_the_least_eigenvalue(few_supports_work, monkeypatch):
    monkeypatch.setattr(support_search, "FEW_SUPPORTS_WORK", few_supports_work)
    random = np.random.default_rng(0)
    for _ in range(40):
        matrix = symmetric_matrix(random, 11) * 10.0 ** random.integers(-8, 9)
        size = random.integers(1, 6)
        fixed, undecided = np.split(random.permutation(11)[:10], [random.integers(min(size, 2) + 1)])
        supports = np.array([[*fixed, *more] for more in itertools.combinations(undecided, size - len(fixed))])
        least = np.linalg.eigvalsh(matrix[supports[:, :, None], supports[:, None]])[:, 0].min()

        search = finished(SupportSearch(matrix, fixed, undecided, size))
        tolerance = 1e-10 * np.abs(matrix).max()
        assert least - tolerance < search.least < least
        assert sorted(search.best) in np.sort(supports).tolist()
        assert np.linalg.eigvalsh(matrix[np.ix_(search.best, search.best)])[0] < least + tolerance


@pytest.mark.parametrize("batch", [1, 7, 2048])
def test_the_decoder_finds_the_nearest_point_in_the_box(batch, monkeypatch):
    monkeypatch.setattr(sphere_decoder, "BATCH", batch)
    random = np.random.default_rng(batch)
    points = np.array(list(itertools.product(range(-2, 3), repeat=5)), float)
    for _ in range(40):
        factor = np.tril(random.normal(size=(5, 5)), -1) + np.diag(random.uniform(0.2, 1.5, 5))
        target = factor @ random.uniform(-3, 3, 5)
        tolls = random.normal(size=5) * random.integers(2, size=5)
        squares = ((points @ factor.T - target) ** 2).sum(axis=1) + (points + 2 * np.sign(tolls)) @ tolls
        decoder = finished(SphereDecoder(factor, target, tolls, np.full(5, -2.0), np.full(5, 2.0)))
        assert decoder.least == pytest.approx(squares.min(), rel=1e-12)
        assert decoder.best.tolist() == points[squares.argmin()].tolist()


@pytest.mark.parametrize("iterations", [1, subset_search.ITERATIONS])
def test_the_search_of_subsets_finds_the_least_value(iterations, monkeypatch):
    monkeypatch.setattr(subset_search, "ITERATIONS", iterations)
    monkeypatch.setattr(subset_search, "BATCH", 3)
    random = np.random.default_rng(iterations)
    points = np.array(list(itertools.product((False, True), repeat=10)))
    for _ in range(30):
        features = random.normal(size=(10, 6)) * random.choice([0.3, 3.0])
        features[1] = features[0] * random.integers(2)  # a twin, or a term that is 0
        terms = features[:, :, None] * features[:, None]
        target = random.normal(size=6)
        size = random.integers(1, 6)
        chosen = np.arange(10) == random.integers(20)
        undecided = ~chosen & (random.uniform(size=10) < 0.9)
        is_allowed = (points >= chosen).all(axis=1) & (points <= chosen | undecided).all(axis=1)
        subsets = points[is_allowed & (points.sum(axis=1) <= size)]
        values = np.linalg.solve(np.eye(6) + np.tensordot(subsets, terms, 1), target) @ target

        search = finished(SubsetSearch(np.r_[terms, [np.eye(6)]], target, size, chosen, undecided))
        assert values.min() * (1 - 1e-9) < search.least < values.min()
        assert values[(subsets == search.best).all(axis=1)] == pytest.approx([values.min()], rel=1e-9)


@pytest.mark.parametrize("model", [nearest_point, few_terms])
@pytest.mark.parametrize("head_start", [1.0, enumerations.HEAD_START])
def test_a_problem_keeps_its_optimum_wherever_its_enumeration_pauses(head_start, model, monkeypatch):
    monkeypatch.setattr(enumerations, "HEAD_START", head_start)
    monkeypatch.setattr(enumerations, "ROUND_WORK", 1.0)
    for seed in range(8):
        rng = random.Random(seed)
        plain, best = model(rng, 1.0)
        misdp, price = in_other_units(plain, rng)
        result = boxdro.solve(misdp, without=["heuristics"])
        assert result.status == "optimal"
        assert result.objective / price == pytest.approx(best, rel=1e-5)
        assert result.bound / price <= best + 1e-12


def test_a_far_lattice_point_without_ranges_is_found_at_the_root():
    random = np.random.default_rng(0)
    data = random.integers(-9, 10, (8, 6)).astype(float)
    planted = random.integers(1000, 2000, 6)
    noise = random.uniform(-0.2, 0.2, 8)
    builder = MisdpBuilder()
    builder.variables(6, integer=True)
    builder.variables(1)
    builder.add("second_order", np.r_[np.eye(7)[-1:], np.c_[data, np.zeros(8)]], np.r_[0.0, noise - data @ planted])
    result = boxdro.solve(builder.build(np.eye(7)[-1], 0.0, 1))
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.x[:6] == tuple(planted)
    assert result.bound <= np.linalg.norm(noise)


@pytest.mark.parametrize(("kind", "size"), [("lattice-point", 30), ("sparse-pca", 50), ("subset-regression", 50)])
def test_an_enumeration_ends_a_large_search_at_the_root_in_any_units_and_order(kind, size):
    plain = boxdro.instance(kind, size=size)
    misdp, price = in_other_units(plain, random.Random(0), decades=4)
    result = boxdro.solve(misdp, seed=1, node_limit=2)
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.objective / price == pytest.approx(boxdro.solve(plain).objective, rel=1e-5)
