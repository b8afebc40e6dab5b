"""boxdro against SCIP-SDP, the peer, on the same models in one run."""

from __future__ import annotations

import dataclasses
import itertools
import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from boxdro.benchmarks.agreement import contradicts, objective_unit
from boxdro.benchmarks.machine import EXAMPLES, PAPER_LIPSCHITZ, describe
from boxdro.benchmarks.race.scipsdp import MODES, ScipSdp
from boxdro.benchmarks.runs import fingerprints
from boxdro.benchmarks.runs.dispatch import error_line
from boxdro.benchmarks.runs.store import RunStore, digest, without_seal
from boxdro.benchmarks.tables import Row
from boxdro.benchmarks.tolerances import SCIP_SDP, SCIP_SDP_UNIT
from boxdro.bnb.box.export import explicit_model
from boxdro.bnb.result import CONCLUSIVE, Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.box.explicit_checks import FORMULATIONS
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of, read_misdp, write_misdp
from boxdro.problems.formats.writers import without_second_order
from boxdro.problems.input.problem_file import read_problem
from boxdro.problems.misdp.model import Misdp

OUTCOME_COLUMNS = ("case", "steps", "solver", "mode", "formulation", "status")
COLUMNS = (*OUTCOME_COLUMNS, "objective", "bound", "nodes", "seconds", "agrees")
QUICK_SECONDS = 0.5  # a run of ours that takes less is repeated, and the median time counts
REPEATS = 5
NO_LIMIT = 1e6  # seconds; a process cannot be awaited for much longer

_DEFAULT_EXAMPLES = {"bin.toml": PAPER_LIPSCHITZ, "tolerance.toml": 1.0}  # with their Lipschitz constants
_OUR_KEYS = ("status", "objective", "bound", "nodes", "backend", "seconds")


@dataclass(frozen=True)
class RaceCase:
    """A general MISDP, or a box problem with the lattice and the constant of its `lipschitz` model."""

    file: Path
    problem: Problem | Misdp
    steps: int | str | None = None
    lipschitz: float | None = None

    def settings(self, base: Settings) -> Settings:
        if isinstance(self.problem, Misdp):
            return base
        return dataclasses.replace(base, steps=self.steps, model="lipschitz", lipschitz=self.lipschitz)

    def contradicts(self, first: Row, second: Row) -> bool:
        """Whether the first run has found what the second claims not to exist, beyond the peer's tolerance."""
        unit = max(objective_unit(self.problem), SCIP_SDP_UNIT)
        return contradicts(first, second, self.problem.sense, SCIP_SDP, unit)


def _files_at(path: Path) -> list[Path]:
    """A folder's CBF and SDPA files. Any other path stands for itself."""
    if not path.is_dir():
        return [path]
    files = sorted(filter(format_of, path.iterdir()))
    if not files:
        raise InputError(f"{path} holds no .cbf or .dat-s file")
    return files


def _cases_of_file(file: Path, steps: Sequence[int | str], lipschitz: float | None) -> list[RaceCase]:
    if format_of(file):
        return [RaceCase(file, read_misdp(file))]
    return [RaceCase(file, read_problem(file), count, lipschitz) for count in steps]


def race_cases(paths: Sequence[str], steps: Sequence[int | str], lipschitz: float | None) -> list[RaceCase]:
    """Problem files at each of the steps, and CBF and SDPA files, alone or in folders. By default, two examples."""
    cases = []
    if not paths:
        for name, own_constant in _DEFAULT_EXAMPLES.items():
            constant = own_constant if lipschitz is None else lipschitz
            cases += _cases_of_file(EXAMPLES / name, steps, constant)
        return cases

    files = []
    for path in paths:
        files += _files_at(Path(path))
    for file in files:
        cases += _cases_of_file(file, steps, lipschitz)
    return cases


class _CaseRows:
    """The rows of one case in a store."""

    def __init__(self, case: RaceCase, store: RunStore) -> None:
        self._store = store
        self._labels = {"case": case.file.name, "steps": case.steps}
        self._setup = [fingerprints.of_problem(case.problem), case.steps, case.lipschitz, describe()]

    def read_or_measure(self, key: Sequence[object], measure: Callable[[], Row]) -> Row:
        """The stored row, unless it is missing or an error. `key` is all that decides it, besides the case."""
        checksum = digest([self._setup, key])
        name = f"bench-{checksum[:24]}"
        row = self._store.read(name)
        if row is None or row["status"] == "error":
            row = self._labels | measure()
            self._store.write(name, row)
        return without_seal(row) | self._labels


