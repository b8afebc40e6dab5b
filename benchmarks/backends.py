"""Times the back ends on the SDPs that solving some files gives: `python -m boxdro.benchmarks.backends FILE...`.

MOSEK's column is only the preparation of its model, which needs no licence.
"""

from __future__ import annotations

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.conic import ConicProgram
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of, read_misdp
from boxdro.problems.input.problem_file import read_problem
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.mosek import MosekBackend
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.capacity import GIGABYTE
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.conic.tolerances import ACCURACY

_PROGRAMS, _NODES, _SECONDS = 200, 200, 3.0  # the most that is taken of one file, and spent on one of its figures


def programs_of(problem: Any) -> list[ConicProgram]:
    """The first SDPs of a solve."""
    with mock.patch.object(ConicSolver, "attempts", autospec=True, side_effect=ConicSolver.attempts) as attempts:
        solve(problem, Settings(backend="schur", node_limit=_NODES, time_limit=_SECONDS))
    return [call.args[1] for call in attempts.call_args_list[:_PROGRAMS]]


def _milliseconds(run: Callable[[ConicProgram], object], programs: Sequence[ConicProgram]) -> list[float]:
    run(programs[0])  # loads the library
    times: list[float] = []
    for program in programs:
        if sum(times) < 1e3 * _SECONDS:
            began = time.perf_counter()
            run(program)
            times.append(1e3 * (time.perf_counter() - began))
    return times


def timings(programs: Sequence[ConicProgram]) -> dict[str, float]:
    """The mean milliseconds for each back end, over the programs that all of them had time for."""
    with contextlib.closing(MosekBackend()) as mosek:
        runs: dict[str, Callable[[ConicProgram], object]] = {"schur": SchurBackend().solve}
        if all(ClarabelBackend().estimate_resources(program).memory < GIGABYTE for program in programs):
            runs["clarabel"] = ClarabelBackend().solve
        if importlib.util.find_spec("mosek"):
            runs["mosek model"] = lambda program: mosek.model_for(program).configure(ACCURACY, 0, _SECONDS)
        times = {name: _milliseconds(run, programs) for name, run in runs.items()}
    count = min(map(len, times.values()))
    return {name: sum(values[:count]) / count for name, values in times.items()}


def main(paths: Sequence[str]) -> None:
    for path in paths:
        try:
            programs = programs_of(read_misdp(path) if format_of(path) else read_problem(path))
        except InputError as error:
            sys.exit(str(error))
        figures = [f"{name} {value:.3g} ms" for name, value in timings(programs).items()] if programs else []
        print(", ".join([f"{path}: {len(programs)} SDPs", *figures]))


if __name__ == "__main__":
    main(sys.argv[1:])
