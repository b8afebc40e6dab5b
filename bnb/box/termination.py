"""The status of a box search that has run to its end. It is `optimal` only by the rule that `verify` applies."""

from __future__ import annotations

import dataclasses

from boxdro.bnb.result import Result
from boxdro.relaxations.exact.claims import gap_is_closed

_INACCURATE = "some worst cases are not known well enough to close the gap; the objective and the bound hold"
_ENDLESS = "no bound was found, and no ray either: the objective may improve without end as edges move far out"


def with_final_status(result: Result) -> Result:
    """A node whose bound is a trace short does not spoil an optimum, and a solved one that is far short does."""
    if result.status not in ("optimal", "numerical_trouble") or result.problem is None:
        return result
    if gap_is_closed(result.problem, result):
        return dataclasses.replace(result, status="optimal")
    reason = _ENDLESS if result.boxes and result.bound is None else _INACCURATE
    return dataclasses.replace(result, status="numerical_trouble", message=result.message or reason)
