"""The public surface, and the direction of imports."""

import ast
import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import boxdro
from boxdro.bnb.settings import Options, Settings
from boxdro.relaxations import compiled
from tests.support.problems import ROOT, example

LAYERS = ("problems", "relaxations", "bnb", "benchmarks", "boxdro")


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_one_way(layer):
    allowed = tuple(f"boxdro.{name}" for name in LAYERS[: LAYERS.index(layer) + 1])
    for path in (ROOT / layer).rglob("*.py"):
        assert all(name.startswith(allowed) for name in _imports(path) if name.startswith("boxdro")), path
        assert layer != "problems" or not {"clarabel", "mosek"} & set(_imports(path))


def test_the_search_loop_knows_no_kind_of_problem():
    assert not [
        name for name in _imports(ROOT / "bnb/search.py") if name.startswith(("boxdro.bnb.box", "boxdro.bnb.misdp"))
    ]


def test_the_command_line_starts_without_heavy_imports():
    script = "import sys, boxdro.cli; boxdro.cli.parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "mosek", "matplotlib"} & set(loaded)


@pytest.mark.skipif(not compiled._KNOWN_CACHE, reason="this Numba release loads kernels its own way")
@pytest.mark.parametrize("model", ["exact", "lipschitz"])
def test_a_new_process_solves_with_the_kernels_on_disk_and_no_compiler(model):
    here = boxdro.solve(example("bin"), model=model)
    script = (
        f"import sys, boxdro; print(boxdro.solve(boxdro.load('bin.toml'), model={model!r}).objective, *sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "examples", capture_output=True, text=True, check=True
    )
    objective, *loaded = run.stdout.split()
    assert float(objective) == here.objective
    assert "numba.np.linalg" not in loaded


def test_the_public_names_exist_and_the_options_are_typed():
    assert all(getattr(boxdro, name).__name__ == name for name in boxdro.__all__)
    assert Options.__annotations__.keys() == {field.name for field in dataclasses.fields(Settings)}


def test_the_api_takes_arrays():
    ambiguity = boxdro.Ambiguity(np.zeros(2), np.array([[2, 0.5], [0.5, 1]]), np.float64(0.1))
    problem = boxdro.Problem(
        threshold=0.1, domain=np.array([[0, 0], [1, 1]]), ambiguity=ambiguity, boxes=[boxdro.Box("bin")]
    )
    assert problem == example("bin")
    assert boxdro.solve(problem, steps=np.array([25, 25]), seed=np.int64(1)).to_dict()["objective"] == 1.36
    with pytest.raises(boxdro.InputError, match="'steps'"):
        boxdro.solve(problem, step=25)
