"""Loads a plug-in's file as it is now, together with the modules that it imports from beside it."""

from __future__ import annotations

import contextlib
import importlib.util
import pkgutil
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_LOADED: dict[Path, int] = {}  # for each folder, when a plug-in was last loaded from it, in nanoseconds
_APPENDED: set[str] = set()  # the folders that were not on sys.path before


def module_of(path: Path) -> ModuleType:
    name = f"boxdro_plugin_{zlib.crc32(bytes(path.resolve())):x}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = importlib.util.module_from_spec(specification)
    sys.modules[name] = module

    folder = path.resolve().parent
    _forget_stale_modules(folder)
    _LOADED[folder] = time.time_ns()
    with _importing_from(str(folder)):
        # Compiled afresh: a cached bytecode file can miss an edit made within the same second.
        code = compile(path.read_bytes(), str(path), "exec")
        exec(code, vars(module))
    return module


@contextlib.contextmanager
def _importing_from(folder: str) -> Iterator[None]:
    """The folder comes first while its plug-in loads, as a script's does.

    Then it stays behind the libraries, where it serves imports inside methods but shadows nothing.
    """
    importlib.invalidate_caches()
    sys.path.insert(0, folder)
    former_setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = former_setting
        sys.path.remove(folder)
        if folder not in sys.path or folder in _APPENDED:
            _APPENDED.add(folder)
            libraries = [entry for entry in sys.path if entry not in _APPENDED]
            other_folders = sorted(_APPENDED - {folder})
            sys.path[:] = [*libraries, folder, *other_folders]


class _SiblingModule(NamedTuple):
    """A module that was imported from beside a plug-in's file."""

    folder: Path
    file: Path

    def was_edited(self) -> bool:
        return not self.file.exists() or self.file.stat().st_mtime_ns > _LOADED[self.folder]


def _forget_stale_modules(folder: Path) -> None:
    """Drops another plug-in's modules that have the same names as this one's, and this one's own after an edit."""
    names = {module.name for module in pkgutil.iter_modules([str(folder)])}
    siblings = _imported_siblings(names - {"boxdro", "__main__"})
    edited = any(sibling.folder == folder and sibling.was_edited() for sibling in siblings.values())
    for name, sibling in siblings.items():
        if edited or sibling.folder != folder:
            del sys.modules[name]


def _imported_siblings(top_names: set[str]) -> dict[str, _SiblingModule]:
    """The imported modules under these top-level names that come from some plug-in's folder."""
    siblings = {}
    for name, module in list(sys.modules.items()):
        top_name = name.partition(".")[0]
        if top_name not in top_names:
            continue
        file_name = getattr(module, "__file__", None)
        if not file_name:
            continue
        file = Path(file_name)
        for folder in _LOADED:
            if file == folder / f"{top_name}.py" or file.is_relative_to(folder / top_name):
                siblings[name] = _SiblingModule(folder, file)
    return siblings