def race(case: RaceCase, base: Settings, peer: ScipSdp | None, store: RunStore) -> Iterator[Row]:
    """Our row, then one for each of the peer's modes and forms. Those that the store has are not run again.

    On a box problem, a later one of the peer's is stopped once it is slower than its best so far.
    """
    is_box_problem = isinstance(case.problem, Problem)
    settings = case.settings(base)
    full_limit = NO_LIMIT if base.time_limit is None else min(NO_LIMIT, base.time_limit)

    rows = _CaseRows(case, store)
    build = fingerprints.of_boxdro()
    ours = rows.read_or_measure([build, base.backend, full_limit], partial(_run_boxdro, case, settings))
    yield ours
    if peer is None:
        return

    formulations = FORMULATIONS if is_box_problem else [None]
    model_writer = build if is_box_problem else None  # our code writes the model that the peer gets
    limit = full_limit
    for formulation, mode in itertools.product(formulations, MODES):
        key = [peer.version, peer.fingerprint, mode, formulation, limit, model_writer]
        measure = partial(_run_peer, case, settings, peer, mode, formulation, limit)
        theirs = rows.read_or_measure(key, measure)
        theirs |= _agreement(ours, theirs, case)

        if theirs["status"] == "time_limit" and limit < full_limit:
            theirs["status"] = "slower"
        if is_box_problem and theirs["agrees"]:
            limit = min(limit, max(theirs["seconds"], 1.0))
        yield theirs


def _agreement(ours: Row, theirs: Row, case: RaceCase) -> Row:
    """Two columns of the peer's row.

    `refuted` is whether what we found contradicts its claim. `agrees` is False if either side contradicts the other,
    and otherwise None unless both are conclusive.
    """
    refuted = case.contradicts(ours, theirs)
    if refuted or case.contradicts(theirs, ours):
        agrees = False
    elif ours["status"] in CONCLUSIVE and theirs["status"] in CONCLUSIVE:
        agrees = True
    else:
        agrees = None
    return {"refuted": refuted, "agrees": agrees}


def _repeated_solves(case: RaceCase, settings: Settings) -> list[Result]:
    first = solve(case.problem, settings)
    results = [first]
    if first.seconds < QUICK_SECONDS:
        while len(results) < REPEATS and results[-1].status != "interrupted":
            results.append(solve(case.problem, settings))
    return results


def _run_boxdro(case: RaceCase, settings: Settings) -> Row:
    try:
        results = _repeated_solves(case, settings)
    except Exception as error:
        blank: Row = dict.fromkeys(_OUR_KEYS)
        return blank | {"solver": "boxdro", "status": "error", "message": error_line(error)}
    if results[-1].status == "interrupted":
        raise KeyboardInterrupt

    row = {key: getattr(results[0], key) for key in _OUR_KEYS}
    row["solver"] = "boxdro"
    row["seconds"] = statistics.median(result.seconds for result in results)
    return row


def _needs_rewriting(misdp: Misdp) -> bool:
    """Whether it has second-order cones, and no other cone that would keep the peer from reading it."""
    cones = misdp.cones
    return bool(cones.second_order) and cones.rows == cones.symmetric


def peer_file(case: RaceCase, settings: Settings, formulation: str | None, spare_path: Path) -> Path:
    """The file that the peer gets: the case's own, or else a CBF file that is written to `spare_path`."""
    problem = case.problem
    if isinstance(problem, Problem) and formulation:
        model, comment = explicit_model(problem, settings, formulation)
        write_misdp(model, comment, spare_path)
        return spare_path
    if isinstance(problem, Misdp) and _needs_rewriting(problem):
        write_misdp(without_second_order(problem), "", spare_path)
        return spare_path
    return case.file


def _run_peer(
    case: RaceCase, settings: Settings, peer: ScipSdp, mode: str, formulation: str | None, time_limit: float
) -> Row:
    row: Row = {"solver": "SCIP-SDP", "mode": mode, "formulation": formulation}
    with tempfile.TemporaryDirectory() as folder:
        try:
            file = peer_file(case, settings, formulation, Path(folder, "model.cbf"))
        except InputError as error:
            blank = dict.fromkeys(("objective", "bound", "nodes", "seconds"))
            return row | blank | {"status": "error", "message": error_line(error)}
        return row | peer.solve(file, mode, time_limit)
