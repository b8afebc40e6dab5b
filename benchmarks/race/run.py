"""boxdro against SCIP-SDP, on the same models in one run."""

from __future__ import annotations

import dataclasses
import itertools
import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from boxdro.benchmarks.agreement import contradicts, unit
from boxdro.benchmarks.machine import EXAMPLES, PAPER_LIPSCHITZ, describe
from boxdro.benchmarks.race.scipsdp import MODES, ScipSdp
from boxdro.benchmarks.runs import fingerprints
from boxdro.benchmarks.runs.dispatch import described
from boxdro.benchmarks.runs.store import RunStore, digest
from boxdro.benchmarks.tables import Row
from boxdro.benchmarks.tolerances import SCIP_SDP, SCIP_SDP_UNIT
from boxdro.bnb.box.export import explicit_model
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.box.explicit_model import FORMULATIONS
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of, read_misdp, write_misdp
from boxdro.problems.formats.writers import without_second_order
from boxdro.problems.input.problem_file import read_problem
from boxdro.problems.misdp.model import Misdp

COLUMNS = (
    "case",
    "steps",
    "solver",
    "mode",
    "formulation",
    "status",
    "objective",
    "bound",
    "nodes",
    "seconds",
    "agrees",
)
QUICK, REPEATS = 0.5, 5  # a run of ours that takes fewer seconds is made this often, and the median counts
NO_LIMIT = 1e6  # seconds; a process cannot be awaited for much longer


@dataclass(frozen=True)
class RaceCase:
    file: Path
    problem: Problem | Misdp
    steps: int | str | None = None
    lipschitz: float | None = None


def cases(paths: Sequence[str], steps: Sequence[int | str], lipschitz: float | None) -> list[RaceCase]:
    """Problem files at each of the steps, and CBF and SDPA files, alone or in folders. By default, two examples."""
    files = [(EXAMPLES / "bin.toml", PAPER_LIPSCHITZ), (EXAMPLES / "tolerance.toml", 1.0)] * (not paths)
    given: list[tuple[Path, float | None]] = [
        (file, constant if lipschitz is None else lipschitz) for file, constant in files
    ]
    for path in map(Path, paths):
        if not (inside := sorted(filter(format_of, path.iterdir())) if path.is_dir() else [path]):
            raise InputError(f"{path} holds no .cbf or .dat-s file")
        given += [(file, lipschitz) for file in inside]
    found = []
    for file, constant in given:
        found += (
            [RaceCase(file, read_misdp(file))]
            if format_of(file)
            else [RaceCase(file, read_problem(file), n, constant) for n in steps]
        )
    return found


def race(case: RaceCase, base: Settings, peer: ScipSdp | None, store: RunStore) -> Iterator[Row]:
    """Our row, then one for each of the peer's modes and forms. Those that the store has are not run again.

    On a box problem, a later one of the peer's is stopped once it is slower than its best so far.
    """
    settings, boxes = base, isinstance(case.problem, Problem)
    if boxes:
        settings = dataclasses.replace(base, steps=case.steps, model="lipschitz", lipschitz=case.lipschitz)
    label = {"case": case.file.name, "steps": case.steps}
    setup = [fingerprints.of_problem(case.problem), case.steps, case.lipschitz, describe()]

    def kept(measure: Callable[[], Row], *deciding: object) -> Row:
        name = f"bench-{digest([setup, deciding])[:24]}"
        if (row := store.read(name)) is None or row["status"] == "error":
            store.write(name, row := label | measure())
        return {key: value for key, value in row.items() if key != "seal"} | label

    limit = full = min(NO_LIMIT, NO_LIMIT if base.time_limit is None else base.time_limit)
    build = fingerprints.of_boxdro()
    ours = kept(partial(_ours, case, settings), build, base.backend, full)
    yield ours
    for formulation, mode in itertools.product(FORMULATIONS if boxes else [None], MODES if peer else ()):
        assert peer is not None
        measure = partial(_theirs, case, settings, peer, (mode, formulation), limit)
        row = kept(measure, peer.version, peer.fingerprint, mode, formulation, limit, build if boxes else None)
        judge = partial(
            contradicts, sense=case.problem.sense, tolerance=SCIP_SDP, size=max(unit(case.problem), SCIP_SDP_UNIT)
        )
        row["refuted"] = judge(ours, row)
        both = {row["status"], ours["status"]} <= set(CONCLUSIVE)
        row["agrees"] = False if row["refuted"] or judge(row, ours) else True if both else None
        row["status"] = "slower" if row["status"] == "time_limit" and limit < full else row["status"]
        if boxes and row["agrees"]:
            limit = min(limit, max(row["seconds"], 1.0))
        yield row


def _ours(case: RaceCase, settings: Settings) -> Row:
    row: Row = dict.fromkeys(("status", "objective", "bound", "nodes", "backend", "seconds"))
    try:
        results = [solve(case.problem, settings)]
        while results[0].seconds < QUICK and len(results) < REPEATS and results[-1].status != "interrupted":
            results.append(solve(case.problem, settings))
    except Exception as error:
        return row | {"solver": "boxdro", "status": "error", "message": described(error)}
    if results[-1].status == "interrupted":
        raise KeyboardInterrupt
    row = {key: getattr(results[0], key) for key in row}
    return row | {"solver": "boxdro", "seconds": statistics.median(result.seconds for result in results)}


def _theirs(case: RaceCase, settings: Settings, peer: ScipSdp, how: tuple[str, str | None], seconds: float) -> Row:
    (mode, formulation), file = how, case.file
    row: Row = {"solver": "SCIP-SDP", "mode": mode, "formulation": formulation}
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(case.problem, Problem) and formulation:
            try:
                write_misdp(*explicit_model(case.problem, settings, formulation), file := Path(folder, "model.cbf"))
            except InputError as error:
                nothing = dict.fromkeys(("objective", "bound", "nodes", "seconds"))
                return row | nothing | {"status": "error", "message": described(error)}
        elif (
            isinstance(misdp := case.problem, Misdp)
            and misdp.cones.second_order
            and misdp.cones.rows == misdp.cones.symmetric
        ):
            write_misdp(without_second_order(misdp), "", file := Path(folder, "model.cbf"))
        return row | peer.solve(file, mode, seconds)
