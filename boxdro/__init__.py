"""Distributionally robust optimization over boxes, and general MISDPs, by branch-and-bound.

The names in `__all__` are the public API. Submodules are not, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from boxdro.adapters.cvxpy_solver import CvxpySolver
    from boxdro.api import compare, evaluate, export, load, plot, solve, sweep, verify
    from boxdro.benchmarks.families import instance
    from boxdro.benchmarks.sweep.folder import Sweep
    from boxdro.bnb.box.branching.view import BoxView
    from boxdro.bnb.branching.decisions import (
        Cell,
        Centre,
        Difference,
        Disjunction,
        Jump,
        Peak,
        Restrict,
        Split,
    )
    from boxdro.bnb.misdp.branching.view import MisdpView
    from boxdro.bnb.plugins.events import Event
    from boxdro.bnb.plugins.trace import Tree
    from boxdro.bnb.protocols import OpenNode
    from boxdro.bnb.result import Result
    from boxdro.branching_env import BranchingEnv
    from boxdro.problems.box.ambiguity import Ambiguity, Confidence
    from boxdro.problems.box.boxes import Box
    from boxdro.problems.box.estimation.chromatograms import chromatogram
    from boxdro.problems.box.problem import Problem
    from boxdro.problems.errors import InputError, PluginError
    from boxdro.problems.misdp.from_arrays import misdp
    from boxdro.problems.version import __version__ as __version__

__all__ = [
    "Ambiguity",
    "Box",
    "BoxView",
    "BranchingEnv",
    "Cell",
    "Centre",
    "Confidence",
    "CvxpySolver",
    "Difference",
    "Disjunction",
    "Event",
    "InputError",
    "Jump",
    "MisdpView",
    "OpenNode",
    "Peak",
    "PluginError",
    "Problem",
    "Restrict",
    "Result",
    "Split",
    "Sweep",
    "Tree",
    "chromatogram",
    "compare",
    "evaluate",
    "export",
    "instance",
    "load",
    "misdp",
    "plot",
    "solve",
    "sweep",
    "verify",
]

# The module of each name. It is imported on first use, so that `boxdro --help` loads no NumPy.
_NAMES_BY_MODULE = {
    "adapters.optional": ["CvxpySolver"],
    "api": ["compare", "evaluate", "export", "load", "plot", "solve", "sweep", "verify"],
    "benchmarks.families": ["instance"],
    "benchmarks.sweep.folder": ["Sweep"],
    "bnb.box.branching.view": ["BoxView"],
    "bnb.branching.decisions": [
        "Cell",
        "Centre",
        "Difference",
        "Disjunction",
        "Jump",
        "Peak",
        "Restrict",
        "Split",
    ],
    "bnb.misdp.branching.view": ["MisdpView"],
    "bnb.plugins.events": ["Event"],
    "bnb.plugins.trace": ["Tree"],
    "bnb.protocols": ["OpenNode"],
    "bnb.result": ["Result"],
    "branching_env": ["BranchingEnv"],
    "problems.box.ambiguity": ["Ambiguity", "Confidence"],
    "problems.box.boxes": ["Box"],
    "problems.box.estimation.chromatograms": ["chromatogram"],
    "problems.box.problem": ["Problem"],
    "problems.errors": ["InputError", "PluginError"],
    "problems.misdp.from_arrays": ["misdp"],
    "problems.version": ["__version__"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module_name, names in _NAMES_BY_MODULE.items():
            if name in names:
                module = importlib.import_module(f"boxdro.{module_name}")
                value = getattr(module, name)
                globals()[name] = value
                return value
        raise AttributeError(f"module 'boxdro' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
