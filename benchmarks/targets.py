"""The project's own speed targets, each run as a whole process, and how work grows with the lattice."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from boxdro.benchmarks.machine import EXAMPLES, PAPER_LIPSCHITZ, example
from boxdro.benchmarks.tables import Row, rounded
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.errors import InputError


class SpeedTarget(NamedTuple):
    """The most that solving an example with these flags may take."""

    example: str
    flags: str
    seconds: float
    megabytes: int
    sdp_solves: int | None = None


class _MeasuredProcess(NamedTuple):
    output: str
    seconds: float
    peak_megabytes: float


_LIPSCHITZ = f"--model lipschitz --lipschitz {PAPER_LIPSCHITZ}"
TARGETS = (
    SpeedTarget("bin", "--steps 10000", seconds=1, megabytes=500),
    SpeedTarget("bin", "--steps 1000000", seconds=0.5, megabytes=1000, sdp_solves=500),
    SpeedTarget("bin", f"--steps 100 {_LIPSCHITZ}", seconds=1, megabytes=500),
    SpeedTarget("bin", f"--steps 10000 {_LIPSCHITZ}", seconds=5, megabytes=1000),
    SpeedTarget("tolerance", "--steps 1000", seconds=10, megabytes=500),
    SpeedTarget("tolerance", "--steps 10000", seconds=5, megabytes=1000, sdp_solves=5000),
    SpeedTarget("cube", "--steps 200", seconds=20, megabytes=1000, sdp_solves=10000),
    SpeedTarget("tiers", "--steps 50", seconds=60, megabytes=1000, sdp_solves=20000),
)
# A command, and the most seconds from the start of its process to its end.
WHOLE_PROCESS_TARGETS = (
    (["--help"], 0.3),
    (["solve", "bin.toml", "--steps", "25"], 1.5),
)
GROWTH_EXAMPLES = ("bin", "tolerance", "cube", "tiers")
GROWTH_STEPS = (10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
REPEATS = 3


def _run_process(arguments: list[str]) -> _MeasuredProcess:
    """Runs `boxdro` in the folder of the examples."""
    if not hasattr(os, "wait4"):
        raise InputError("targets: measuring a process's memory needs Linux or macOS")

    command = [sys.executable, "-m", "boxdro", *arguments]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=EXAMPLES, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, _, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start

    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, and Linux kilobytes
    return _MeasuredProcess(output, seconds, usage.ru_maxrss / per_megabyte)


def _measure_solve(target: SpeedTarget, backend: str) -> Row:
    arguments = ["solve", f"{target.example}.toml", *target.flags.split()]
    command = " ".join(arguments)
    processes = [_run_process([*arguments, "--backend", backend, "--json", "--quiet"]) for _ in range(REPEATS)]
    if not all(process.output for process in processes):
        raise InputError(f"targets: boxdro {command} gave no result")

    processes.sort(key=lambda process: json.loads(process.output)["seconds"])
    median = processes[REPEATS // 2]
    result = json.loads(median.output)

    goal = f"{target.seconds} s"
    is_quick = result["seconds"] < target.seconds
    is_small = median.peak_megabytes < target.megabytes
    met = result["status"] == "optimal" and is_quick and is_small
    if target.sdp_solves:
        goal += f", {target.sdp_solves} solves"
        met = met and result["sdp_solves"] <= target.sdp_solves

    return {
        "command": command,
        "objective": result["objective"],
        "nodes": result["nodes"],
        "sdp_solves": result["sdp_solves"],
        "seconds": rounded(result["seconds"]),
        "megabytes": round(median.peak_megabytes),
        "target": goal,
        "met": met,
    }


def _measure_whole_process(arguments: list[str], limit: float) -> Row:
    times = sorted(_run_process(arguments).seconds for _ in range(REPEATS))
    median = times[REPEATS // 2]
    return {
        "command": " ".join(arguments) + " (whole process)",
        "seconds": rounded(median),
        "target": f"{limit} s",
        "met": median < limit,
    }


def targets(backend: str) -> Iterator[Row]:
    """A row for each target. Times are the median of REPEATS runs."""
    for target in TARGETS:
        yield _measure_solve(target, backend)
    for arguments, limit in WHOLE_PROCESS_TARGETS:
        yield _measure_whole_process(arguments, limit)


def growth(backend: str, time_limit: float | None) -> Iterator[Row]:
    """A row for each example on finer and finer lattices, until one is not solved."""
    for name in GROWTH_EXAMPLES:
        for steps in GROWTH_STEPS:
            settings = Settings(steps=steps, backend=backend, time_limit=time_limit)
            result = solve(example(name), settings)
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if result.status != "optimal":
                break
            yield {
                "case": name,
                "steps": steps,
                "objective": result.objective,
                "nodes": result.nodes,
                "sdp_solves": result.sdp_solves,
                "seconds": result.seconds,
                "backend": result.backend,
            }
