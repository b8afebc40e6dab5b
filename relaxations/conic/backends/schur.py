"""The back end around our own interior-point method."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.capacity import fits
from boxdro.relaxations.conic.dual_form import DualForm, smaller_dual
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution, ResourceEstimate, WarmStart, failure
from boxdro.relaxations.conic.schur import algorithm as method
from boxdro.relaxations.conic.schur import termination as ends
from boxdro.relaxations.conic.schur.memory import WORD
from boxdro.relaxations.conic.schur.tolerances import LEAST_PIVOT
from boxdro.relaxations.conic.tolerances import ACCURACY

_CLAIMS = {
    ends.SOLVED: BackendStatus.SOLVED,
    ends.INFEASIBLE: BackendStatus.INFEASIBLE,
    ends.UNBOUNDED: BackendStatus.UNBOUNDED,
}
# The share of the longest step, the least pivot, and the size of the start.
_ATTEMPTS = (
    (0.99, LEAST_PIVOT, 1.0),
    (0.9, 100 * LEAST_PIVOT, 100.0),
    (0.8, LEAST_PIVOT, 1e4),
    (0.7, 1e4 * LEAST_PIVOT, 1.0),
)
_WORK_BETWEEN_LOOKS = 5e7  # at the clock
_LONG_WORK = 3e8  # of an iteration, from which the clock is looked at during it
_LOOK = 0.05  # seconds between those looks
_QUICK = 1e6  # work of an iteration, below which no other back end is worth asking
_CROWD = 100
_FIRST_WORDS = 1 << 18
_BLAS_WORK = 1e6  # of an iteration, from which SciPy's BLAS is worth its import


@functools.lru_cache(maxsize=256)
def _sizes(cones: Cones) -> Ints:
    return np.array([cones.zero, cones.nonnegative, *(-n for n in cones.second_order), *cones.psd], np.int64)


@functools.lru_cache(maxsize=256)
def _rows(cones: Cones) -> int:
    return cones.rows


@functools.cache
def _blas() -> tuple[Any, int, int]:
    """The thread pools, which include SciPy's only from now on, and the addresses of dgemm and dsyrk."""
    from numba.extending import get_cython_function_address
    from threadpoolctl import ThreadpoolController

    dgemm, dsyrk = (get_cython_function_address("scipy.linalg.cython_blas", name) for name in ("dgemm", "dsyrk"))
    return ThreadpoolController(), dgemm, dsyrk


def _crowded(program: ConicProgram) -> bool:
    """Whether there are many equalities, or a long row or second-order cone, which only here are dense."""
    cones = program.cones
    longest = np.bincount(program.matrix.indices, minlength=cones.linear)[: cones.linear].max(initial=0)
    return max(cones.zero, longest, *cones.second_order) >= _CROWD


def _over(deadline: float) -> bool:
    return bool(clock.reached()) or clock.current().elapsed() >= deadline


def _parts(numbers: Floats, columns: int) -> WarmStart:
    middle = (len(numbers) + columns) // 2
    return WarmStart(numbers[:columns], numbers[columns:middle], numbers[middle:])


