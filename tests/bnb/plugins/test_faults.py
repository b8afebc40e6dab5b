"""What a plug-in's author meets first: files beside it, NumPy's numbers, and mistakes."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest

import boxdro
from boxdro.problems import clock
from tests.support.problems import EXAMPLES

TIERS = {"problem": EXAMPLES / "tiers.toml", "steps": 8, "without": ["descent", "joint-bounds"]}  # so that it branches
RULE = """
import {0}_early

def rule(node):
    import {0}_late
    raise ValueError({0}_early.NAME + {0}_late.NAME)
"""


def test_each_plugin_imports_the_modules_beside_it(tmp_path):
    for folder in ("a", "b", "a"):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "rule.py").write_text(RULE.format("beside"))
        for module in ("beside_early", "beside_late"):
            (tmp_path / folder / f"{module}.py").write_text(f"NAME = {folder!r}")
        with pytest.raises(boxdro.PluginError, match=f": {folder * 2}$"):
            boxdro.solve(**TIERS, branching=f"{Path(tmp_path, folder, 'rule.py')}:rule")


def test_an_edit_beside_a_plugin_is_seen(tmp_path):
    (tmp_path / "rule.py").write_text(RULE.format("edited"))
    (tmp_path / "edited_late.py").write_text("NAME = '.'")
    for name in "ab":
        (tmp_path / "edited_early.py").write_text(f"NAME = {name!r}")
        with pytest.raises(boxdro.PluginError, match=rf": {name}\.$"):
            boxdro.solve(**TIERS, branching=f"{tmp_path}/rule.py:rule")


class Lost:
    def add(self, node):
        pass

    def select(self):
        return 7


def _named(answer):
    def culprit(node):
        return answer(node)

    return culprit


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"branching": _named(lambda node: None)}, "rule culprit gave a bad decision"),
        ({"branching": _named(lambda node: boxdro.Split(0, math.nan))}, "rule culprit gave a bad decision"),
        ({"branching": _named(lambda node: node.probe(boxdro.Split(99, 0)))}, "rule culprit went wrong at .* 99"),
        ({"selection": Lost}, "selector Lost returned 7"),
        ({"propagators": [_named(lambda node: [(0, 1)])]}, "propagator culprit .* not a Restrict"),
        ({"propagators": [_named(lambda node: [boxdro.Restrict(99)])]}, "propagator culprit .* no variable 99"),
        ({"propagators": [_named(lambda node: [boxdro.Restrict(0, upper=math.nan)])]}, "culprit .* not a number"),
        ({"propagators": [_named(lambda node: [boxdro.Restrict(0, None, 1)])]}, "culprit .* not a number"),
    ],
)
def test_an_error_names_the_plugin(options, reason):
    with pytest.raises(boxdro.PluginError, match=reason):
        boxdro.solve(**TIERS, **options)


@pytest.mark.parametrize("narrow", [np.float32, np.float16])
def test_narrow_numbers_do_as_well_as_floats(narrow):
    def rule(node):
        return boxdro.Split(np.int8(node.candidates[0]), narrow(node.split(node.candidates[0]).at))

    def idle(node):
        yield boxdro.Restrict(np.int8(0), narrow(-math.inf), narrow(100))

    for options in (TIERS, {"problem": EXAMPLES / "eigenvalue.cbf"}):
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = boxdro.solve(**options, branching=rule, propagators=[idle])
        assert result.objective == pytest.approx(boxdro.solve(**options).objective, rel=1e-5)


def test_a_stop_inside_a_rule_is_no_fault_of_the_rule():
    def rule(node):
        raise clock.Stopped("time_limit")

    result = boxdro.solve(**TIERS, branching=rule)
    assert result.status == "time_limit" and result.bound <= boxdro.solve(**TIERS).objective
