"""Answers as tables."""

import re
from pathlib import Path

import pytest

from boxdro.cli.printing import aligned

MACHINES = """
axes = ["length"]
maximize = "new.P(window)"
constraints = ["0.9 <= old.P(window)", "new.P(window) <= 0.6"]
sources = { old = { mean = 0, covariance = 1 }, new = { mean = 6, covariance = 1 } }
boxes = [{ name = "window", lower = -4, upper = 5 }]
"""


def test_each_requirement_shows_its_worst_case_and_its_adversaries(command):
    Path("p.toml").write_text(MACHINES)
    code, out, _ = command("evaluate", "p.toml")
    rows = [tuple(re.split(r"\s{2,}", line.strip())) for line in out.splitlines()]
    assert code == 0
    assert rows[:3] == [("box window",), ("length", "[-4, 5]"), ("constraint", "0.9 <= old.P(window)")]

    worst_cases = [row[1].split(" ", 1) for row in rows if row[0] == "worst case"]
    # Cantelli's bound for four deviations, and for one.
    assert [float(value) for value, *_ in worst_cases] == pytest.approx([16 / 17, 0.5, 0], abs=1e-6)
    assert [rest for _, *rest in worst_cases] == [["(needs >= 0.9)"], ["(needs <= 0.6)"], []]

    up_to_a_comma = [(row[0], row[-1].partition(",")[0]) for row in rows]
    assert ("robust objective", "new.P(window)") in rows
    assert ("new", "puts 0.500000 in window") in up_to_a_comma
    assert any(row[0] == "atom" and "at (length 5" in row[1] for row in rows)


def test_the_constraint_that_fails_is_marked(command):
    Path("p.toml").write_text(MACHINES.replace("0.6", "0.4"))
    lines = command("evaluate", "p.toml").out.splitlines()
    marked = [line for line in lines if "NOT PROVED" in line]
    assert len(marked) == 1
    assert "needs <= 0.4" in marked[0]


def test_wide_letters_and_long_keys_keep_the_columns():
    long_key = "k" * 40
    assert aligned([("直径", "1"), ("e\u0301", "2"), (long_key, "3")]) == f"直径  1\ne\u0301     2\n{long_key}  3"
