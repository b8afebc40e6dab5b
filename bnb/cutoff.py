"""What a solve reports when the user wants only answers that are at least as good as a cutoff."""

from __future__ import annotations

import dataclasses
from typing import Any

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.result import Result

_NO_ANSWER: dict[str, Any] = {
    "objective": None,
    "gap": None,
    "boxes": (),
    "worst_case": None,
    "robust": False,
    "atoms": (),
    "certificate": None,
    "requirements": (),
    "x": None,
    "matrices": (),
}


def status_under_cutoff(status: str, incumbent: Incumbent, bound: float) -> str:
    """A search that has run out of nodes without a wanted answer has shown neither an optimum nor infeasibility."""
    if status not in ("optimal", "infeasible") or incumbent.is_wanted:
        return status
    if incumbent.rules_out_wanted(bound):
        return "cutoff"
    if incumbent.is_nearly_wanted:  # the bound cannot tell it from the cutoff
        return status
    return "numerical_trouble"


def result_under_cutoff(result: Result, status: str, incumbent: Incumbent, cutoff: float) -> Result:
    """The result without an answer that is worse than the cutoff. `status` is that of `status_under_cutoff`."""
    if incumbent.is_wanted or status in ("optimal", "unbounded"):
        return result

    if status == "cutoff":
        remarks = [f"nothing is as good as the cutoff {cutoff:.12g}"]
    else:
        remarks = [f"nothing as good as the cutoff {cutoff:.12g} was found, but it is not ruled out"]
    if result.objective is not None:
        remarks.append(f"the best that was seen is worth {result.objective:.8g}")
    if result.message and result.problem is None:  # a box problem's message is about its boxes
        remarks.append(result.message)
    return dataclasses.replace(result, status=status, message="; ".join(remarks), **_NO_ANSWER)
