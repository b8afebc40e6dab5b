"""The public surface, and the direction of imports."""

import ast
import dataclasses
import subprocess
import sys
from collections import Counter

import networkx
import numpy as np
import pytest

import boxdro
from boxdro.bnb.settings import Options, Settings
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


def _modules():
    """The file of each module, by the name that it is imported under."""
    paths = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py") if path.resolve() == path]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths)
    return {
        name if name.startswith("boxdro") else f"boxdro.{name}": path for name, path in zip(names, paths, strict=True)
    }


def _imported_modules(path, modules):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_an_import_is_the_path_of_its_file():
    for name, path in _modules().items():
        place = ROOT.joinpath(*name.split("."))
        assert path.samefile(place / "__init__.py" if place.is_dir() else place.with_suffix(".py"))


def test_no_imports_form_a_circle_even_for_types():
    modules = _modules()
    graph = networkx.DiGraph({name: set(_imported_modules(path, modules)) for name, path in modules.items()})
    assert [part for part in networkx.strongly_connected_components(graph) if len(part) > 1] == []


def test_the_verifier_imports_only_the_problem():
    for path in (ROOT / "relaxations/exact").rglob("*.py"):
        ours = [name for name in _imports(path) if name.startswith("boxdro")]
        assert all(name.startswith(("boxdro.problems", "boxdro.relaxations.exact")) for name in ours), path


def test_the_checker_of_proofs_imports_nothing_of_the_solver():
    allowed = ("boxdro.problems", "boxdro.relaxations.exact", "boxdro.relaxations.proofs")
    for path in (ROOT / "relaxations/proofs").rglob("*.py"):
        assert all(name.startswith(allowed) for name in _imports(path) if name.startswith("boxdro")), path


def test_the_search_loop_knows_no_kind_of_problem():
    assert not [
        name for name in _imports(ROOT / "bnb/search.py") if name.startswith(("boxdro.bnb.box", "boxdro.bnb.misdp"))
    ]


def test_the_command_line_starts_without_heavy_imports():
    script = "import sys, boxdro.cli; boxdro.cli.parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "mosek", "matplotlib"} & set(loaded)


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


def test_no_function_takes_more_than_seven_positional_parameters():
    for path in _modules().values():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                names = [
                    item.arg for item in (*node.args.posonlyargs, *node.args.args) if item.arg not in ("self", "cls")
                ]
                assert len(names) <= 7, (path, node.name)


def _source_nodes():
    for path in _modules().values():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path, node


def test_a_class_name_means_one_thing():
    names = Counter(node.name.lstrip("_") for _, node in _source_nodes() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def _packs_assignments(node):
    """Whether a statement assigns several things at once, and is no swap."""
    if isinstance(node, ast.NamedExpr):
        return True
    if not isinstance(node, ast.Assign):
        return False
    target, *further_targets = node.targets
    if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
        return sorted(map(ast.unparse, target.elts)) != sorted(map(ast.unparse, node.value.elts))
    return bool(further_targets)


def test_the_source_has_one_assignment_to_a_line():
    assert [f"{path.name}:{node.lineno}" for path, node in _source_nodes() if _packs_assignments(node)] == []
