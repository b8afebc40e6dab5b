"""boxdro against SCIP-SDP, on the same models in one run."""

from __future__ import annotations

import dataclasses
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from boxdro.benchmarks.compare import contradicts
from boxdro.benchmarks.machine import EXAMPLES, PAPER_LIPSCHITZ
from boxdro.benchmarks.scipsdp import MODES, ScipSdp
from boxdro.benchmarks.tables import Row, rounded, shifted_geometric_mean
from boxdro.bnb.box.export import explicit_model
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.errors import InputError
from boxdro.problems.explicit import FORMULATIONS
from boxdro.problems.formats import format_of, read_misdp, write_misdp
from boxdro.problems.misdp import Misdp
from boxdro.problems.problem import Problem
from boxdro.problems.problem_file import read_problem

COLUMNS = (
    "case",
    "steps",
    "solver",
    "mode",
    "formulation",
    "status",
    "objective",
    "bound",
    "nodes",
    "seconds",
    "agrees",
)
AGREEMENT = 1e-4  # SCIP-SDP's own tolerances are 1e-5
CLOCK = 0.01  # the least time that SCIP reports


@dataclass(frozen=True)
class Case:
    file: Path
    problem: Problem | Misdp
    steps: int | str | None = None
    lipschitz: float | None = None


def cases(paths: Sequence[str], steps: Sequence[int | str], lipschitz: float | None) -> list[Case]:
    """Problem files at each of the steps, and CBF and SDPA files, alone or in folders. By default, two examples."""
    files = [(EXAMPLES / "bin.toml", PAPER_LIPSCHITZ), (EXAMPLES / "tolerance.toml", 1.0)] * (not paths)
    given: list[tuple[Path, float | None]] = [
        (file, constant if lipschitz is None else lipschitz) for file, constant in files
    ]
    for path in map(Path, paths):
        if not (inside := sorted(filter(format_of, path.iterdir())) if path.is_dir() else [path]):
            raise InputError(f"{path} holds no .cbf or .dat-s file")
        given += [(file, lipschitz) for file in inside]
    found = []
    for file, constant in given:
        found += (
            [Case(file, read_misdp(file))]
            if format_of(file)
            else [Case(file, read_problem(file), n, constant) for n in steps]
        )
    return found


def race(case: Case, base: Settings, peer: ScipSdp | None) -> Iterator[Row]:
    """Our row, then one for each of the peer's modes and forms.

    On a box problem, a later one of those is stopped once it is slower than the peer's best so far.
    """
    settings, boxes = base, isinstance(case.problem, Problem)
    if boxes:
        settings = dataclasses.replace(base, steps=case.steps, model="lipschitz", lipschitz=case.lipschitz)
    results = [solve(case.problem, settings)]
    results += [solve(case.problem, settings) for _ in range(4 if results[0].seconds < 0.5 else 0)]
    if any(result.status == "interrupted" for result in results):
        raise KeyboardInterrupt
    ours = {key: getattr(results[0], key) for key in ("status", "objective", "bound", "nodes", "backend")}
    label = {"case": case.file.name, "steps": case.steps}
    yield label | ours | {"solver": "boxdro", "seconds": statistics.median(result.seconds for result in results)}
    limit = full = base.time_limit or 1e9
    with tempfile.TemporaryDirectory() as folder:
        for formulation in () if peer is None else FORMULATIONS if boxes else (None,):
            file = case.file
            if isinstance(case.problem, Problem) and formulation:
                write_misdp(*explicit_model(case.problem, settings, formulation), file := Path(folder, "model.cbf"))
            for mode in MODES if peer else ():
                assert peer is not None
                row, sense = peer.solve(file, mode, limit), case.problem.sense
                wrong = contradicts(row, ours, sense, AGREEMENT) or contradicts(ours, row, sense, AGREEMENT)
                row["agrees"] = False if wrong else True if {row["status"], ours["status"]} <= set(CONCLUSIVE) else None
                row["status"] = "slower" if row["status"] == "time_limit" and limit < full else row["status"]
                if boxes and row["agrees"]:
                    limit = min(limit, max(row["seconds"], 1.0))
                yield label | row | {"solver": "SCIP-SDP", "mode": mode, "formulation": formulation}


def _by_case(runs: Sequence[Row]) -> Iterator[tuple[Row, list[Row]]]:
    starts = [index for index, run in enumerate(runs) if run["solver"] == "boxdro"]
    for start, end in zip(starts, [*starts[1:], len(runs)], strict=True):
        yield runs[start], list(runs[start + 1 : end])


def summarise(runs: Sequence[Row]) -> list[Row]:
    """For each case, our run beside the peer's fastest right one. `ratio` is its time over ours."""
    summary = []
    for ours, theirs in _by_case(runs):
        row = {key: ours[key] for key in ("case", "steps", "status", "objective")} | {
            "boxdro_seconds": rounded(ours["seconds"])
        }
        if right := [run for run in theirs if run["status"] in CONCLUSIVE and run["agrees"] is not False]:
            best = min(right, key=lambda run: run["seconds"])
            row |= {
                "scipsdp_seconds": best["seconds"],
                "scipsdp_best": " ".join(filter(None, (best["mode"], best["formulation"]))),
            }
            row["ratio"] = (
                rounded(max(best["seconds"], CLOCK) / ours["seconds"]) if ours["status"] in CONCLUSIVE else None
            )
        elif theirs:
            outcomes = dict.fromkeys("disagrees" if run["agrees"] is False else run["status"] for run in theirs)
            row |= {"scipsdp_seconds": None, "scipsdp_best": ", ".join(outcomes), "ratio": None}
        summary.append(row)
    return summary


def means(runs: Sequence[Row]) -> list[str]:
    """Over the CBF and SDPA files that both solve, for each of the peer's modes."""
    lines = []
    for mode in MODES:
        pairs = [
            (ours, run)
            for ours, theirs in _by_case(runs)
            for run in theirs
            if run["mode"] == mode and not run["formulation"]
        ]
        if both := [pair for pair in pairs if pair[1]["agrees"]]:
            ours, theirs = (shifted_geometric_mean([pair[side]["seconds"] for pair in both], 1.0) for side in (0, 1))
            lines.append(
                f"On the {len(both)} of {len(pairs)} files that both solve, the geometric mean shifted by 1 s is "
                f"{ours:.3g} s for boxdro and {theirs:.3g} s for SCIP-SDP in {mode} mode."
            )
    return lines


def disagreements(runs: Sequence[Row]) -> list[str]:
    """The `simplified` form is a different model, so its optimum may differ."""
    return [
        f"{ours['case']}: boxdro ends {ours['status']} at {ours['objective']}, but SCIP-SDP in {run['mode']} mode ends "
        f"{run['status']} at {run['objective']}"
        for ours, theirs in _by_case(runs)
        for run in theirs
        if run["agrees"] is False and run["formulation"] != "simplified"
    ]
