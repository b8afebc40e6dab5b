"""A table in place of a problem file, and statements that are hardly what was meant."""

import json

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Box, InputError, Problem

DATA = np.random.default_rng(2).normal([20, 486], [0.01, 0.2], (80, 2)).round(3)
ROWS = "".join(f"{n + 1},{'ab'[n % 2]},{size},{mass}\n" for n, (size, mass) in enumerate(DATA))
UNIT = Ambiguity(mean=0, covariance=1)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "parts.csv"
    path.write_text("No,line,size,mass\nNominal,,20,486\n" + ROWS)
    return path


def test_a_table_stands_for_its_window_of_least_volume(table):
    with pytest.warns(UserWarning, match="left out"):
        problem = boxdro.load(table, threshold=0.9)
    source = Ambiguity.from_samples(DATA)
    keys = {"threshold": 0.9, "axes": ["size", "mass"], "minimize": "window.volume"}
    assert problem == Problem(ambiguity=source, boxes=[Box("window")], **keys)
    assert problem == boxdro.load({"size": DATA[:, 0], "mass": DATA[:, 1]}, threshold=0.9)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_the_command_takes_a_table(command, table):
    flags = ["--threshold", "0.8", "--axes", " Mass", "--where", "line=b", "--missing", "drop", "--level", "0.9"]
    result = command("solve", table, *flags, "--output", "r.json", "--json").json
    source = Ambiguity.from_samples(DATA[1::2, 1], level=0.9)
    chebyshev = 2 * np.sqrt(source.covariance_scale * DATA[1::2, 1].var(ddof=1) / 0.2)
    assert result["robust"]
    assert result["objective"] == pytest.approx(chebyshev, rel=2e-4)
    assert command("verify", "r.json", "--json").json["verified"]
    assert "--problem" in command("verify", "r.json", *flags).err
    assert "expected COLUMN=VALUE" in command("solve", table, "--threshold", "0.9", "--where", "b").err


@pytest.mark.parametrize(
    ("options", "reason"),
    [({}, "is a table.*--threshold 0.9"), ({"threshold": 95}, "for 95% write 0.95"), ({"treshold": 1}, "'threshold'")],
)
def test_a_table_needs_a_share(table, options, reason):
    with pytest.raises(InputError, match=reason):
        boxdro.load(table, **options)


def test_a_problem_file_takes_no_options_of_a_table():
    with pytest.raises(InputError, match="threshold: applies to a table"):
        boxdro.solve("bin.toml", threshold=0.9)


def test_samples_outside_the_domain_are_refused_with_their_rows(table):
    second_largest = np.sort(DATA[:, 1])[-2]
    row = DATA[:, 1].argmax() + 3
    keys = {"threshold": 0.9, "ambiguity": {"samples": table}, "boxes": [{}]}
    with pytest.warns(UserWarning), pytest.raises(InputError, match=rf"misses 1 of the 80 samples: row {row} .*mass"):
        boxdro.load({**keys, "domain": {"upper": [None, second_largest]}})
    with pytest.warns(UserWarning):
        boxdro.load({**keys, "domain": {"lower": DATA.min(axis=0), "upper": DATA.max(axis=0)}})


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"threshold": 0.9, "maximize": "share"}, "'share' is constant at 0.5"),
        ({"threshold": 0.9, "minimize": "a.width[0] - a.width[0]"}, "is constant at 0,"),
        ({"threshold": 95}, "never holds, since a probability lies between 0 and 1; for 95% write 0.95"),
        ({"constraints": "99.5 <= P(a)"}, "for 99.5% write 0.995"),
        ({"constraints": "P(a) <= 5"}, "always holds"),
        ({"constraints": "100 * P(a) >= 95"}, None),
        ({"threshold": 95, "boxes": [Box("a", weight=(0, 100))]}, None),
        ({"maximize": "P(a)", "constraints": "a.width[0] <= 95"}, None),
    ],
)
def test_a_likely_slip_gets_a_warning(keys, warning):
    problem = Problem(**{"ambiguity": UNIT, "boxes": [Box("a")], "parameters": {"share": 0.5}, **keys})
    assert problem.warning is None if warning is None else warning in problem.warning


def test_given_limits_are_evaluated_without_a_threshold(command, tmp_path):
    sources = {"old": {"mean": 0, "covariance": 1}, "new": {"mean": 0, "covariance": 0.25}}
    (tmp_path / "p.json").write_text(json.dumps({"sources": sources, "boxes": [{"lower": -2, "upper": 2}]}))
    evaluation = boxdro.evaluate(tmp_path / "p.json")
    assert [entry.worst_case for entry in evaluation.requirements] == pytest.approx([1 - 1 / 4, 1 - 1 / 16], abs=1e-6)
    assert evaluation.threshold is None
    assert command("evaluate", "p.json").code == 0
    with pytest.raises(InputError, match="threshold: is missing"):
        boxdro.solve(tmp_path / "p.json")
