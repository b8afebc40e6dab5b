"""The contract of rules, selectors, propagators and observers."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest

import boxdro
from boxdro import Cell, Jump, PluginError, Restrict, Split
from boxdro.bnb.box.engine import CAPABILITIES as FOR_BOXES
from boxdro.bnb.misdp.engine import CAPABILITIES as FOR_MISDPS
from tests.support.misdps import random_misdp
from tests.support.problems import EXAMPLES, example

BIN = {"problem": example("bin"), "steps": 200}


def _combinations(capabilities):
    return itertools.product(capabilities.branching, capabilities.selection, capabilities.relaxation)


@pytest.mark.parametrize(("branching", "selection", "relaxation"), list(_combinations(FOR_BOXES)))
def test_every_box_rule_reaches_the_same_optimum_and_bound(branching, selection, relaxation):
    rules = {"branching": branching, "selection": selection, "relaxation": relaxation}
    for name, options, best in (
        ("tolerance", {"steps": 10}, 1.3),
        ("penalty", {"steps": 20}, -1),
        ("bin-figure", {"steps": 15, "model": "lipschitz", "lipschitz": 4}, 1.8),
    ):
        result = boxdro.solve(example(name), **options, **rules)
        assert result.status == "optimal" and (result.objective, result.bound) == pytest.approx((best, best))


@pytest.mark.parametrize(("branching", "selection", "relaxation"), list(_combinations(FOR_MISDPS)))
def test_every_misdp_rule_reaches_the_same_optimum_and_bound(branching, selection, relaxation):
    for misdp, best in (random_misdp(random.Random(seed)) for seed in range(6)):
        result = boxdro.solve(misdp, branching=branching, selection=selection, relaxation=relaxation)
        assert best is None or (result.objective, result.bound) == pytest.approx((best, best), rel=1e-5, abs=1e-5)
        assert result.status == ("infeasible" if best is None else "optimal")


def _decisions(**options):
    events = []
    boxdro.solve(**options, observers=[events.append])
    return tuple((event.decision, event.fate, event.node_bound) for event in events)


def test_the_rules_the_selectors_and_the_switches_each_change_the_search():
    changes = [{"branching": name} for name in FOR_BOXES.branching]
    changes += [{"selection": name} for name in FOR_BOXES.selection[1:]]
    changes += [{"propagation": False}, {"cut_reuse": False}, {"coarse_start": True}]
    problem = boxdro.instance("window", dimension=3, confidence=2, seed=1)  # its axes have different prices
    searches = {_decisions(problem=problem, steps=100, node_limit=60, **change) for change in changes}
    assert len(searches) == len(changes)


def test_the_view_is_consistent_and_neither_reading_nor_probing_changes_the_search():
    def first(node):
        return node.split(node.candidates[0])

    def curious(node):
        low, high = node.outer_box(0)
        inner_low, inner_high = node.inner_box(0)
        assert (low <= inner_low).all() and (inner_high <= high).all()
        assert low[1] == node.lower[node.edge(0, 1, upper=False)] and node.names[3] == "bin.upper[1]"
        assert (node.lower <= node.values).all() and (node.values <= node.upper).all()
        assert node.duals.shape == node.cost.shape == (4,) and node.pseudocosts.shape == (4, 2)
        assert node.cuts and all(atoms.masses.sum() == pytest.approx(1) for atoms in node.cuts)
        assert all(min(node.probe(node.split(variable))) >= node.bound for variable in node.candidates)
        decision = first(node)
        for array in (node.lower, node.upper, node.values, node.integer, low, node.cuts[0].positions):
            with pytest.raises(ValueError):
                array[0] = 0
            array.flags.writeable = True  # even by force, a rule changes only its own copy
            array += array
        return decision

    assert _decisions(**BIN, branching=curious) == _decisions(**BIN, branching=first)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda node: 1 / 0, r"raised ZeroDivisionError at .*test_contract.py, line \d+"),
        (lambda node: None, "None is not a Split"),
        (lambda node: Split(0, node.upper[0]), "does not split"),
        (lambda node: Split(0, np.nan), "does not split"),
        (lambda node: Split(-1, 1), "no variable -1"),
        (lambda node: Jump(0, 999), "does not split"),
        (lambda node: Cell(0, (999, 0)), "already decided"),
        (lambda node: Cell(0, (1,)), "2 whole numbers"),
        (lambda node: Cell(3, (1, 1)), "no free box"),
        (object(), "no method 'branch'"),
        ("wides", "'widest'"),
        ("missing.py:Rule", "no file"),
    ],
    ids=lambda _: "",
)
def test_a_bad_rule_is_a_clear_error(rule, reason):
    with pytest.raises(PluginError, match=reason):
        boxdro.solve(**BIN, branching=rule)


def test_a_selector_can_neither_lose_nor_repeat_a_node():
    class Queue(list):
        add = list.append

        def select(self):
            return self.pop(0)

    class Stuck(Queue):
        def select(self):
            return self[0]

    class Forgetful(Queue):
        def add(self, node):
            self[:] = [node]

    assert boxdro.solve(**BIN, selection=Queue).objective == 1.355
    for selector in (Stuck, Forgetful):
        with pytest.raises(PluginError, match="selector"):
            boxdro.solve(**BIN, selection=selector)


def test_a_propagator_narrows_nodes():
    def from_the_origin(node):
        yield Restrict(node.edge(0, 0, upper=False), upper=0)

    seen = []

    def rule(node):
        seen.append(node.upper[node.edge(0, 0, upper=False)])
        return node.split(node.candidates[0])

    result = boxdro.solve(**BIN, propagators=[from_the_origin], branching=rule, propagation=False)
    assert result.objective == 1.355 and set(seen) == {0}
    with pytest.raises(PluginError, match="not a Restrict"):
        boxdro.solve(**BIN, propagators=[lambda node: [1]])


RULE = (
    "class Last:\n    def branch(self, node):\n        print('hello')\n        return node.split(node.candidates[-1])\n"
)


def test_a_rule_from_a_file(command):
    Path("rule.py").write_text(RULE)
    outcome = command("solve", EXAMPLES / "bin.toml", "--branching", "rule.py:Last", "--json")
    assert outcome.json["objective"] == 1.36 and "hello" in outcome.err
    assert "'Last'" in command("solve", EXAMPLES / "bin.toml", "--branching", "rule.py:Lost").err
    Path("rule.py").write_text("def broken(:\n")
    code, _, err = command("solve", EXAMPLES / "bin.toml", "--branching", "rule.py:Last")
    assert code == 2 and "SyntaxError" in err and "Traceback" not in err


def test_a_rule_from_an_entry_point(command, tmp_path, monkeypatch):
    (tmp_path / "my_rules.py").write_text(RULE)
    package = tmp_path / "my_rules-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: my-rules\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[boxdro.branching]\nlast = my_rules:Last\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert command("rules", EXAMPLES / "bin.toml", "--json").json["branching"] == [*FOR_BOXES.branching, "last"]
    assert "hello" in command("solve", EXAMPLES / "bin.toml", "--branching", "last").out
