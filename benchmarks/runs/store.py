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

Record = dict[str, Any]


def digest(value: Any) -> str:
    """The same for equal JSON values, however a file spaces or orders them."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class RunStore:
    """A seal is a checksum of the run's name, its record and the `context` that all the folder's runs share.

    It catches mistakes, and is no defence against forgery. A store without a folder keeps nothing.
    """

    def __init__(self, folder: Path | None, context: Any) -> None:
        self._runs, self._context = folder and folder / "runs", digest(context)
        self.distrusted: set[str] = set()  # the names of the files that were read, and not believed

    def names(self) -> list[str]:
        return sorted(path.stem for path in self._runs.glob("[!.]*.json")) if self._runs else []

    def write(self, name: str, record: Record) -> None:
        if self._runs:
            write_text(self._runs / f"{name}.json", json.dumps(record | {"seal": self._seal(name, record)}) + "\n")

    def read(self, name: str, unsealed: bool = False) -> Record | None:
        """None if the file is missing, damaged, or not as it was written.

        With `unsealed`, a record that has no "seal" at all is returned too, for the caller to judge.
        """
        if not self._runs or not (path := self._runs / f"{name}.json").exists():
            return None
        with contextlib.suppress(OSError, ValueError, RecursionError):
            if isinstance(record := json.loads(path.read_bytes()), dict):
                content = {key: value for key, value in record.items() if key != "seal"}
                if record["seal"] == self._seal(name, content) if "seal" in record else unsealed:
                    return record
        self.distrusted.add(name)
        return None

    def _seal(self, name: str, record: Record) -> str:
        return digest([self._context, name, record])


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
    for leftover in make_folder(folder / "runs").glob(".*.tmp"):
        leftover.unlink()


@contextlib.contextmanager
def opened(folder: PathLike | None, command: str) -> Iterator[tuple[Path | None, RunStore]]:
    """The folder of a command whose runs are named after all that decides them, so that any of them may share it."""
    if folder is None:
        yield None, RunStore(None, command)
        return
    if Path(folder, "sweep.json").exists():
        raise InputError(f"{folder} holds a sweep; choose another folder")
    with locked(folder) as path:
        prepare_runs(path)
        yield path, RunStore(path, command)
