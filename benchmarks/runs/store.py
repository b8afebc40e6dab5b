"""A folder's runs/: a file for each finished run, sealed so that an edited or foreign one is not trusted."""

from __future__ import annotations

import contextlib
import hashlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, make_folder, write_text

Record = dict[str, Any]  # what a run's file holds


def digest(value: Any) -> str:
    """The same for equal JSON values, however a file spaces or orders them."""
    text = json.dumps(value, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def without_seal(record: Record) -> Record:
    return {key: value for key, value in record.items() if key != "seal"}


class RunStore:
    """The runs of a folder, by name. A store without a folder keeps nothing.

    A seal is a checksum of the run's name, its record and the `context` that all the folder's runs share.
    It catches mistakes, and is no defence against forgery.
    """

    def __init__(self, folder: Path | None, context: Any) -> None:
        self._runs_folder = None if folder is None else folder / "runs"
        self._context_digest = digest(context)
        self.distrusted: set[str] = set()  # the names of the files that were read, and not believed

    def names(self) -> list[str]:
        if self._runs_folder is None:
            return []
        return sorted(path.stem for path in self._runs_folder.glob("[!.]*.json"))

    def write(self, name: str, record: Record) -> None:
        if self._runs_folder is None:
            return
        sealed = record | {"seal": self._seal(name, record)}
        write_text(self._runs_folder / f"{name}.json", json.dumps(sealed) + "\n")

    def read(self, name: str, *, allow_unsealed: bool = False) -> Record | None:
        """None if the file is missing, damaged, or not as it was written.

        With `allow_unsealed`, a record that has no "seal" at all is returned too, for the caller to check.
        """
        if self._runs_folder is None:
            return None
        path = self._runs_folder / f"{name}.json"
        if not path.exists():
            return None

        with contextlib.suppress(OSError, ValueError, RecursionError):
            record = json.loads(path.read_bytes())
            if self._accepts(name, record, allow_unsealed):
                return record
        self.distrusted.add(name)
        return None

    def _accepts(self, name: str, record: Any, allow_unsealed: bool) -> bool:
        if not isinstance(record, dict):
            return False
        if "seal" not in record:
            return allow_unsealed
        return record["seal"] == self._seal(name, without_seal(record))

    def _seal(self, name: str, record: Record) -> str:
        return digest([self._context_digest, name, record])


@contextlib.contextmanager
def locked(folder: PathLike) -> Iterator[Path]:
    """The folder, made if need be, with no other command writing to it."""
    from filelock import FileLock

    path = make_folder(folder)
    lock = FileLock(path / ".lock")
    try:
        try:
            lock.acquire(timeout=0)
        except TimeoutError:
            print(f"Waiting for the other command that is writing to {folder}.", file=sys.stderr)
            lock.acquire()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None

    try:
        yield path
    finally:
        lock.release()


def prepare_runs(folder: Path) -> None:
    """Makes runs/, and clears away what a kill has left half written."""
    runs_folder = make_folder(folder / "runs")
    for leftover in runs_folder.glob(".*.tmp"):
        leftover.unlink()


def refuse_sweep_folder(folder: PathLike) -> None:
    """Keeps another command's files out of a sweep's folder."""
    if Path(folder, "sweep.json").exists():
        raise InputError(f"{folder} holds a sweep; choose another folder")


@contextlib.contextmanager
def open_store(folder: PathLike | None, command: str) -> Iterator[tuple[Path | None, RunStore]]:
    """The folder of a command whose runs are named after all that decides them, so that any of them may share it."""
    if folder is None:
        yield None, RunStore(None, context=command)
        return

    refuse_sweep_folder(folder)
    with locked(folder) as path:
        prepare_runs(path)
        yield path, RunStore(path, context=command)
