"""Runs SCIP-SDP on a file and reads its log."""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from boxdro.benchmarks.machine import ONE_THREAD
from boxdro.benchmarks.tables import Row
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of

MODES = {"LP": 0, "SDP": 1}  # the values of misc/solvesdps
GRACE = 10  # seconds past its own limit before it is killed
_STATUSES = {
    "optimal solution found": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "time limit reached": "time_limit",
}


def _number(label: str, log: str) -> float | None:
    found = re.search(rf"^{re.escape(label)}\s*: *([-+]?[\d.]+(?:e[-+]?\d+)?)", log, re.MULTILINE)
    return float(found[1]) if found and abs(float(found[1])) < 1e20 else None


class ScipSdp:
    def __init__(self, path: str) -> None:
        if (binary := shutil.which(path)) is None:
            raise InputError(f"scipsdp: {path} is not a program that can be run")
        self._binary = str(Path(binary).absolute())
        program = os.stat(binary)
        self.fingerprint = [self._binary, program.st_size, program.st_mtime_ns]  # of its build
        banner = self._call(["-c", "quit"], None, GRACE)[0]
        names = re.findall(
            r"^(SCIP version \S+)|^  ((?:SCIP-SDP|DSDP|SDPA|MOSEK|SoPlex)(?: [\d.]+)?)",
            banner,
            re.MULTILINE | re.IGNORECASE,
        )
        self.version = ", ".join(dict.fromkeys(map("".join, names))).replace(" version", "") or "unknown version"

    def solve(self, file: Path, mode: str, seconds: float) -> Row:
        """A crash, a time-out or a refused file is a status. The time is SCIP's own, without reading the file."""
        with tempfile.TemporaryDirectory() as folder:
            # Under a plain name, since SCIP splits its arguments again and picks a reader by the ending.
            name = "model" + (".cbf" if format_of(file) == "cbf" else ".dat-s") + ".gz" * (file.suffix.lower() == ".gz")
            shutil.copyfile(file, Path(folder, name))
            settings = [
                f"misc/solvesdps = {MODES[mode]}",
                f"limits/time = {seconds}",
                "timing/clocktype = 2",
                "lp/threads = 1",
            ]
            Path(folder, "run.set").write_text("\n".join([*settings, "relaxing/SDP/sdpsolverthreads = 1", ""]))
            log, code = self._call(["-s", "run.set", "-f", name], folder, seconds + GRACE)
        claim = re.search(r"^SCIP Status\s*:.*\[(.*)\]", log, re.MULTILINE)
        status = "time_limit" if code is None else "crashed" if code or not claim else _STATUSES.get(claim[1], "failed")
        status = "unreadable" if not claim and "error reading file" in log else status
        nodes, known = _number("Solving Nodes", log), status in ("optimal", "time_limit")
        if code == -signal.SIGINT or (claim and claim[1] == "user interrupt"):
            raise KeyboardInterrupt
        return {
            "status": status,
            "objective": _number("Primal Bound", log) if known else None,
            "bound": _number("Dual Bound", log) if known else None,
            "nodes": None if nodes is None else int(nodes),
            "seconds": seconds if code is None else _number("Solving Time (sec)", log),
        }

    def _call(self, arguments: list[str], folder: str | None, seconds: float) -> tuple[str, int | None]:
        """The output and the exit code, which is None if it had to be killed."""
        try:
            done = subprocess.run(
                [self._binary, *arguments],
                cwd=folder,
                env=os.environ | ONE_THREAD,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            return "", None
        except OSError as error:
            raise InputError(f"scipsdp: cannot run {self._binary}: {error.strerror}") from None
        return done.stdout.decode(errors="replace"), done.returncode
