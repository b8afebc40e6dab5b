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

_LOADED: dict[Path, int] = {}  # for each folder, when a plug-in was last loaded from it, in nanoseconds
_APPENDED: set[str] = set()  # the folders that were not on sys.path before


def module_of(path: Path) -> ModuleType:
    name = f"boxdro_plugin_{zlib.crc32(bytes(path.resolve())):x}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    _forget_stale_modules(folder := path.resolve().parent)
    _LOADED[folder] = time.time_ns()
    with _importing_from(str(folder)):
        # Compiled afresh: a cached bytecode file can miss an edit made within the same second.
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module


@contextlib.contextmanager
def _importing_from(folder: str) -> Iterator[None]:
    """The folder comes first while its plug-in loads, as a script's does. Then it stays behind the libraries, where it
    serves imports inside methods but shadows nothing."""
    importlib.invalidate_caches()
    sys.path.insert(0, folder)
    wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_none
        sys.path.remove(folder)
        if folder not in sys.path or folder in _APPENDED:
            _APPENDED.add(folder)
            others = sorted(_APPENDED - {folder})
            sys.path[:] = [*(entry for entry in sys.path if entry not in _APPENDED), folder, *others]


def _forget_stale_modules(folder: Path) -> None:
    """Drops another plug-in's modules that have the same names as this one's, and this one's own after an edit."""
    names = {module.name for module in pkgutil.iter_modules([str(folder)])} - {"boxdro", "__main__"}
    homes: dict[str, tuple[Path, Path]] = {}
    for name, module in list(sys.modules.items()):
        if (top := name.partition(".")[0]) in names and (file := getattr(module, "__file__", None)):
            for home in _LOADED:
                if Path(file) == home / f"{top}.py" or Path(file).is_relative_to(home / top):
                    homes[name] = home, Path(file)
    edited = any(
        home == folder and (not file.exists() or file.stat().st_mtime_ns > _LOADED[folder])
        for home, file in homes.values()
    )
    for name, (home, _) in homes.items():
        if edited or home != folder:
            del sys.modules[name]
