"""One call of Clarabel. As a script, it reads the call from standard input and writes the answer to standard output.

It imports nothing of boxdro, so the call and the answer are plain tuples.
"""

from __future__ import annotations

import math
import pickle
import sys
from collections.abc import Callable
from typing import Any


def _clarabel_cones(cones: tuple[Any, ...]) -> list[Any]:
    import clarabel

    zero, nonnegative, second_order, psd, exponential, power = cones
    listed = [clarabel.ZeroConeT(zero), clarabel.NonnegativeConeT(nonnegative)]
    listed += map(clarabel.SecondOrderConeT, second_order)
    listed += map(clarabel.PSDTriangleConeT, psd)
    listed += [clarabel.ExponentialConeT() for _ in range(exponential)]
    listed += map(clarabel.PowerConeT, power)
    return listed


def call(
    data: tuple[Any, ...],
    cones: tuple[Any, ...],
    options: dict[str, Any],
    stop: Callable[[], Any] | None = None,
    max_factor_entries: float = math.inf,
) -> Any:
    """The status, x, z and the count of iterations. `stop` is asked between iterations.

    `data` is Clarabel's (P, q, A, b), and `cones` holds the fields of `Cones`. If the factor would have too many
    entries, nothing is solved, and their number is returned.
    """
    import clarabel

    settings = clarabel.DefaultSettings()
    for key, value in options.items():
        setattr(settings, key, value)
    solver = clarabel.DefaultSolver(*data, _clarabel_cones(cones), settings)

    factor_entries = solver.get_info().linsolver.nnzL
    if factor_entries > max_factor_entries:
        return factor_entries

    if stop is not None:
        solver.set_termination_callback(lambda _: bool(stop()))
    answer = solver.solve()
    return str(answer.status), answer.x, answer.z, answer.iterations


if __name__ == "__main__":
    sys.path[:] = pickle.load(sys.stdin.buffer)
    arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(call(*arguments), sys.stdout.buffer)
