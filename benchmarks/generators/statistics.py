"""Problems from statistics and finance."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from boxdro.benchmarks.generators.blocks import (
    add_at_most,
    add_block,
    add_shares,
    binaries,
    bordered,
    dense_term,
    inner_product,
    outer_products,
    symmetric_variables,
)
from boxdro.problems.misdp.model import Misdp, MisdpBuilder

RIDGE = 16  # the price of a regression's squared coefficients
LOSS_PIECES = (
    (3.0, 0.0),
    (1.0, 0.0),
    (0.25, 0.075),
)  # the loss at the return r is the largest −a·r − b of these (a, b)


def _minimize_last(builder: MisdpBuilder) -> Misdp:
    cost = np.zeros(builder.size)
    cost[-1] = 1
    return builder.build(cost, 0.0, 1)


def lattice_point(rng: Generator, size: int) -> Misdp:
    """Integer least squares: the least ‖R·x − y‖² over `size` whole numbers x from −10 to 10.

    R is the triangular factor of a normal matrix with twice as many rows, and y is R times a real point in [−3, 3]ⁿ.
    Minimise t such that [[I, R·x − y], [(R·x − y)ᵀ, t]] ⪰ 0.
    """
    tall = rng.normal(size=(2 * size, size))
    basis = np.linalg.cholesky(tall.T @ tall).T.round(3)
    target = (basis @ rng.uniform(-3, 3, size)).round(3)

    builder = MisdpBuilder()
    point = builder.variables(size, lower=-10, upper=10, integer=True)
    squares = builder.variables(1)
    rows, columns = np.triu_indices(size)
    residual = (point[columns], rows, size, basis[rows, columns])
    add_block(builder, bordered(np.eye(size), -target, 0), residual, (squares, size, size, 1))
    return _minimize_last(builder)


def subset_regression(rng: Generator, size: int) -> Misdp:
    """Ridge regression on at most 8 of `size` features, and at most a third of them.

    There are 0.4 samples for each feature, and the features a_i share one factor. The least ‖y − A·β‖² + 16·‖β‖² on the
    features with z_i = 1 is the least t such that [[I + Σ z_i·a_i·a_iᵀ/16, y], [yᵀ, t]] ⪰ 0.
    """
    samples = math.ceil(2 * size / 5)
    limit = min(8, size // 3)
    features = (rng.normal(size=(size, samples)) + 0.55 * rng.normal(size=samples)).round(2)
    true_features = features[rng.permutation(size)[:limit]]
    signs = rng.choice([-1.0, 1.0], limit)
    response = (signs @ true_features + 2 * rng.normal(size=samples)).round(2)

    builder = MisdpBuilder()
    chosen = binaries(builder, size)
    squares = builder.variables(1)
    add_at_most(builder, chosen, limit)
    kernel = dense_term(chosen, outer_products(features) / RIDGE)
    add_block(builder, bordered(np.eye(samples), response, 0), kernel, (squares, samples, samples, 1))
    return _minimize_last(builder)


def sparse_pca(rng: Generator, size: int) -> Misdp:
    """The fifth of `size` variables whose correlation matrix has the largest eigenvalue.

    C is the correlation of twice as many samples, with three weak factors. Minimise −⟨C, X⟩ for X ⪰ 0 and binary z
    such that the trace of X is 1, X_ii ≤ z_i, and Σ z ≤ size/5.
    """
    loadings = 0.3 * rng.normal(size=(3, size))
    samples = rng.normal(size=(2 * size, 3)) @ loadings + rng.normal(size=(2 * size, size))
    correlation = np.asarray(np.corrcoef(samples, rowvar=False)).round(4)

    builder = MisdpBuilder()
    entries, rows, columns = symmetric_variables(builder, size)
    add_shares(builder, entries[rows == columns], size // 5)
    add_block(builder, np.zeros((size, size)), (entries, rows, columns, 1))
    return builder.build(-inner_product(correlation, rows, columns), 0.0, 1)


def robust_portfolio(rng: Generator, size: int) -> Misdp:
    """At most 5 of `size` assets, and at most half of them, for the least worst expected loss.

    The returns have the mean μ and the covariance Σ, which has three factors. The loss at the return r is the largest
    of −3·r, −r and −r/4 − 0.075. Minimise ⟨diag(Σ, 1), M⟩ over a symmetric M, shares 0 ≤ x ≤ z that sum to 1, and
    binary z, such that M + [[0, a·x/2], [a·xᵀ/2, a·μᵀx + b]] ⪰ 0 for each piece −a·r − b.
    """
    mean = rng.normal(0.07, 0.02, size).round(3)
    loadings = rng.normal(0, 0.07, (size, 3))
    covariance = (loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.04, size))).round(5)

    builder = MisdpBuilder()
    entries, rows, columns = symmetric_variables(builder, size + 1)
    shares = builder.variables(size, lower=0)
    add_shares(builder, shares, min(5, size // 2))
    for slope, intercept in LOSS_PIECES:
        constant = bordered(np.zeros((size, size)), np.zeros(size), intercept)
        border = (shares, np.arange(size), size, slope / 2)
        corner = (shares, size, size, slope * mean)
        add_block(builder, constant, (entries, rows, columns, 1), border, corner)

    moments = bordered(covariance, np.zeros(size), 1)
    return builder.build(inner_product(moments, rows, columns), 0.0, 1)
