"""What a result says of its samples."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Box
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.estimation.sample_reports import sample_reports, tail_warnings

VALUES = np.random.default_rng(0).normal(10, 0.5, 60).round(3)
SOURCE = Ambiguity.from_samples(VALUES)
PROBLEM = 'threshold = 0.9\n[[boxes]]\nname = "w"\n[ambiguity]\nsamples = "t.csv"\nmissing = "drop"\n'


def _write_table():
    cells = [f"{value:.3f}" for value in VALUES]
    cells.insert(20, "n/a")
    Path("t.csv").write_text("part,size\n" + "".join(f"A{index},{cell}\n" for index, cell in enumerate(cells)))
    Path("p.toml").write_text(PROBLEM)


def test_the_table_and_the_result_say_what_was_read(command):
    _write_table()
    outcome = command("solve", "p.toml", "--output", "r.json")
    printed = " ".join(outcome.out.split())
    assert outcome.err == ""
    assert "60 rows read from t.csv, 1 left out left out row 22: a value is missing" in printed
    assert f"size mean {VALUES.mean():.4f}, deviation {VALUES.std(ddof=1):.4g} level 0.95" in printed
    assert "in w 60 of 60 rows" in printed
    assert f"[{VALUES.min()}, {VALUES.max()}] proof covers the ambiguity set, and not the sampling" in printed

    result = boxdro.Result.load("r.json")
    (report,) = result.samples
    assert report["left_out"] == [{"reason": "a value is missing", "count": 1, "rows": [22]}]
    assert report["covariance_scale"] == result.problem.ambiguity.covariance_scale
    assert result.samples == boxdro.solve("p.toml").samples
    assert result.to_dict()["samples"] == [report]
    assert boxdro.verify(result)


def test_a_result_without_samples_has_no_such_key():
    result = boxdro.solve(boxdro.Problem(threshold=0.9, ambiguity=Ambiguity(0, 1), boxes=[Box("w")]))
    assert result.samples == ()
    assert "samples" not in result.to_dict()


@pytest.mark.parametrize(("lower", "stored"), [(-np.inf, None), (0.0, 0.0)])
def test_a_one_sided_limit_is_compared_with_one_sided_ones(lower, stored):
    problem = boxdro.Problem(
        sources={"s": SOURCE}, boxes=[Box("w")], constraints=["2 * s.P(w) >= 1.9"], domain=(lower, None)
    )
    (report,) = sample_reports(problem, [ChosenBox("w", 1.0, (lower,), (np.sort(VALUES)[49],))])
    (comparison,) = report["comparisons"]
    assert report["held"] == {"w": 50}
    assert comparison["share"] == 0.95
    assert comparison["wilks"] == {"lower": [stored], "upper": [VALUES.max()]}
    assert comparison["normal"]["upper"] == pytest.approx([VALUES.mean() + 2.022 * VALUES.std(ddof=1)], abs=1e-3)


@pytest.mark.parametrize(
    ("constraint", "needed"),
    [
        ("P(w) >= 0.99", "1%, which takes 299"),
        ("P(w) <= 0.01", "1%, which takes 299"),
        ("P(w) + P(v) >= 1.96", "2%, which takes 149"),
        ("P(w) >= 0.95", None),
        ("other.P(w) >= 0.999", None),
    ],
)
def test_too_few_rows_for_a_tail(constraint, needed):
    sources = {"other": Ambiguity(0, 1)}
    problem = boxdro.Problem(ambiguity=SOURCE, sources=sources, boxes=[Box("w"), Box("v")], constraints=[constraint])
    assert [needed in message for message in tail_warnings(problem)] == ([True] if needed else [])


def test_a_solve_and_a_sweep_warn_of_an_unseen_tail(command):
    _write_table()
    outcome = command("sweep", "p.toml", "--vary", "threshold=0.9,0.99,0.995", "--output", "s")
    assert outcome.err.count("60 rows are too few") == 1

    Path("p.toml").write_text(PROBLEM.replace("0.9", "0.99"))
    outcome = command("solve", "p.toml")
    assert "warning: ambiguity: 60 rows are too few" in outcome.err
    assert "needs 473 rows" in outcome.out


def test_a_later_change_of_the_array_is_not_seen():
    values = VALUES.copy()
    with warnings.catch_warnings(action="error"):
        source = Ambiguity.from_samples(values)
    values[:] = 0
    assert np.array_equal(source.sampling.data[:, 0], VALUES)
