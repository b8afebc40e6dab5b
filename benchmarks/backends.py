"""Times the back ends on the SDPs that solving some files gives: `python -m boxdro.benchmarks.backends FILE...`.

MOSEK's column is only the preparation of its model, which needs no licence.
"""

from __future__ import annotations

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Sequence
from unittest import mock

from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.box.problem import Problem
from boxdro.problems.conic import ConicProgram
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of, read_misdp
from boxdro.problems.input.problem_file import read_problem
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.mosek import MosekBackend
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.capacity import GIGABYTE
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.conic.tolerances import ACCURACY

_MAX_PROGRAMS = 200  # that are taken from one file
_MAX_NODES = 200  # of the search that gives them
_MAX_SECONDS = 3.0  # for that search, and for timing each back end

_TimedCall = Callable[[ConicProgram], object]


def programs_of(problem: Problem | Misdp) -> list[ConicProgram]:
    """The first SDPs of a solve."""
    settings = Settings(backend="schur", node_limit=_MAX_NODES, time_limit=_MAX_SECONDS)
    with mock.patch.object(ConicSolver, "attempts", autospec=True, side_effect=ConicSolver.attempts) as attempts:
        solve(problem, settings)
    calls = attempts.call_args_list[:_MAX_PROGRAMS]
    return [call.args[1] for call in calls]


def _milliseconds(call: _TimedCall, programs: Sequence[ConicProgram]) -> list[float]:
    """The time for each program, until `_MAX_SECONDS` are spent."""
    call(programs[0])  # loads the library

    times: list[float] = []
    for program in programs:
        if sum(times) >= 1e3 * _MAX_SECONDS:
            break
        start = time.perf_counter()
        call(program)
        seconds = time.perf_counter() - start
        times.append(1e3 * seconds)
    return times


def _fits_clarabel(program: ConicProgram) -> bool:
    return ClarabelBackend().estimate_resources(program).memory < GIGABYTE


def timings(programs: Sequence[ConicProgram]) -> dict[str, float]:
    """The mean milliseconds for each back end, over the programs that all of them had time for."""
    with contextlib.closing(MosekBackend()) as mosek:
        calls: dict[str, _TimedCall] = {"schur": SchurBackend().solve}
        if all(map(_fits_clarabel, programs)):
            calls["clarabel"] = ClarabelBackend().solve
        if importlib.util.find_spec("mosek"):
            calls["mosek model"] = lambda program: mosek.model_for(program).configure(ACCURACY, 0, _MAX_SECONDS)
        times = {name: _milliseconds(call, programs) for name, call in calls.items()}

    count = min(map(len, times.values()))
    return {name: sum(values[:count]) / count for name, values in times.items()}


def main(paths: Sequence[str]) -> None:
    for path in paths:
        try:
            problem = read_misdp(path) if format_of(path) else read_problem(path)
            programs = programs_of(problem)
        except InputError as error:
            sys.exit(str(error))

        parts = [f"{path}: {len(programs)} SDPs"]
        if programs:
            for name, milliseconds in timings(programs).items():
                parts.append(f"{name} {milliseconds:.3g} ms")
        print(", ".join(parts))


if __name__ == "__main__":
    main(sys.argv[1:])
