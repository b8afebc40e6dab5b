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
_INFINITY = 1e20  # as SCIP prints it
_STATUSES = {
    "optimal solution found": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "time limit reached": "time_limit",
}
_STATUS_LINE = re.compile(r"^SCIP Status\s*:.*\[(.*)\]", re.MULTILINE)
_VERSION_LINE = re.compile(
    r"^(SCIP version \S+)|^  ((?:SCIP-SDP|DSDP|SDPA|MOSEK|SoPlex)(?: [\d.]+)?)", re.MULTILINE | re.IGNORECASE
)


def _number(label: str, log: str) -> float | None:
    """The number after a label in the log. None if there is none, or it is infinite."""
    match = re.search(rf"^{re.escape(label)}\s*: *([-+]?[\d.]+(?:e[-+]?\d+)?)", log, re.MULTILINE)
    if not match:
        return None
    value = float(match[1])
    return value if abs(value) < _INFINITY else None


def _version(banner: str) -> str:
    """The versions of SCIP and of the solvers that it was built with."""
    names = ["".join(groups) for groups in _VERSION_LINE.findall(banner)]
    if not names:
        return "unknown version"
    return ", ".join(dict.fromkeys(names)).replace(" version", "")


def _plain_name(file: Path) -> str:
    """A name to copy the file to, since SCIP splits its arguments again and picks a reader by the ending."""
    name = "model.cbf" if format_of(file) == "cbf" else "model.dat-s"
    if file.suffix.lower() == ".gz":
        name += ".gz"
    return name


def _settings_text(mode: str, seconds: float) -> str:
    return (
        f"misc/solvesdps = {MODES[mode]}\n"
        f"limits/time = {seconds}\n"
        "timing/clocktype = 2\n"
        "lp/threads = 1\n"
        "relaxing/SDP/sdpsolverthreads = 1\n"
    )


def _status(log: str, exit_code: int | None) -> str:
    """How a run ended, in our words. Raises KeyboardInterrupt if it was by Ctrl-C."""
    match = _STATUS_LINE.search(log)
    reported = match[1] if match else None
    if exit_code == -signal.SIGINT or reported == "user interrupt":
        raise KeyboardInterrupt

    if reported is None and "error reading file" in log:
        return "unreadable"
    if exit_code is None:
        return "time_limit"
    if exit_code != 0 or reported is None:
        return "crashed"
    return _STATUSES.get(reported, "failed")


class ScipSdp:
    """SCIP-SDP's program. `version` is for the reader of a table, and `fingerprint` tells its builds apart."""

    def __init__(self, path: str) -> None:
        binary = shutil.which(path)
        if binary is None:
            raise InputError(f"scipsdp: {path} is not a program that can be run")
        self._binary = str(Path(binary).absolute())

        file_status = os.stat(binary)
        self.fingerprint = [self._binary, file_status.st_size, file_status.st_mtime_ns]
        banner, _ = self._call(["-c", "quit"], folder=None, timeout=GRACE)
        self.version = _version(banner)

    def solve(self, file: Path, mode: str, seconds: float) -> Row:
        """A crash, a time-out or a refused file is a status. The time is SCIP's own, without reading the file."""
        with tempfile.TemporaryDirectory() as folder:
            name = _plain_name(file)
            shutil.copyfile(file, Path(folder, name))
            Path(folder, "run.set").write_text(_settings_text(mode, seconds))
            log, exit_code = self._call(["-s", "run.set", "-f", name], folder, timeout=seconds + GRACE)

        status = _status(log, exit_code)
        row: Row = {"status": status, "objective": None, "bound": None}
        if status in ("optimal", "time_limit"):
            row["objective"] = _number("Primal Bound", log)
            row["bound"] = _number("Dual Bound", log)

        nodes = _number("Solving Nodes", log)
        row["nodes"] = None if nodes is None else int(nodes)
        row["seconds"] = seconds if exit_code is None else _number("Solving Time (sec)", log)
        return row

    def _call(self, arguments: list[str], folder: str | None, timeout: float) -> tuple[str, int | None]:
        """The output and the exit code, which is None if it had to be killed."""
        try:
            process = subprocess.run(
                [self._binary, *arguments],
                cwd=folder,
                env=os.environ | ONE_THREAD,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return "", None
        except OSError as error:
            raise InputError(f"scipsdp: cannot run {self._binary}: {error.strerror}") from None
        return process.stdout.decode(errors="replace"), process.returncode
