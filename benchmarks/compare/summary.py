"""A comparison's table: the means of each configuration, their spread over seeds, and tests against the first."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence

from boxdro.benchmarks.tables import Row, rounded, shifted_geometric_mean
from boxdro.bnb.result import CONCLUSIVE

SHIFTS = {"nodes": 10, "sdp_solves": 10, "seconds": 0.1, "primal_dual_integral": 0.1}  # of the geometric means
CALLS_SHIFT = SHIFTS["nodes"]
GAP_DECIMALS = 5  # a solved run may leave a gap below these
TIE_DIGITS = 12  # of a difference of logarithms, so that equal ratios get equal ranks

Pair = tuple[Row, Row]  # the first configuration's run, and another's on the same instance and seed


def grouped(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def final_gap(run: Row) -> float:
    """The relative gap, capped at 1. That is also the gap of an unsolved run without an incumbent or a bound."""
    if run["gap"] is None:
        return 0.0 if run["status"] in CONCLUSIVE else 1.0
    return min(run["gap"], 1.0)


def summarise(rows: Sequence[Row]) -> list[Row]:
    """A run that stopped at a limit counts with what it had spent, and an error not at all."""
    has_errors = any(row["status"] == "error" for row in rows)
    has_seeds = len({row["seed"] for row in rows}) > 1
    groups = grouped(rows, "configuration")
    first_group = next(iter(groups.values()), [])

    summary = []
    for configuration, group in groups.items():
        solved = sum(row["status"] in CONCLUSIVE for row in group)
        measured = [row for row in group if row["status"] != "error"]

        line: Row = {"configuration": configuration, "solved": solved, "runs": len(group)}
        for key, shift in SHIFTS.items():
            line[key] = _mean(measured, key, shift)
        line["gap"] = _mean_gap(measured)
        line["rule_calls"] = _mean(measured, "rule_calls", CALLS_SHIFT)
        if has_seeds:
            line["spread"] = _spread(measured)
        if len(groups) > 1:
            line |= _p_values([] if group is first_group else _pairs(first_group, measured))
        if has_errors:
            line["errors"] = len(group) - len(measured)
        summary.append(line)
    return summary


def _mean(rows: Sequence[Row], key: str, shift: float) -> float | None:
    values = [row[key] for row in rows if row[key] is not None]
    if not values:
        return None
    return rounded(shifted_geometric_mean(values, shift))


def _mean_gap(runs: Sequence[Row]) -> float | None:
    if not runs:
        return None
    mean = statistics.fmean(map(final_gap, runs))
    return rounded(round(mean, GAP_DECIMALS))


def _logarithm(run: Row, key: str) -> float:
    return math.log(run[key] + SHIFTS[key])


def _spread(runs: Sequence[Row]) -> float | None:
    """The factor by which the seed changes the shifted nodes: their geometric standard deviation within an instance."""
    variances = []
    for group in grouped(runs, "instance").values():
        if len(group) > 1:
            variances.append(statistics.variance(_logarithm(run, "nodes") for run in group))
    if not variances:
        return None
    return rounded(math.exp(math.sqrt(statistics.fmean(variances))))


def _pairs(first_runs: Sequence[Row], runs: Sequence[Row]) -> list[Pair]:
    """Seeds that repeat both searches of an instance are no further evidence, and so give one pair."""
    first_by_case = {(run["instance"], run["seed"]): run for run in first_runs if run["status"] != "error"}
    pairs: dict[tuple[object, ...], Pair] = {}
    for run in runs:
        first = first_by_case.get((run["instance"], run["seed"]))
        if first is not None:
            searches = (run["instance"], first["nodes"], first["sdp_solves"], run["nodes"], run["sdp_solves"])
            pairs.setdefault(searches, (first, run))
    return list(pairs.values())


def _p_values(pairs: Sequence[Pair]) -> Row:
    """A stopped run's nodes say nothing of its tree. Its seconds do say that it is slower than one that finished."""
    both_solved = [pair for pair in pairs if all(run["status"] in CONCLUSIVE for run in pair)]
    timed = [pair for pair in pairs if _times_compare(pair)]
    return {"p_nodes": _p_value(both_solved, "nodes"), "p_seconds": _p_value(timed, "seconds")}


def _times_compare(pair: Pair) -> bool:
    """Whether the quicker run is solved."""
    quicker = min(pair, key=lambda run: run["seconds"])
    return quicker["status"] in CONCLUSIVE


def _p_value(pairs: Sequence[Pair], key: str) -> float | None:
    """Of Wilcoxon's two-sided signed-rank test, on the logarithms of the shifted ratios."""
    if not pairs:
        return None
    differences = [round(_logarithm(run, key) - _logarithm(first, key), TIE_DIGITS) for first, run in pairs]
    changes = [difference for difference in differences if difference]
    if len(changes) < 2:  # a single one is as likely to go either way
        return 1.0
    from scipy.stats import wilcoxon

    return rounded(float(wilcoxon(changes).pvalue))
