"""Gross outliers among samples."""

import numpy as np
import pytest

from boxdro import Ambiguity
from boxdro.problems.box.estimation.outliers import find_outliers

VALUES = np.random.default_rng(0).normal(12, 0.01, 40).round(3)


def _found(values):
    return find_outliers(np.asarray(values, dtype=float), np.arange(len(values)), "'x'")


@pytest.mark.parametrize("unit", [1e-9, -1, 1e9])
@pytest.mark.parametrize("factors", [[10], [0.1], [1000], [10, 10, 10], [1000, 10, 0.01]])
def test_slipped_points_are_found_in_any_unit(factors, unit):
    values = VALUES * unit
    rows = [0, 17, 39][: len(factors)]
    values[rows] *= factors
    outliers = _found(values)
    assert list(outliers.rows) == rows
    assert "decimal point" in outliers.message


@pytest.mark.parametrize("value", [0, -999, -12.0, 12.3])
def test_another_mistake_is_found_but_not_called_a_slip(value):
    outliers = _found(np.r_[VALUES, value])
    assert outliers.rows == (40,)
    assert "decimal point" not in outliers.message


@pytest.mark.parametrize("values", [[12.01, 12.03, 120.2, 11.98], [12, 12, 120, 12, 12, 12]])
def test_a_few_rows_are_enough(values):
    assert _found(values).rows == (2,)


def test_ordinary_columns_have_none():
    rng = np.random.default_rng(0)
    columns = [rng.normal(size=count) for count in (2, 3, 5, 12, 40, 2000) for _ in range(50)]
    columns += [rng.exponential(size=500), [0] * 30 + [1, 2], [12] * 30 + [12.01], np.r_[VALUES, VALUES + 5]]
    assert not any(map(_found, columns))


def test_the_warning_names_the_row_of_the_sheet_and_the_row_is_kept(tmp_path):
    values = VALUES.copy()
    values[13] *= 10
    (tmp_path / "t.csv").write_text("\n\nsize\n" + "".join(f"{value:.3f}\n" for value in values))
    with pytest.warns(UserWarning, match=r"t.csv: column 'size' has [\d.]+ in row 17, .* kept"):
        source = Ambiguity.from_samples(tmp_path / "t.csv")
    assert source.mean == pytest.approx([values.mean()])
