"""A chromatogram's source against shifted copies of its peak, integrated on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

import boxdro
from boxdro import Box, InputError, Problem, chromatogram

GRID_ERROR = 1e-8  # of the integrals here
TIMES = np.linspace(4, 8, 201)
GAUSSIAN = np.exp(-(((TIMES - 6) / 0.2) ** 2) / 2)


def _random_peak(rng):
    """Unevenly sampled, jagged, and at any scale."""
    scale = 10 ** rng.uniform(-4, 4)
    times = scale * (rng.uniform(-30, 30) + np.cumsum(rng.uniform(0.02, 0.5, rng.integers(4, 40))))
    signal = 10 ** rng.uniform(-6, 6) * rng.random(len(times)) ** 3
    signal[[0, -1]] = 0
    drift = scale * rng.choice([0, 0.05, 0.4, 3])
    return times, signal, drift, rng.choice([None, scale / 7])


def _finely(times, signal):
    grid = np.union1d(times, np.linspace(times[0], times[-1], 200_001))
    density = np.interp(grid, times, signal)
    return grid, density / trapezoid(density, grid)


@pytest.mark.parametrize("seed", range(12))
def test_every_shift_is_in_the_set_and_no_bound_is_loose(seed):
    times, signal, drift, delta = _random_peak(np.random.default_rng(seed))
    source = chromatogram(times, signal, drift=drift, delta=delta)
    grid, density = _finely(times, signal)
    (mean,) = source.mean
    ((variance,),) = source.covariance

    for shift in (-drift, drift):
        offsets = grid + shift - mean
        assert trapezoid(density * offsets, grid) ** 2 / variance == pytest.approx(source.mean_radius, abs=1e-6)
        assert trapezoid(density * offsets**2, grid) / variance == pytest.approx(source.covariance_scale, abs=1e-6)

    masses_before = cumulative_trapezoid(density, grid, initial=0)
    shifts = np.linspace(-drift, drift, 20_001)
    for row in source.histogram:
        masses = np.interp(row.upper - shifts, grid, masses_before) - np.interp(row.lower - shifts, grid, masses_before)
        assert masses.max() - GRID_ERROR <= row.at_most <= masses.max() + 1e-5


@pytest.mark.parametrize("drift", [0, 0.1])
def test_a_robust_window_holds_every_shifted_copy(drift):
    source = chromatogram(TIMES, GAUSSIAN, drift=drift, delta=0.02)
    result = boxdro.solve(Problem(threshold=0.95, ambiguity=source, boxes=[Box("w")]), delta=0.02)
    assert boxdro.verify(result)
    assert result.objective == pytest.approx(2 * (1.96 * 0.2 + drift), abs=0.04)

    grid, density = _finely(TIMES, GAUSSIAN)
    (window,) = result.boxes
    for shift in np.linspace(-drift, drift, 9):
        inside = (window.lower <= grid + shift) & (grid + shift <= window.upper)
        assert trapezoid(density * inside, grid) >= 0.95


def test_the_units_do_not_count():
    minutes = chromatogram(TIMES, GAUSSIAN, drift=0.06)
    seconds = chromatogram(60 * TIMES + 17, 1e-9 * GAUSSIAN, drift=3.6)
    assert seconds.mean_radius == pytest.approx(minutes.mean_radius)
    assert [row.at_most for row in seconds.histogram] == [row.at_most for row in minutes.histogram]


def test_files_and_frames_equal_arrays(tmp_path):
    frame = pd.DataFrame({"Time (min)": TIMES, "other": 1.0, "UV": GAUSSIAN})
    frame.to_csv(tmp_path / "run.csv", sep=";", decimal=",", index=False)
    expected = chromatogram(TIMES, GAUSSIAN, drift=0.06)
    assert chromatogram(signal="UV", data=tmp_path / "run.csv", drift=0.06) == expected
    assert chromatogram("Time (min)", "UV", data=frame, drift=0.06) == expected


def test_a_peak_that_is_cut_off_draws_a_warning():
    with pytest.warns(UserWarning, match="still at 14% of its height at index 120"):
        chromatogram(TIMES[:121], GAUSSIAN[:121], drift=0.06)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"drift": -1}, "drift: must be at least 0"),
        ({"delta": 0}, "delta: must be above 0"),
        ({"delta": 1e-6}, "more than the 2,000 rows"),
        ({"time": TIMES[::-1]}, "must increase, but 7.98 at index 1 follows 8"),
        ({"time": TIMES[1:]}, "200 values, but signal has 201"),
        ({"time": [1], "signal": [1]}, "at least two points"),
        ({"signal": 0 * TIMES}, "no peak"),
        ({"signal": GAUSSIAN - 0.1}, "subtract the baseline"),
        ({"signal": np.nan * TIMES}, "NaN"),
        ({"time": "run.csv"}, "data="),
        ({"data": "run.csv"}, "names of two of its columns"),
        ({"time": "time", "signal": "uv", "data": {"time": TIMES}}, "has no column 'uv'"),
        ({"time": "time", "signal": "uv", "data": TIMES}, "expected a file's path"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        chromatogram(**{"time": TIMES, "signal": GAUSSIAN, "drift": 0.06} | keys)