class SchurBackend:
    """Keeps its memory from solve to solve, and the layout of the program that `demand` was last asked about."""

    name = "schur"

    def __init__(self) -> None:
        self._memory = np.empty(_FIRST_WORDS)
        self._laid_out: tuple[ConicProgram, DualForm | None, ResourceEstimate] | None = None

    def least_memory(self, cones: Cones) -> float:
        return math.inf if cones.exponential or cones.power else 30.0 * WORD * cones.rows

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate:
        if program.cones.exponential or program.cones.power:
            return ResourceEstimate(math.inf, math.inf)
        demand, dual = self._lay_out(program), smaller_dual(program)
        if dual is not None and (other := self._lay_out(dual.program)).work < demand.work:
            demand = other
        elif dual is not None:
            demand, dual = self._lay_out(program), None
        demand = ResourceEstimate(demand.work, demand.memory, demand.work <= _QUICK or not _crowded(program))
        self._laid_out = program, dual, demand
        return demand

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = ACCURACY,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
    ) -> ConicSolution:
        deadline = clock.current().elapsed() + seconds  # on that clock, which does not count compilation
        if self._laid_out is None or self._laid_out[0] is not program:
            self._laid_out = None
            self.estimate_resources(program)
        laid_out, self._laid_out = self._laid_out, None
        if laid_out is None or not self._make_room(*laid_out):
            return failure(program)
        _, dual, (work, *_) = laid_out
        solved = program
        constant = 0.0
        if dual is not None:
            solved = dual.program
            constant = dual.constant
            start = start and dual.from_original(start)
        columns, size = len(solved.cost), len(solved.cost) + 2 * len(solved.offset)
        out = np.zeros(2 * size)
        if start is not None:
            out[:size] = np.concatenate([start.x, start.slack, start.z])
            out[~np.isfinite(out)] = 0.0
        goal = np.array([tolerance, constant, *_ATTEMPTS[attempt], start is not None, 1 + _WORK_BETWEEN_LOOKS // work])
        status, iterations, refinements, kept = self._iterate(goal, out, work, deadline)
        claim, answer = _CLAIMS.get(status, BackendStatus.FAILED), _parts(out[:size], columns)
        warm = _parts(out[size:].copy(), columns) if kept else None
        if dual is not None:
            claim = dual.status(claim)
            answer, warm = dual.to_original(answer, claim is BackendStatus.UNBOUNDED), warm and dual.to_original(warm)
        return ConicSolution(claim, answer.x, answer.z, warm, iterations, work * (1 + iterations + refinements / 8))

    def close(self) -> None:
        self._memory, self._laid_out = np.empty(_FIRST_WORDS), None

    def _lay_out(self, program: ConicProgram) -> ResourceEstimate:
        matrix, cost, offset = program.matrix, np.array(program.cost, float), np.array(program.offset, float)
        if matrix.shape != (len(offset), len(cost)) or len(offset) != _rows(program.cones):
            raise ValueError("the sizes of a conic program's parts do not agree")  # the kernels check no index
        while True:
            # Copies, so that the kernel meets one type of array only, and is compiled once.
            columns = (
                np.array(matrix.indptr, np.int64),
                np.array(matrix.indices, np.int64),
                np.array(matrix.data, float),
            )
            try:
                work = method.prepare(self._memory, _sizes(program.cones), *columns, cost, offset)
            except MemoryError:
                if not self._grow(2 * self._wanted()):
                    return ResourceEstimate(sys.float_info.max, 2 * WORD * self._wanted())
                continue
            if work >= 0:
                return ResourceEstimate(work, WORD * self._wanted())
            matrix = matrix.tocsc(copy=True)
            matrix.check_format()
            matrix.has_canonical_format = matrix.has_sorted_indices = False
            matrix.sum_duplicates()

    def _wanted(self) -> int:
        return int(self._memory.view(np.int64)[method.WANTED])

    def _grow(self, words: int) -> bool:
        if fits(WORD * words):
            with contextlib.suppress(MemoryError):
                self._memory = np.empty(words)
        return len(self._memory) >= words

    def _make_room(self, program: ConicProgram, dual: DualForm | None, demand: ResourceEstimate) -> bool:
        if (words := int(demand.memory) // WORD) <= len(self._memory):
            return True
        if not (self._grow(words + words // 4) or self._grow(words)):
            return False
        self._lay_out(program if dual is None else dual.program)
        return self._wanted() <= len(self._memory)

    def _iterate(self, goal: Floats, out: Floats, work: float, deadline: float) -> tuple[int, int, int, int]:
        pools, dgemm, dsyrk = _blas() if work >= _BLAS_WORK else (None, 0, 0)
        with pools.limit(limits=1) if pools else contextlib.nullcontext():
            if work >= _LONG_WORK:  # no iteration, but any compilation, which pauses the clock only in this thread
                method.iterate(self._memory, np.append(goal[:-1], 0.0), out, dgemm, dsyrk)
            while True:
                run = functools.partial(method.iterate, self._memory, goal, out, dgemm, dsyrk)
                outcome = run() if work < _LONG_WORK else self._watch(run, deadline)
                if outcome[0] != ends.RUNNING or _over(deadline):
                    return outcome

    def _watch(self, run: Callable[[], tuple[int, int, int, int]], deadline: float) -> tuple[int, int, int, int]:
        """Runs a long iteration in another thread, and tells it to skip the rest if the clock stops."""
        from concurrent import futures

        with futures.ThreadPoolExecutor(1) as pool:
            running = pool.submit(run)
            try:
                while futures.wait([running], _LOOK).not_done and not _over(deadline):
                    pass
            finally:
                self._memory.view(np.int64)[method.HALTED] = not running.done()
        return running.result()
