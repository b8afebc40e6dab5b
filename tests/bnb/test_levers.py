"""One mechanism switches every lever, and released names stay accepted."""

import pytest

import boxdro
from tests.support.problems import EXAMPLES

TREES = {"tiers.toml": {"steps": 20}, "eigenvalue.cbf": {}}


def searched(name, **options):
    result = boxdro.solve(EXAMPLES / name, **TREES[name], **options)
    switches = result.settings["propagation"], result.settings["cut_reuse"]
    return result.status, result.objective, result.nodes, result.sdp_solves, switches


@pytest.mark.parametrize("name", TREES)
@pytest.mark.parametrize(("lever", "option"), [("propagation", "propagation"), ("cut-reuse", "cut_reuse")])
def test_an_option_and_its_lever_make_the_same_search(name, lever, option):
    by_name = searched(name, without=lever)
    assert by_name == searched(name, **{option: False})
    assert by_name != searched(name)


def test_without_overrules_an_option():
    assert searched("tiers.toml", coarse_start=True, without="coarse-start") == searched("tiers.toml")


@pytest.mark.parametrize("lever", ["blocks", "cutoff"])
def test_a_retired_lever_is_accepted_and_changes_nothing(lever, command):
    assert searched("eigenvalue.cbf", without=lever) == searched("eigenvalue.cbf")
    files = EXAMPLES / "eigenvalue.cbf", EXAMPLES / "bin.toml"
    assert command("compare", *files, "--steps", 5, "--branching", "objective", "--without", lever).code == 0
