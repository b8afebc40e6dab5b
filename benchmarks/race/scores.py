"""What a race against SCIP-SDP shows: its table, its score and its disagreements."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from boxdro.benchmarks.race.scipsdp import MODES
from boxdro.benchmarks.tables import Row, rounded, shifted_geometric_mean
from boxdro.bnb.result import CONCLUSIVE

CLOCK = 0.01  # the least time that SCIP reports
SHIFT = 1.0  # seconds


def _by_case(runs: Sequence[Row]) -> Iterator[tuple[Row, list[Row]]]:
    starts = [index for index, run in enumerate(runs) if run["solver"] == "boxdro"]
    for start, end in zip(starts, [*starts[1:], len(runs)], strict=True):
        yield runs[start], list(runs[start + 1 : end])


def _solved(run: Row) -> bool:
    """On a CBF or SDPA file, the peer has the benefit of the doubt: only a point of ours refutes its claim."""
    return run["status"] in CONCLUSIVE and not (run["agrees"] is False if run["formulation"] else run["refuted"])


def _outcome(run: Row) -> str:
    return "disagrees" if run["agrees"] is False else run["status"]


def summarise(runs: Sequence[Row]) -> list[Row]:
    """For each case, our run beside the peer's fastest right one. `ratio` is its time over ours.

    A CBF or SDPA file also has the time or the outcome of each mode.
    """
    summary = []
    for ours, theirs in _by_case(runs):
        row = {key: ours[key] for key in ("case", "steps", "status", "objective")} | {
            "boxdro_seconds": rounded(ours["seconds"])
        }
        for run in theirs:
            if not run["formulation"]:
                row[f"{run['mode'].lower()}_mode"] = run["seconds"] if _solved(run) else _outcome(run)
        if right := list(filter(_solved, theirs)):
            best = min(right, key=lambda run: run["seconds"])
            row |= {
                "scipsdp_seconds": best["seconds"],
                "scipsdp_best": " ".join(filter(None, (best["mode"], best["formulation"]))),
            }
            row["ratio"] = (
                rounded(max(best["seconds"], CLOCK) / ours["seconds"]) if ours["status"] in CONCLUSIVE else None
            )
        elif theirs:
            outcomes = dict.fromkeys(map(_outcome, theirs))
            row |= {"scipsdp_seconds": None, "scipsdp_best": ", ".join(outcomes), "ratio": None}
        summary.append(row)
    return summary


def score(runs: Sequence[Row], limit: float | None) -> Row | None:
    """Over the CBF and SDPA files that the peer can read, against its better mode for each.

    The means are over the files that either solves; one that a side leaves unsolved counts as the time limit.
    """
    times: list[tuple[Any, Any]] = [
        (
            ours["seconds"] if ours["status"] in CONCLUSIVE else None,
            min((run["seconds"] for run in theirs if _solved(run)), default=None),
        )
        for ours, theirs in _by_case(runs)
        if len(theirs) == len(MODES) and not theirs[0]["formulation"] and theirs[0]["status"] != "unreadable"
    ]
    if not times:
        return None
    either = [pair for pair in times if pair != (None, None)]
    unsolved = limit if limit is not None and math.isfinite(limit) else max(run["seconds"] or 0 for run in runs)
    row: Row = {"files": len(times), "solved_by_either": len(either), "unsolved_counts_as": unsolved}
    for side, name in enumerate(("boxdro", "scipsdp")):
        row[f"{name}_solved"] = sum(pair[side] is not None for pair in times)
        seconds = [unsolved if pair[side] is None else pair[side] for pair in either]
        row[f"{name}_seconds"] = shifted_geometric_mean(seconds, SHIFT) if either else None
    return row | {"share": row["boxdro_seconds"] / max(row["scipsdp_seconds"], CLOCK) if either else None}


def score_text(row: Row) -> str:
    text = (
        f"Of {row['files']} files, boxdro solves {row['boxdro_solved']}, and SCIP-SDP {row['scipsdp_solved']} "
        "in its better mode for each file."
    )
    if row["solved_by_either"]:
        text += (
            f" On the {row['solved_by_either']} that either solves, with an unsolved one counted as "
            f"{row['unsolved_counts_as']:g} s, the geometric mean shifted by {SHIFT:g} s is "
            f"{row['boxdro_seconds']:.3g} s for boxdro and {row['scipsdp_seconds']:.3g} s for SCIP-SDP: "
            f"boxdro takes {row['share']:.3g} of its time."
        )
    return text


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
            ours, theirs = (shifted_geometric_mean([pair[side]["seconds"] for pair in both], SHIFT) for side in (0, 1))
            lines.append(
                f"On the {len(both)} of {len(pairs)} files that both solve, the geometric mean shifted by "
                f"{SHIFT:g} s is {ours:.3g} s for boxdro and {theirs:.3g} s for SCIP-SDP in {mode} mode."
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
