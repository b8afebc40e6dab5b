"""The status of a box search that has run to its end. It is `optimal` only by the test that `verify` applies."""

from __future__ import annotations

import dataclasses

from boxdro.bnb.result import Result
from boxdro.relaxations.exact.claims import gap_is_closed

_INACCURATE = "some worst cases are not known well enough to close the gap; the objective and the bound hold"
_NO_BOUND = "no bound was found, and no ray either: the objective may improve without end as edges move far out"


def with_final_status(result: Result) -> Result:
    """The result as `optimal` if its gap is closed, and else as `numerical_trouble`. Other statuses stay.

    So an unresolved node whose bound is barely short does not spoil an optimum, and a solved one that is far short
    does.
    """
    if result.status not in ("optimal", "numerical_trouble") or result.problem is None:
        return result
    if gap_is_closed(result.problem, result):
        return dataclasses.replace(result, status="optimal")

    if result.message:
        message = result.message
    elif result.boxes and result.bound is None:
        message = _NO_BOUND
    else:
        message = _INACCURATE
    return dataclasses.replace(result, status="numerical_trouble", message=message)
