"""Pictures of results, searches, sweeps and benchmarks."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from boxdro.benchmarks.sweep.folder import Sweep
from boxdro.bnb.plugins.trace import Tree
from boxdro.bnb.result import Result
from boxdro.plots import paper, result, search, sweep
from boxdro.plots.style import drawn
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike


def _stored(path: Path) -> Result | Tree | Sweep:
    if path.is_dir():
        return Sweep(path)
    try:
        with open(path, "rb") as file:
            is_trace = file.read(9) == b'{"node": ' or path.suffix == ".jsonl"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return Tree.load(path) if is_trace else Result.load(path)


def draw(source: Result | Tree | Sweep | PathLike, output: PathLike | None) -> Figure:
    source = source if isinstance(source, Result | Tree | Sweep) else _stored(Path(source))
    if isinstance(source, Result):
        return drawn(result.draw, source, output)
    return drawn(search.draw, source, output) if isinstance(source, Tree) else drawn(sweep.draw, source, output)


def draw_paper(output: PathLike) -> Figure:
    return drawn(paper.draw, paper.STEPS, output)
