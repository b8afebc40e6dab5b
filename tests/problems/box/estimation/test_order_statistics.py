"""Confidence sets from order statistics, and the textbook windows, against tables and simulation."""

import numpy as np
import pytest
from scipy import stats

import boxdro
from boxdro import Ambiguity, InputError
from boxdro.problems.box.estimation.order_statistics import confidence_sets, rows_needed
from boxdro.problems.box.estimation.textbook_windows import normal_window, wilks_window

BOTH = np.array([[True], [True]])
UPPER = np.array([[False], [True]])
DATA = np.random.default_rng(0).normal(size=(400, 1))


@pytest.mark.parametrize(("sides", "share", "rows"), [(1, 0.95, 59), (2, 0.95, 93), (1, 0.99, 299), (2, 0.9, 46)])
def test_the_rows_needed_are_those_of_wilks(sides, share, rows):
    limited = BOTH if sides == 2 else UPPER
    assert rows_needed(sides, share, risk=0.05) == rows
    assert wilks_window(DATA[: rows - 1], limited, share, 0.95) is None
    _, upper = wilks_window(DATA[:rows], limited, share, 0.95)
    assert upper == DATA[:rows].max()


@pytest.mark.parametrize(("limited", "factor"), [(BOTH, 2.839), (UPPER, 2.355)])
def test_normal_theory_has_the_tabulated_factors(limited, factor):
    data = DATA[:10]
    lower, upper = normal_window(data, limited, share=0.9, level=0.95)
    assert (upper - data.mean()) / data.std(ddof=1) == pytest.approx(factor, abs=1e-3)
    assert np.isfinite(lower) == limited[0]


@pytest.mark.parametrize("window", [normal_window, wilks_window])
def test_a_window_on_several_axes_holds_its_share_often_enough(window):
    rng = np.random.default_rng(0)
    limited = np.array([[True, False, False], [True, True, False]])
    shares = []
    for _ in range(400):
        lower, upper = window(rng.normal(size=(130, 3)), limited, share=0.9, level=0.8)
        shares.append(np.prod(stats.norm.cdf(upper) - stats.norm.cdf(lower)))
    assert 0.78 < np.mean(np.array(shares) >= 0.9) < 0.99


@pytest.mark.parametrize("truth", [stats.cauchy(), stats.poisson(30)], ids=["heavy", "tied"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_sets_hold_together_on_any_distribution(truth, dimension):
    rng = np.random.default_rng(0)
    failures = 0
    for _ in range(500):
        data = truth.rvs(size=(150, dimension), random_state=rng).astype(float)
        sets = confidence_sets(data, [0.7, 0.9], risk=0.2)
        masses = [np.prod(truth.cdf(entry.upper) - truth.cdf(np.subtract(entry.lower, 1e-9))) for entry in sets]
        failures += any(mass < entry.at_least for mass, entry in zip(masses, sets, strict=True))
    assert failures <= 0.2 * 500


def test_the_sets_and_the_radii_halve_the_risk():
    source = Ambiguity.from_samples(DATA, level=0.9, order_statistics=0.95)
    moments_only = Ambiguity.from_samples(DATA, level=0.95)
    sets_only = Ambiguity.from_samples(DATA, level=0.95, order_statistics=[0.95], mean_radius=0, covariance_scale=1)
    assert source.covariance_scale == moments_only.covariance_scale
    assert source.confidence == sets_only.confidence

    (confidence,) = source.confidence
    cuts = np.less_equal(DATA, confidence.lower).sum() + np.greater_equal(DATA, confidence.upper).sum()
    assert stats.binom.cdf(cuts - 1, 400, 1 - confidence.at_least) == pytest.approx(0.05)
    assert stats.binom.cdf(cuts + 1, 400, 0.05) > 0.05


def test_a_set_narrows_the_window_to_itself():
    source = Ambiguity.from_samples(DATA, order_statistics=0.95)
    result = boxdro.solve(boxdro.Problem(threshold=0.95, ambiguity=source, boxes=[boxdro.Box("window")]))
    (confidence,) = source.confidence
    assert result.objective == pytest.approx(confidence.upper[0] - confidence.lower[0], rel=1e-3)
    assert boxdro.verify(result)


@pytest.mark.parametrize(
    ("value", "reason"),
    [(0.999, "takes 5,570 rows.*there are 400"), (95, "write 0.95"), (True, "the share"), ("all", "a number")],
)
def test_a_mistake_is_named(value, reason):
    with pytest.raises(InputError, match=f"order_statistics: .*{reason}"):
        Ambiguity.from_samples(DATA, order_statistics=value)
