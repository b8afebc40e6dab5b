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
from boxdro.benchmarks.sweep.earlier_sources import is_earlier_form
from boxdro.benchmarks.sweep.unsealed import belongs_to_folder
from boxdro.benchmarks.tables import Row, write_csv
from boxdro.bnb.result import Result
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, write_text
from boxdro.problems.input.problem_file import problem_keys, read_document, stored_problem

FORMATS = (1, 2)  # a folder has that of its problem
_OPTIONAL_SETTINGS: dict[str, Any] = {"abs_gap": None, "cutoff": None}  # sweep.json holds these only if given


def _read_manifest(folder: PathLike) -> dict[str, Any]:
    """What sweep.json holds: the problem, and the settings that all runs share."""
    path = Path(folder, "sweep.json")
    if not path.is_file():
        raise InputError(f"{folder} is not a sweep's folder: it has no sweep.json")

    manifest = read_document(path, "a sweep's description")
    if not isinstance(manifest, dict) or not isinstance(manifest.get("settings"), dict):
        raise InputError(f"{path}: is damaged")
    stored_format = manifest.get("format")
    if stored_format not in FORMATS:
        raise InputError(f"{folder} has format {stored_format!r:.20}, but this release reads up to {FORMATS[-1]}")
    return manifest


def _write_manifest(path: Path, problem: Problem, settings: dict[str, Any]) -> None:
    manifest = {"format": problem.format, "problem": problem_keys(problem), "settings": settings, "sealed": True}
    write_text(path, json.dumps(manifest, indent=1) + "\n")


def _sort_key(name: str, record: Record) -> list[tuple[bool, Any]]:
    """Orders runs by model, by varied keys and values, and then from coarse to fine."""
    run = record["run"]
    varied = run["varied"]
    finite_steps = [count for count in run["steps"] or () if count is not None]
    most_steps = max(finite_steps, default=math.inf)
    widest_delta = max(run["delta"] or [0])

    parts = [run["model"], *map(str, varied), "", *varied.values(), most_steps, -widest_delta, name]
    # Runs may vary different keys, so a text may meet a number. The flag keeps them from being compared.
    return [(isinstance(part, str), part) for part in parts]


class Sweep:
    """A stored sweep. `summary` is the path of its CSV file."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.summary = Path(folder, "summary.csv")

        manifest = _read_manifest(folder)
        self.problem: Problem = stored_problem(manifest.get("problem"))
        self._settings: dict[str, Any] = manifest["settings"]
        self._sealed = bool(manifest.get("sealed"))
        self._store = RunStore(self.folder, context=[manifest["problem"], self._settings])
        self._warned_of: set[str] = set()  # the names of distrusted runs

    def __repr__(self) -> str:
        counts = tally(self)
        run_count = counts.total() - counts["not robust"]
        text = "1 run" if run_count == 1 else f"{run_count} runs"
        if counts:
            text += f"; {tally_text(counts)}"
        return f"<Sweep in {str(self.folder)!r}: {text}>"

    def rows(self) -> Iterator[Row]:
        """The rows of summary.csv, by model, varied values and steps. It leaves out files that cannot be trusted."""
        keyed_rows = []
        for name in self._store.names():
            record = self._trusted_record(name)
            if record:
                key = _sort_key(name, record)
                row = row_of(self.problem, record, f"runs/{name}.json")
                keyed_rows.append((key, row))
        self._warn_of_distrusted("left out")

        keyed_rows.sort(key=lambda pair: pair[0])
        return (row for _, row in keyed_rows)

    def result(self, row: Row) -> Result:
        """The whole result behind a row."""
        if row["status"] == "error":
            raise InputError(f"that run failed: {row['message']}")
        return Result.load(self.folder / row["file"])

    def _trusted_record(self, name: str) -> Record | None:
        """A run's record, if its seal is right. In a folder without seals, its content may vouch for it instead."""
        record = self._store.read(name, allow_unsealed=not self._sealed)
        if record is None:
            return None
        if "seal" in record or belongs_to_folder(record, self.problem, self._settings):
            return record
        self._store.distrusted.add(name)
        return None

    def _warn_of_distrusted(self, consequence: str) -> None:
        """One warning for all the distrusted files that have had none yet."""
        names = sorted(self._store.distrusted - self._warned_of)
        if not names:
            return
        self._warned_of.update(names)

        files = f"runs/{names[0]}.json"
        if len(names) > 1:
            files += f" and {len(names) - 1} more"
        warnings.warn(f"{self.folder}: {files}: damaged, edited or from another sweep, so {consequence}", stacklevel=3)


def write_summary(sweep: Sweep) -> None:
    rows = list(sweep.rows())
    write_csv(sweep.summary, header(sweep.problem, rows), rows)


def tally(sweep: Sweep) -> Counter[str]:
    """How many runs have each status; an answer that is not robust counts under "not robust" as well."""
    counts: Counter[str] = Counter()
    for row in sweep.rows():
        counts[row["status"]] += 1
        if row["objective"] is not None and not row["robust"]:
            counts["not robust"] += 1
    return counts


def tally_text(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def _check_resumable(sweep: Sweep, folder: PathLike, problem: Problem, settings: dict[str, Any]) -> None:
    if sweep.problem != problem and not is_earlier_form(sweep.problem, problem):
        raise InputError(f"{folder} holds a sweep of a different problem; choose another folder")

    wanted_settings = _OPTIONAL_SETTINGS | settings
    stored_settings = _OPTIONAL_SETTINGS | sweep._settings
    for key, stored in stored_settings.items():
        wanted = wanted_settings.get(key, stored)
        if wanted != stored:
            raise InputError(f"{folder} holds a sweep with {key} = {stored}, not {wanted}; choose another folder")


@contextlib.contextmanager
def open_sweep(folder: PathLike, problem: Problem, settings: dict[str, Any]) -> Iterator[Sweep]:
    """The folder for this problem and these settings, new or resumed, with no other sweep writing to it."""
    manifest_path = Path(folder, "sweep.json")
    has_output = Path(folder, "summary.csv").exists() or Path(folder, "runs").exists()
    if has_output and not manifest_path.exists():
        raise InputError(f"{folder} holds a summary.csv or runs that belong to no sweep; choose another folder")

    with locked(folder) as path:
        if not manifest_path.exists():
            _write_manifest(manifest_path, problem, settings)
        sweep = Sweep(path)
        _check_resumable(sweep, folder, problem, settings)
        prepare_runs(path)
        yield sweep
