"""What a measurement was made on, and the example problems that it is made with."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from boxdro.problems.box.problem import Problem
from boxdro.problems.input.problem_file import read_problem
from boxdro.problems.version import __version__

EXAMPLES = Path(__file__).parents[1] / "examples"
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PAPER_LIPSCHITZ = 6.341872  # what the paper's example derives for bin.toml


def example(name: str) -> Problem:
    return read_problem(EXAMPLES / f"{name}.toml")


def describe(backend: str | None = None) -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.is_file() else None
    used = ["mosek"] * (backend == "mosek") + ["clarabel", "highspy", "numba", "numpy"]
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in used)
    processor = model[1] if model else platform.processor() or platform.machine()
    hardware = f"{processor}, {os.cpu_count()} cores, {platform.system()}"
    return f"boxdro {__version__} (Python {platform.python_version()}, {libraries}) on {hardware}; one thread"
