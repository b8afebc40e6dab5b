import numpy as np
import pytest

from boxdro import Ambiguity, InputError

MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[2.0, 0.6], [0.6, 0.5]])


def test_the_estimated_set_usually_holds_the_true_moments():
    held = 0
    for seed in range(20):
        found = Ambiguity.from_samples(np.random.default_rng(seed).multivariate_normal(MEAN, COVARIANCE, 150))
        shift = MEAN - found.mean
        room = found.covariance_scale * np.array(found.covariance) - COVARIANCE - np.outer(shift, shift)
        near = shift @ np.linalg.solve(found.covariance, shift) <= found.mean_radius
        held += near and np.linalg.eigvalsh(room)[0] >= 0
        assert found.mean_radius < 0.1 and found.covariance_scale < 1.7
    assert held >= 17


def test_given_radii_are_kept():
    assert Ambiguity.from_samples([1, 2, 3], mean_radius=0.1, covariance_scale=2) == Ambiguity(2, 1, 0.1, 2)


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
