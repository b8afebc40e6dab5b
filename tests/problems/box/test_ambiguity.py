import numpy as np
import pytest

from boxdro import Ambiguity, InputError
from boxdro.problems.box.estimation.radii import plain_radii

MEAN = np.array([1.0, -2.0])
COVARIANCE = np.array([[2.0, 0.6], [0.6, 0.5]])


def _holds_the_true_moments(ambiguity):
    shift = MEAN - ambiguity.mean
    distance = shift @ np.linalg.solve(ambiguity.covariance, shift)
    moment_bound = ambiguity.covariance_scale * np.array(ambiguity.covariance)
    slack = moment_bound - COVARIANCE - np.outer(shift, shift)
    return distance <= ambiguity.mean_radius and np.linalg.eigvalsh(slack)[0] >= 0


def test_the_estimated_set_usually_holds_the_true_moments():
    held = 0
    for seed in range(20):
        samples = np.random.default_rng(seed).multivariate_normal(MEAN, COVARIANCE, 150)
        ambiguity = Ambiguity.from_samples(samples)
        if _holds_the_true_moments(ambiguity):
            held += 1
        assert ambiguity.mean_radius < 0.1

        plain_scale = plain_radii(samples, level=0.95, seed=0).covariance_scale
        centred = samples - ambiguity.mean
        farthest = max(row @ np.linalg.solve(ambiguity.covariance, row) for row in centred)
        assert plain_scale < 1.7
        assert plain_scale < ambiguity.covariance_scale <= plain_scale + np.log(40) / 150 * farthest
    assert held >= 17


def test_given_radii_are_kept():
    ambiguity = Ambiguity.from_samples([1, 2, 3], mean_radius=0.1, covariance_scale=2)
    assert ambiguity == Ambiguity(mean=2, covariance=1, mean_radius=0.1, covariance_scale=2)


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        ([[1, 2, 3], [2, 1, 0]], "more rows"),
        ([1, np.nan, 2], "row 1"),
        ([[1, 2], [2, 4], [3, 6], [5, 10]], "not positive definite"),
        ([1, 2], "too few"),
        (["a", "b"], "numbers"),
    ],
)
def test_bad_samples(samples, reason):
    with pytest.raises(InputError, match=reason):
        Ambiguity.from_samples(samples)
