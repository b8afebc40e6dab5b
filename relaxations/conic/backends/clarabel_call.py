"""One call of Clarabel. As a script, it reads the call from standard input and writes the answer to standard output."""

from __future__ import annotations

import math
import pickle
import sys
from collections.abc import Callable
from typing import Any


def call(
    data: tuple[Any, ...],
    cones: tuple[Any, ...],
    options: dict[str, Any],
    stop: Callable[[], Any] | None,
    most: float = math.inf,
) -> Any:
    """The status, x, z and the count of iterations. `stop` is asked between iterations.

    If the factor would have more than `most` entries, nothing is solved, and their number is returned.
    """
    import clarabel

    zero, nonnegative, second_order, psd, exponential, power = cones
    listed = [
        clarabel.ZeroConeT(zero),
        clarabel.NonnegativeConeT(nonnegative),
        *map(clarabel.SecondOrderConeT, second_order),
        *map(clarabel.PSDTriangleConeT, psd),
        *(clarabel.ExponentialConeT() for _ in range(exponential)),
        *map(clarabel.PowerConeT, power),
    ]
    settings = clarabel.DefaultSettings()
    for key, value in options.items():
        setattr(settings, key, value)
    solver = clarabel.DefaultSolver(*data, listed, settings)
    if (entries := solver.get_info().linsolver.nnzL) > most:
        return entries
    if stop is not None:
        solver.set_termination_callback(lambda _: bool(stop()))
    answer = solver.solve()
    return str(answer.status), answer.x, answer.z, answer.iterations


if __name__ == "__main__":
    sys.path[:] = pickle.load(sys.stdin.buffer)
    data, cones, options = pickle.load(sys.stdin.buffer)
    pickle.dump(call(data, cones, options, None), sys.stdout.buffer)
