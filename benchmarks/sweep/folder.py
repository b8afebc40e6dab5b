"""A sweep's folder: sweep.json, a file for each run in runs/, and summary.csv."""

from __future__ import annotations

import contextlib
import json
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boxdro.benchmarks.runs.store import Record, RunStore, locked, prepare_runs
from boxdro.benchmarks.sweep.columns import header, row_of
from boxdro.benchmarks.sweep.unsealed import belongs
from boxdro.benchmarks.tables import Row, write_csv
from boxdro.bnb.result import Result
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, write_text
from boxdro.problems.input.problem_file import problem_keys, read_document, stored_problem

FORMATS = (1, 2)  # a folder has that of its problem
_OPTIONAL: dict[str, Any] = {"abs_gap": None}  # the settings that sweep.json holds only where they are given


class Sweep:
    """A stored sweep. `summary` is the path of its CSV file."""

    def __init__(self, folder: PathLike) -> None:
        self.folder, self.summary = Path(folder), Path(folder, "summary.csv")
        if not (self.folder / "sweep.json").is_file():
            raise InputError(f"{folder} is not a sweep's folder: it has no sweep.json")
        manifest = read_document(self.folder / "sweep.json", "a sweep's description")
        if not isinstance(manifest, dict) or not isinstance(manifest.get("settings"), dict):
            raise InputError(f"{self.folder / 'sweep.json'}: is damaged")
        if manifest.get("format") not in FORMATS:
            raise InputError(
                f"{folder} has format {manifest.get('format')!r:.20}, but this release reads up to {FORMATS[-1]}"
            )
        self.problem: Problem = stored_problem(manifest.get("problem"))
        self._settings: dict[str, Any] = manifest["settings"]
        self._sealed = bool(manifest.get("sealed"))
        self._store = RunStore(self.folder, [manifest["problem"], self._settings])
        self._told: set[str] = set()

    def __repr__(self) -> str:
        counts = tally(self)
        runs = counts.total() - counts["not robust"]
        told = ", ".join(f"{count} {status}" for status, count in counts.items())
        return f"<Sweep in {str(self.folder)!r}: {runs} run{'s' * (runs != 1)}{f'; {told}' * bool(told)}>"

    def rows(self) -> Iterator[Row]:
        """The rows of summary.csv, by model, varied values and steps. It leaves out files that cannot be trusted."""
        found = []
        for name in self._store.names():
            if record := self._record(name):
                run = record["run"]
                steps = [count for count in run["steps"] or () if count is not None]
                fineness = max(steps, default=math.inf), -max(run["delta"] or [0])
                order = (run["model"], *map(str, run["varied"]), "", *run["varied"].values(), *fineness, name)
                found.append(
                    (
                        [(isinstance(part, str), part) for part in order],
                        row_of(self.problem, record, f"runs/{name}.json"),
                    )
                )
        self._tell("left out")
        return (row for _, row in sorted(found, key=lambda pair: pair[0]))

    def result(self, row: Row) -> Result:
        """The whole result behind a row."""
        if row["status"] == "error":
            raise InputError(f"that run failed: {row['message']}")
        return Result.load(self.folder / row["file"])

    def _record(self, name: str) -> Record | None:
        record = self._store.read(name, unsealed=not self._sealed)
        if record is None or "seal" in record or belongs(record, self.problem, self._settings):
            return record
        self._store.distrusted.add(name)
        return None

    def _tell(self, fate: str) -> None:
        if names := sorted(self._store.distrusted - self._told):
            self._told.update(names)
            which = f"runs/{names[0]}.json" + f" and {len(names) - 1} more" * (len(names) > 1)
            warnings.warn(f"{self.folder}: {which}: damaged, edited or from another sweep, so {fate}", stacklevel=3)


def write_summary(sweep: Sweep) -> None:
    rows = list(sweep.rows())
    write_csv(sweep.summary, header(sweep.problem, rows), rows)


def tally(sweep: Sweep) -> Counter[str]:
    """How many runs have each status; an answer that is not robust counts under "not robust" as well."""
    counts: Counter[str] = Counter()
    for row in sweep.rows():
        counts.update([row["status"], *["not robust"] * (row["objective"] is not None and not row["robust"])])
    return counts


@contextlib.contextmanager
def claimed(folder: PathLike, problem: Problem, settings: dict[str, Any]) -> Iterator[Sweep]:
    """The folder for this problem and these settings, new or resumed, with no other sweep writing to it."""
    manifest = Path(folder, "sweep.json")
    if (Path(folder, "summary.csv").exists() or Path(folder, "runs").exists()) and not manifest.exists():
        raise InputError(f"{folder} holds a summary.csv or runs that belong to no sweep; choose another folder")
    with locked(folder) as path:
        if not manifest.exists():
            described = {
                "format": problem.format,
                "problem": problem_keys(problem),
                "settings": settings,
                "sealed": True,
            }
            write_text(manifest, json.dumps(described, indent=1) + "\n")
        sweep = Sweep(path)
        if sweep.problem != problem:
            raise InputError(f"{folder} holds a sweep of a different problem; choose another folder")
        wanted = _OPTIONAL | settings
        for key, stored in (_OPTIONAL | sweep._settings).items():
            if wanted.get(key, stored) != stored:
                raise InputError(
                    f"{folder} holds a sweep with {key} = {stored}, not {wanted[key]}; choose another folder"
                )
        prepare_runs(path)
        yield sweep
