"""The key under which a kernel's machine code is kept follows every module that the kernel may rest on."""

import ast
import importlib.util

import pytest

from boxdro.relaxations import compiled


def _forget_files():
    for cached in (compiled._file_of, compiled._read_source, compiled._cache_key):
        cached.cache_clear()


@pytest.fixture
def key_after_writing(tmp_path, monkeypatch):
    """Writes files into an empty package, and gives the key that a new process would find for `kernels.py`."""
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    (tmp_path / "part").mkdir()

    def write(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        _forget_files()
        return compiled._cache_key("boxdro.kernels")

    yield write
    _forget_files()


@pytest.mark.parametrize(
    "statement",
    [
        "from boxdro.part.limits import LIMIT",
        "from boxdro.part.limits import (\n    LIMIT,\n)",
        "from boxdro.part import empty, limits as renamed",
        "from boxdro.part import (\n    empty,  # (a remark)\n    limits,\n)",
        "import boxdro.part.limits",
        "if True:\n    from boxdro.part.limits import LIMIT",
        "from boxdro.part.between import LIMIT",
        "from boxdro.part.circle import LIMIT",
    ],
)
def test_the_key_changes_with_an_imported_module_and_with_no_other(key_after_writing, statement):
    files = {
        "kernels.py": statement,
        "part/__init__.py": "",
        "part/empty.py": "",
        "part/limits.py": "LIMIT = 1",
        "part/between.py": "from boxdro.part.limits import LIMIT",
        "part/circle.py": "import boxdro.kernels\nfrom boxdro.part.between import LIMIT",
    }
    key = key_after_writing(files)
    assert key_after_writing({"part/unrelated.py": "LIMIT = 2"}) == key
    assert key_after_writing({"part/limits.py": "LIMIT = 2"}) != key


def test_the_key_changes_with_a_constant_of_a_package(key_after_writing):
    key = key_after_writing({"kernels.py": "from boxdro.part import LIMIT", "part/__init__.py": "LIMIT = 1"})
    assert key_after_writing({"part/__init__.py": "LIMIT = 2"}) != key


def test_the_interior_point_kernels_rest_on_all_files_of_their_folder():
    folder = compiled._PACKAGE / "relaxations" / "conic" / "schur"
    modules = {f"boxdro.relaxations.conic.schur.{path.stem}" for path in folder.glob("[a-z]*.py")}
    assert "boxdro.relaxations.conic.schur.workspace" in modules
    assert modules <= compiled._sources("boxdro.relaxations.conic.schur.algorithm")


def _parsed_imports(text, package):
    """Every dotted name that a text imports, by Python's own parser."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield parent
            yield from (f"{parent}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ["problems", "relaxations", "bnb"])
def test_the_patterns_find_every_import_that_the_parser_finds(layer):
    paths = list((compiled._PACKAGE / layer).rglob("*.py"))
    assert paths
    for path in paths:
        text = path.read_bytes()
        folders = path.parent.relative_to(compiled._PACKAGE).parts
        names = _parsed_imports(text, ".".join(["boxdro", *folders]))
        assert set(filter(compiled._file_of, names)) <= compiled._imported_modules(text), path
