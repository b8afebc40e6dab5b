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
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
PAPER_LIPSCHITZ = 6.341872  # what the paper's example derives for bin.toml


def example(name: str) -> Problem:
    return read_problem(EXAMPLES / f"{name}.toml")


def _processor() -> str:
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.is_file():
        match = re.search(r"model name\s*: (.*)", cpu_info.read_text())
        if match:
            return match[1]
    return platform.processor() or platform.machine()


def describe(backend: str | None = None) -> str:
    """The versions and the hardware, in one line. MOSEK is named only if it is the back end."""
    libraries = ["clarabel", "highspy", "numba", "numpy"]
    if backend == "mosek":
        libraries.insert(0, "mosek")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    hardware = f"{_processor()}, {os.cpu_count()} cores, {platform.system()}"
    return f"boxdro {__version__} (Python {platform.python_version()}, {versions}) on {hardware}; one thread"
