"""A sweep's folder: sweep.json, a file for each run in runs/, and summary.csv."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boxdro.benchmarks.tables import Row, write_csv
from boxdro.bnb.result import Result
from boxdro.problems.errors import InputError
from boxdro.problems.files import PathLike, make_folder, write_text
from boxdro.problems.problem import Problem
from boxdro.problems.problem_file import problem_from_keys, read_document

FORMAT = 1
LEADING = ("steps", "delta", "model")
REPORTED = ("status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds", "backend", "worst_case", "robust")


def _per_axis(values: list[Any] | None) -> Any:
    return None if not values else values[0] if len(set(values)) == 1 else "x".join(map(str, values))


class Sweep:
    """A stored sweep. `summary` is the path of its CSV file."""

    def __init__(self, folder: PathLike) -> None:
        self.folder, self.summary = Path(folder), Path(folder, "summary.csv")
        if not (self.folder / "sweep.json").is_file():
            raise InputError(f"{folder} is not a sweep's folder: it has no sweep.json")
        manifest = read_document(self.folder / "sweep.json", "a sweep's description")
        if not isinstance(manifest, dict) or not isinstance(manifest.get("settings"), dict):
            raise InputError(f"{self.folder / 'sweep.json'}: is damaged")
        if manifest.get("format") != FORMAT:
            raise InputError(
                f"{folder} has format {manifest.get('format')!r:.20}, but this release reads format {FORMAT}"
            )
        self.problem: Problem = problem_from_keys(manifest.get("problem"))
        self._settings: dict[str, Any] = manifest["settings"]

    def rows(self) -> Iterator[Row]:
        """The rows of summary.csv, by model, varied values and steps."""
        order = []
        for entry in os.scandir(self.folder / "runs") if (self.folder / "runs").is_dir() else ():
            if record := read_record(entry.path):
                run = record["run"]
                fineness = max(run["steps"] or [float("inf")]), -max(run["delta"] or [0])
                order.append(
                    (run["model"], *map(str, run["varied"]), "", *run["varied"].values(), *fineness, entry.name)
                )
        order.sort(key=lambda key: [(isinstance(part, str), part) for part in key])
        for key in order:
            if record := read_record(self.folder / "runs" / key[-1]):
                run = record["run"]
                row = {
                    "steps": _per_axis(run["steps"]),
                    "delta": _per_axis(run["delta"]),
                    "model": run["model"],
                    **run["varied"],
                }
                yield row | {name: record.get(name) for name in (*REPORTED, "message")} | {"file": f"runs/{key[-1]}"}

    def result(self, row: Row) -> Result:
        """The whole result behind a row."""
        if row["status"] == "error":
            raise InputError(f"that run failed: {row['message']}")
        return Result.load(self.folder / row["file"])


def varied_keys(row: Row) -> list[str]:
    return [key for key in row if key not in (*LEADING, *REPORTED, "message", "file")]


def read_record(path: PathLike) -> dict[str, Any] | None:
    """A run's file, or None if it is missing or damaged, so that the run is made again."""
    try:
        record = json.loads(Path(path).read_bytes()) if str(path).endswith(".json") else {}
        return record if {"model", "steps", "delta", "varied"} <= set(record["run"]) and record["status"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_summary(sweep: Sweep) -> None:
    varied = dict.fromkeys(key for row in sweep.rows() for key in varied_keys(row))
    write_csv(sweep.summary, [*LEADING, *varied, *REPORTED, "message", "file"], sweep.rows())


def tally(sweep: Sweep) -> Counter[str]:
    """How many runs have each status; an answer that is not robust counts under "not robust" as well."""
    counts: Counter[str] = Counter()
    for row in sweep.rows():
        counts.update([row["status"], *["not robust"] * (row["objective"] is not None and not row["robust"])])
    return counts


@contextlib.contextmanager
def claimed(folder: PathLike, keys: dict[str, Any], settings: dict[str, Any]) -> Iterator[Sweep]:
    """The folder for this problem and these settings, new or resumed, with no other sweep writing to it."""
    from filelock import FileLock

    path = make_folder(folder)
    manifest = path / "sweep.json"
    if ((path / "summary.csv").exists() or (path / "runs").exists()) and not manifest.exists():
        raise InputError(f"{folder} holds a summary.csv or runs that belong to no sweep; choose another folder")
    lock = FileLock(path / ".lock")
    try:
        try:
            lock.acquire(timeout=0)
        except TimeoutError:
            print(f"Waiting for the other sweep that is writing to {folder}.", file=sys.stderr)
            lock.acquire()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        if not manifest.exists():
            write_text(manifest, json.dumps({"format": FORMAT, "problem": keys, "settings": settings}, indent=1) + "\n")
        sweep = Sweep(path)
        if sweep.problem != problem_from_keys(keys):
            raise InputError(f"{folder} holds a sweep of a different problem; choose another folder")
        for key, stored in sweep._settings.items():
            if settings.get(key, stored) != stored:
                raise InputError(
                    f"{folder} holds a sweep with {key} = {stored}, not {settings[key]}; choose another folder"
                )
        for leftover in make_folder(path / "runs").glob(".*.tmp"):
            leftover.unlink()
        yield sweep
    finally:
        lock.release()
