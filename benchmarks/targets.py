"""The project's own speed targets, each run as a whole process, and how work grows with the lattice."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

from boxdro.benchmarks.machine import EXAMPLES, PAPER_LIPSCHITZ, example
from boxdro.benchmarks.tables import Row, rounded
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.errors import InputError

_LIPSCHITZ = f"--model lipschitz --lipschitz {PAPER_LIPSCHITZ}"
# The example, the flags, and the most seconds, SDP solves and megabytes.
TARGETS = (
    ("bin", "--steps 10000", 1, None, 500),
    ("bin", "--steps 1000000", 0.5, 500, 1000),
    ("bin", f"--steps 100 {_LIPSCHITZ}", 1, None, 500),
    ("bin", f"--steps 10000 {_LIPSCHITZ}", 5, None, 1000),
    ("tolerance", "--steps 1000", 10, None, 500),
    ("tolerance", "--steps 10000", 5, 5000, 1000),
    ("cube", "--steps 200", 20, 10000, 1000),
    ("tiers", "--steps 50", 60, 20000, 1000),
)
WHOLE_PROCESS = ((["--help"], 0.3), (["solve", "bin.toml", "--steps", "25"], 1.5))
GROWTH = ("bin", "tolerance", "cube", "tiers")
REPEATS = 3


def _process(arguments: list[str]) -> tuple[str, float, float]:
    """A command's output, its seconds and its peak megabytes."""
    if not hasattr(os, "wait4"):
        raise InputError("targets: measuring a process's memory needs Linux or macOS")
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "boxdro", *arguments], cwd=EXAMPLES, stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout is not None
        output, usage = child.stdout.read(), os.wait4(child.pid, 0)[2]
    return output, time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def targets(backend: str) -> Iterator[Row]:
    """Times are the median of REPEATS runs."""
    for name, flags, seconds, solves, megabytes in TARGETS:
        command = ["solve", f"{name}.toml", *flags.split()]
        runs = [_process([*command, "--backend", backend, "--json", "--quiet"]) for _ in range(REPEATS)]
        if not all(output for output, _, _ in runs):
            raise InputError(f"targets: boxdro {' '.join(command)} gave no result")
        result, peak = sorted(((json.loads(out), peak) for out, _, peak in runs), key=lambda run: run[0]["seconds"])[
            REPEATS // 2
        ]
        met = result["status"] == "optimal" and result["seconds"] < seconds and peak < megabytes
        row: dict[str, Any] = {
            "command": " ".join(command),
            **{key: result[key] for key in ("objective", "nodes", "sdp_solves")},
        }
        goal = f"{seconds} s" + f", {solves} solves" * bool(solves)
        met = met and result["sdp_solves"] <= (solves or result["sdp_solves"])
        yield row | {"seconds": rounded(result["seconds"]), "megabytes": round(peak), "target": goal, "met": met}
    for command, limit in WHOLE_PROCESS:
        taken = sorted(_process(command)[1] for _ in range(REPEATS))[REPEATS // 2]
        yield {
            "command": " ".join(command) + " (whole process)",
            "seconds": rounded(taken),
            "target": f"{limit} s",
            "met": taken < limit,
        }


def growth(backend: str, time_limit: float | None) -> Iterator[Row]:
    for name in GROWTH:
        for steps in (10, 30, 100, 300, 1000, 3000, 10**4, 30000, 10**5, 300000, 10**6):
            result = solve(example(name), Settings(steps=steps, backend=backend, time_limit=time_limit))
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if result.status != "optimal":
                break
            yield {
                "case": name,
                "steps": steps,
                **{key: getattr(result, key) for key in ("objective", "nodes", "sdp_solves", "seconds", "backend")},
            }
