"""The back end around our own interior-point method."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.interface import Claim, ConicSolution, WarmStart
from boxdro.relaxations.conic.schur import method
from boxdro.relaxations.conic.schur.tolerances import LEAST_PIVOT, WARM_SHIFT

_CLAIMS = {
    method.SOLVED: Claim.SOLVED,
    method.INFEASIBLE: Claim.INFEASIBLE,
    method.UNBOUNDED: Claim.UNBOUNDED,
    method.ABOVE: Claim.CUTOFF,
    method.BELOW: Claim.CUTOFF,
}
# The share of the longest step, the least pivot, and the size of the start.
_ATTEMPTS = ((0.99, LEAST_PIVOT, 1.0), (0.9, 100 * LEAST_PIVOT, 100.0), (0.8, LEAST_PIVOT, 1e4), (0.7, 1e4 * LEAST_PIVOT, 1.0))
_WORK_BETWEEN_LOOKS = 5e7  # at the clock
_BLAS_WORK = 1e6  # of an iteration, from which SciPy's BLAS is worth its import


@functools.lru_cache(maxsize=256)
def _sizes(cones: Cones) -> Ints:
    return np.array([cones.zero, cones.nonnegative, *(-n for n in cones.second_order), *cones.psd], np.int64)


@functools.cache
def _blas() -> tuple[Any, int, int]:
    """The thread pools, which include SciPy's only from now on, and the addresses of dgemm and dsyrk."""
    from numba.extending import get_cython_function_address
    from threadpoolctl import ThreadpoolController

    dgemm, dsyrk = (get_cython_function_address("scipy.linalg.cython_blas", name) for name in ("dgemm", "dsyrk"))
    return ThreadpoolController(), dgemm, dsyrk


class SchurBackend:
    name = "schur"

    def __init__(self) -> None:
        self._memory = np.empty(1 << 16)

    def _prepare(self, program: ConicProgram) -> float:
        matrix = program.matrix
        while True:
            try:
                work = method.prepare(
                    self._memory,
                    _sizes(program.cones),
                    np.array(matrix.indptr, np.int64),
                    np.array(matrix.indices, np.int64),
                    np.array(matrix.data, float),
                    np.array(program.cost, float),
                    np.array(program.offset, float),
                )
            except MemoryError:
                self._memory = np.empty(2 * int(self._memory.view(np.int64)[0]))
                continue
            if work >= 0:
                return work
            matrix = matrix.copy()
            matrix.sum_duplicates()

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = 1e-8,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
        cutoff: float = math.inf,
    ) -> ConicSolution:
        deadline, rows, columns = time.perf_counter() + seconds, len(program.offset), len(program.cost)
        if program.cones.exponential or program.cones.power:
            return ConicSolution(Claim.FAILED, np.zeros(columns), np.zeros(rows))
        work, size = self._prepare(program), columns + 2 * rows
        out = np.zeros(2 * size)
        if start is not None:
            out[:size] = np.concatenate([start.x, start.slack, start.z])
            out[~np.isfinite(out)] = 0.0
        shift = 0.0 if start is None else WARM_SHIFT
        goal = np.array([tolerance, cutoff, -math.inf, *_ATTEMPTS[attempt], shift, 1 + _WORK_BETWEEN_LOOKS // work])
        pools, dgemm, dsyrk = _blas() if work >= _BLAS_WORK else (None, 0, 0)
        with pools.limit(limits=1) if pools else contextlib.nullcontext():
            while True:
                status, iterations, refinements, kept = method.iterate(self._memory, goal, out, dgemm, dsyrk)
                if status != method.RUNNING or clock.reached() or time.perf_counter() >= deadline:
                    break
        warm = WarmStart(out[size : size + columns], out[size + columns : -rows], out[-rows:]) if kept and rows else None
        claim = _CLAIMS.get(status, Claim.FAILED)
        return ConicSolution(
            claim, out[:columns], out[columns + rows : size], warm, iterations, work * (1 + iterations + refinements / 8)
        )

    def close(self) -> None:
        self._memory = np.empty(1 << 16)
