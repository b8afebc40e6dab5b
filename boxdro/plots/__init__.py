"""Pictures of results, searches, sweeps and benchmarks."""

from __future__ import annotations

import functools
from pathlib import Path

from matplotlib.figure import Figure

from boxdro.benchmarks.sweep.folder import Sweep
from boxdro.bnb.plugins.trace import Tree
from boxdro.bnb.result import Result
from boxdro.plots import paper, result, search, sweep
from boxdro.plots.style import drawn
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike

_TRACE_START = b'{"node": '


def _load(path: Path) -> Result | Tree | Sweep:
    if path.is_dir():
        return Sweep(path)
    try:
        with open(path, "rb") as file:
            start = file.read(len(_TRACE_START))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None

    if start == _TRACE_START or path.suffix == ".jsonl":
        return Tree.load(path)
    return Result.load(path)


def draw(subject: Result | Tree | Sweep | PathLike, output: PathLike | None, *, edges: bool = False) -> Figure:
    if not isinstance(subject, Result | Tree | Sweep):
        subject = _load(Path(subject))
    if edges and not isinstance(subject, Sweep):
        raise InputError("edges: applies to a sweep, whose runs have edges to compare")
    if isinstance(subject, Result):
        return drawn(result.draw, subject, output)
    if isinstance(subject, Tree):
        return drawn(search.draw, subject, output)
    return drawn(functools.partial(sweep.draw, edges=edges), subject, output)


def draw_paper(output: PathLike) -> Figure:
    return drawn(paper.draw, paper.STEPS, output)
