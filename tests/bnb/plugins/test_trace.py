import json
from collections import Counter
from pathlib import Path

import networkx
import pytest

import boxdro
from boxdro.bnb import search
from tests.support.problems import EXAMPLES, example


@pytest.mark.parametrize("branching", ["structure", "widest", "single-jump", "heaviest-atom"])
def test_the_trace_the_tree_and_the_statistics_agree(command, branching):
    flags = ["--steps", 30, "--branching", branching, "--trace", "t.jsonl", "--tree", "t.graphml", "--json"]
    result = command("solve", EXAMPLES / "bin.toml", *flags).json
    records = list(map(json.loads, Path("t.jsonl").read_text().splitlines()))
    assert Counter(record["fate"] for record in records) == result["statistics"]["fates"]
    assert (records[-1]["objective"], records[-1]["bound"]) == (result["objective"], result["bound"])
    graph = networkx.read_graphml("t.graphml", node_type=int)
    assert networkx.is_arborescence(graph) and len(graph) == len(records) > 1
    assert all(graph.out_degree(node) == 2 * (fate == "branched") for node, fate in graph.nodes(data="fate"))
    assert networkx.utils.edges_equal(graph.edges(data=True), boxdro.Tree.load("t.jsonl").graph().edges(data=True))


def test_a_trace_is_written_as_it_goes_and_read_when_cut_short(tmp_path):
    path = tmp_path / "t.jsonl"
    counts = []
    boxdro.solve(example("bin"), trace=path, observers=[lambda _: counts.append(path.read_text().count("\n"))])
    assert counts == list(range(1, len(counts) + 1))
    path.write_bytes(path.read_bytes()[:-9])
    assert len(boxdro.Tree.load(path).records) == len(counts) - 1


def test_no_event_is_made_without_an_observer(monkeypatch):
    monkeypatch.setattr(search, "Event", None)
    assert boxdro.solve(example("bin")).objective == 1.36


def test_a_trace_carries_the_default_rules_own_decisions(tmp_path):
    problem = boxdro.instance("overlap", dimension=2)
    boxdro.solve(problem, steps=20, node_limit=10, trace=tmp_path / "t.jsonl")
    decisions = [record["decision"] for record in boxdro.Tree.load(tmp_path / "t.jsonl").records[1:]]
    assert {"kind", "variable", "other", "at"} in [set(item) for item in decisions if item["kind"] == "difference"]
