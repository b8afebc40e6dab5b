"""What a race against SCIP-SDP shows: its table, its score and its disagreements.

A run of the peer has a `formulation` on a box problem, and none on a CBF or SDPA file.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from boxdro.benchmarks.race.scipsdp import MODES
from boxdro.benchmarks.tables import Row, rounded, shifted_geometric_mean
from boxdro.bnb.result import CONCLUSIVE

CLOCK_RESOLUTION = 0.01  # the least time that SCIP reports
SHIFT = 1.0  # seconds


def by_case(runs: Sequence[Row]) -> list[tuple[Row, list[Row]]]:
    """Each run of ours, with the peer's runs that follow it."""
    cases: list[tuple[Row, list[Row]]] = []
    theirs: list[Row] = []
    for run in runs:
        if run["solver"] == "boxdro":
            theirs = []
            cases.append((run, theirs))
        else:
            theirs.append(run)
    return cases


def _peer_solved(run: Row) -> bool:
    """On a CBF or SDPA file, the peer has the benefit of the doubt: only a point of ours refutes its claim."""
    if run["status"] not in CONCLUSIVE:
        return False
    if run["formulation"]:
        return run["agrees"] is not False
    return not run["refuted"]


def _outcome(run: Row) -> str:
    return "disagrees" if run["agrees"] is False else run["status"]


def _best_peer_columns(ours: Row, theirs: Sequence[Row]) -> Row:
    """The peer's fastest right run, or else how its runs ended."""
    solved = list(filter(_peer_solved, theirs))
    if not solved:
        outcomes = dict.fromkeys(map(_outcome, theirs))
        return {"scipsdp_seconds": None, "scipsdp_best": ", ".join(outcomes), "ratio": None}

    best = min(solved, key=lambda run: run["seconds"])
    label = best["mode"]
    if best["formulation"]:
        label += f" {best['formulation']}"

    ratio = None
    if ours["status"] in CONCLUSIVE:
        their_seconds = max(best["seconds"], CLOCK_RESOLUTION)
        ratio = rounded(their_seconds / ours["seconds"])
    return {"scipsdp_seconds": best["seconds"], "scipsdp_best": label, "ratio": ratio}


def summarise(runs: Sequence[Row]) -> list[Row]:
    """For each case, our run beside the peer's fastest right one. `ratio` is its time over ours.

    A CBF or SDPA file also has the time or the outcome of each mode.
    """
    summary = []
    for ours, theirs in by_case(runs):
        row = {key: ours[key] for key in ("case", "steps", "status", "objective")}
        row["boxdro_seconds"] = rounded(ours["seconds"])
        for run in theirs:
            if not run["formulation"]:
                column = f"{run['mode'].lower()}_mode"
                row[column] = run["seconds"] if _peer_solved(run) else _outcome(run)
        if theirs:
            row |= _best_peer_columns(ours, theirs)
        summary.append(row)
    return summary


def _is_scored(theirs: Sequence[Row]) -> bool:
    """Whether these are the runs, in every mode, on a CBF or SDPA file that the peer can read."""
    if len(theirs) != len(MODES):
        return False
    first = theirs[0]
    return not first["formulation"] and first["status"] != "unreadable"


def _solving_times(runs: Sequence[Row]) -> list[dict[str, float | None]]:
    """For each file that is scored, the seconds of each side, or None if it has not solved the file."""
    times = []
    for ours, theirs in by_case(runs):
        if not _is_scored(theirs):
            continue
        our_seconds = ours["seconds"] if ours["status"] in CONCLUSIVE else None
        their_seconds = [run["seconds"] for run in theirs if _peer_solved(run)]
        times.append({"boxdro": our_seconds, "scipsdp": min(their_seconds, default=None)})
    return times


def score(runs: Sequence[Row], time_limit: float | None) -> Row | None:
    """Over the CBF and SDPA files that the peer can read, against its better mode for each.

    The means are over the files that either solves; one that a side leaves unsolved counts as the time limit.
    """
    times = _solving_times(runs)
    if not times:
        return None

    solved_by_either = [file for file in times if file["boxdro"] is not None or file["scipsdp"] is not None]
    if time_limit is not None and math.isfinite(time_limit):
        unsolved_seconds = time_limit
    else:
        unsolved_seconds = max(run["seconds"] or 0 for run in runs)

    row: Row = {"files": len(times), "solved_by_either": len(solved_by_either), "unsolved_counts_as": unsolved_seconds}
    for side in ("boxdro", "scipsdp"):
        own_times = [file[side] for file in solved_by_either]
        counted = [unsolved_seconds if seconds is None else seconds for seconds in own_times]
        row[f"{side}_solved"] = sum(seconds is not None for seconds in own_times)
        row[f"{side}_seconds"] = shifted_geometric_mean(counted, SHIFT) if counted else None

    row["share"] = None
    if solved_by_either:
        row["share"] = row["boxdro_seconds"] / max(row["scipsdp_seconds"], CLOCK_RESOLUTION)
    return row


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


def _pairs_in_mode(runs: Sequence[Row], mode: str) -> list[tuple[Row, Row]]:
    """For each CBF or SDPA file, our run and the peer's in this mode."""
    pairs = []
    for ours, theirs in by_case(runs):
        for run in theirs:
            if run["mode"] == mode and not run["formulation"]:
                pairs.append((ours, run))
    return pairs


def means_by_mode(runs: Sequence[Row]) -> list[str]:
    """A sentence for each of the peer's modes, on the CBF and SDPA files that both solve."""
    sentences = []
    for mode in MODES:
        pairs = _pairs_in_mode(runs, mode)
        agreeing = [(ours, theirs) for ours, theirs in pairs if theirs["agrees"]]
        if not agreeing:
            continue
        our_mean = shifted_geometric_mean([ours["seconds"] for ours, _ in agreeing], SHIFT)
        their_mean = shifted_geometric_mean([theirs["seconds"] for _, theirs in agreeing], SHIFT)
        sentences.append(
            f"On the {len(agreeing)} of {len(pairs)} files that both solve, the geometric mean shifted by "
            f"{SHIFT:g} s is {our_mean:.3g} s for boxdro and {their_mean:.3g} s for SCIP-SDP in {mode} mode."
        )
    return sentences


def _ending(run: Row) -> str:
    return f"ends {run['status']} at {run['objective']}"


def disagrees(run: Row) -> bool:
    """Of a run of the peer. The `simplified` form is a different model, so its optimum may differ."""
    return run["agrees"] is False and run["formulation"] != "simplified"


def disagreements(runs: Sequence[Row]) -> list[str]:
    """A message for each run of the peer that disagrees with ours."""
    messages = []
    for ours, theirs in by_case(runs):
        for run in theirs:
            if disagrees(run):
                messages.append(
                    f"{ours['case']}: boxdro {_ending(ours)}, but SCIP-SDP in {run['mode']} mode {_ending(run)}"
                )
    return messages
