"""The built-in box rules use only what a plug-in gets."""

import ast
import re

import pytest

import boxdro
from boxdro.bnb.box.branching.rules import BOX_RULES
from tests.support.problems import ROOT

FOLDER = ROOT / "bnb/box/branching"
FOR_ANNOTATIONS = {"Decision", "Floats"}


@pytest.fixture
def plugin_file(tmp_path):
    """The rules' source in one file, which takes every name that it needs from `boxdro` itself."""
    source = (FOLDER / "structure.py").read_text(encoding="utf-8") + (FOLDER / "rules.py").read_text(encoding="utf-8")
    statements = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith("boxdro"):
            if not statement.module.endswith(".structure"):
                names = {alias.name for alias in statement.names} - FOR_ANNOTATIONS
                statements += [f"from boxdro import {name}" for name in sorted(names)]
        else:
            statements.append(ast.unparse(statement))
    path = tmp_path / "copied.py"
    path.write_text("\n".join(statements), encoding="utf-8")
    return path


def test_the_rules_reach_nothing_private(plugin_file):
    source = plugin_file.read_text(encoding="utf-8")
    attributes = {node.attr for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)}
    assert [name for name in attributes if name.startswith("_") and name != "__getitem__"] == []
    assert not re.search(r"\b(getattr|vars|boxdro\.)", source)


def test_all_that_the_rules_read_of_a_node_is_in_the_manual(plugin_file):
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = set(re.findall(r"\b(?:node\.lp|node|lp|term)\.([a-z]\w*)", plugin_file.read_text(encoding="utf-8")))
    assert [name for name in names if not re.search(rf"`{name}\b", manual)] == []


def _decisions(problem, **options):
    events = []
    boxdro.solve(problem, **options, observers=[events.append])
    return [(event.decision, event.fate, event.node_bound) for event in events]


@pytest.mark.parametrize("name", BOX_RULES)
def test_a_copy_of_a_rule_makes_the_same_search(name, plugin_file):
    options = {"problem": boxdro.instance("overlap", dimension=2), "steps": 20, "node_limit": 6}
    copied = _decisions(**options, branching=f"{plugin_file}:{BOX_RULES[name].__name__}")
    assert copied == _decisions(**options, branching=name) and len(copied) > 2


def test_a_copy_of_structure_makes_each_of_its_decisions(plugin_file):
    kinds = set()
    for problem, options in (
        (boxdro.instance("nested", dimension=2, boxes=3), {"steps": 100}),
        (boxdro.instance("overlap", dimension=1, boxes=2), {"steps": 300}),
        (ROOT / "examples" / "cube.toml", {"steps": 10_000}),
        (ROOT / "examples" / "tolerance.toml", {"steps": 100_000}),
    ):
        copied = _decisions(problem, **options, node_limit=25, branching=f"{plugin_file}:StructureRule")
        assert copied == _decisions(problem, **options, node_limit=25)
        kinds |= {type(decision) for decision, _, _ in copied}
    assert kinds >= {boxdro.Split, boxdro.Difference, boxdro.Centre, boxdro.Peak}
