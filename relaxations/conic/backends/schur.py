"""The back end around our own interior-point method."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.capacity import fits
from boxdro.relaxations.conic.cliques import CliqueForm, split_along_cliques
from boxdro.relaxations.conic.dual_form import DualForm, smaller_dual
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution, ResourceEstimate, WarmStart, failure
from boxdro.relaxations.conic.schur import algorithm, termination
from boxdro.relaxations.conic.schur.memory import WORD
from boxdro.relaxations.conic.schur.simd import HAS_WIDE_REGISTERS
from boxdro.relaxations.conic.schur.tolerances import LEAST_PIVOT
from boxdro.relaxations.conic.tolerances import ACCURACY


class _AttemptSettings(NamedTuple):
    """The fields of `SolveParameters` that differ from one attempt to the next, in their order there."""

    step_fraction: float
    least_pivot: float
    start_size: float


class _KernelCones(NamedTuple):
    """A program's cones as the kernels take them."""

    sizes: Ints  # for `read_shape`
    rows: int
    exponents: Floats | None  # for `iterate`


class _PreparedProgram(NamedTuple):
    """The program whose layout is in the back end's memory."""

    original: ConicProgram
    dual: DualForm | None  # if that is solved in its place
    cliques: CliqueForm | None  # of the one or the other, if that is laid out
    laid_out: ConicProgram
    estimate: ResourceEstimate


_STATUSES = {
    termination.SOLVED: BackendStatus.SOLVED,
    termination.INFEASIBLE: BackendStatus.INFEASIBLE,
    termination.UNBOUNDED: BackendStatus.UNBOUNDED,
    termination.CUT_OFF: BackendStatus.CUT_OFF,
}
_ATTEMPTS = (
    _AttemptSettings(step_fraction=0.99, least_pivot=LEAST_PIVOT, start_size=1.0),
    _AttemptSettings(step_fraction=0.9, least_pivot=100 * LEAST_PIVOT, start_size=100.0),
    _AttemptSettings(step_fraction=0.8, least_pivot=LEAST_PIVOT, start_size=1e4),
    _AttemptSettings(step_fraction=0.7, least_pivot=1e4 * LEAST_PIVOT, start_size=1.0),
)
_WORK_PER_CALL = 5e7  # of the kernel, after which the clock is looked at
_LONG_WORK = 3e8  # of an iteration, from which the clock is looked at during it
_POLL_SECONDS = 0.05  # between those looks
_SMALL_WORK = 1e6  # of an iteration, up to which no other back end is worth asking
_BLAS_WORK = 2e8 if HAS_WIDE_REGISTERS else 1e6  # of an iteration, from which SciPy's BLAS is worth its import
_LARGE_DENSE_SIZE = 100  # from which a part that only this method treats as dense may favour another back end
_CLIQUE_ADVANTAGE = 5  # the factor by which the clique form's work must be less, as it has no warm start
_INITIAL_WORDS = 1 << 18  # of memory
_FLOAT = np.dtype(np.float64)
_INTEGER = np.dtype(np.int64)


@functools.lru_cache(maxsize=1024)
def _kernel_cones(cones: Cones) -> _KernelCones:
    exponents = [0.0] * cones.exponential + list(cones.power)
    second_order = [-length for length in cones.second_order]
    triples = [-3] * len(exponents)
    sizes = np.array([cones.zero, cones.nonnegative, len(triples), *second_order, *cones.psd, *triples], np.int64)
    return _KernelCones(sizes, cones.rows, np.array(exponents, float) if exponents else None)


@functools.cache
def _blas() -> tuple[Any, int]:
    """The thread pools, which include SciPy's only from now on, and the address of dgemm."""
    from numba.extending import get_cython_function_address
    from threadpoolctl import ThreadpoolController

    dgemm = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
    return ThreadpoolController(), dgemm


def _has_large_dense_part(program: ConicProgram) -> bool:
    """Whether there are many equalities, or a long row or second-order cone, which only here are dense."""
    cones = program.cones
    row_lengths = np.bincount(program.matrix.indices, minlength=cones.linear)
    longest_row = row_lengths[: cones.linear].max(initial=0)
    return max(cones.zero, longest_row, *cones.second_order) >= _LARGE_DENSE_SIZE


def _must_stop(deadline: float) -> bool:
    return bool(clock.reached()) or clock.current().elapsed() >= deadline


def _canonical_copy(matrix: Any) -> Any:
    """The same matrix with each column's rows in increasing order, whatever its own flags say."""
    matrix = matrix.tocsc(copy=True)
    matrix.check_format()
    matrix.has_canonical_format = False
    matrix.has_sorted_indices = False
    matrix.sum_duplicates()
    return matrix


def _as_kernel_array(array: Any, dtype: np.dtype) -> Any:
    """The array, copied if need be, so that the kernel meets one type of array only and is compiled once."""
    return array if array.dtype is dtype and array.flags.carray else np.array(array, dtype)


def _initial_points(program: ConicProgram, start: WarmStart | None) -> Floats:
    """The two points that `iterate` works on. The first is the start, or zero."""
    size = len(program.cost) + 2 * len(program.offset)
    points = np.zeros(2 * size)
    if start is not None:
        np.concatenate([start.x, start.slack, start.z], out=points[:size])
    return points


def _split_point(point: Floats, column_count: int) -> WarmStart:
    """x, s and z, as views of the one array that holds them in turn."""
    z_start = (len(point) + column_count) // 2
    return WarmStart(point[:column_count], point[column_count:z_start], point[z_start:])


def _read_solution(prepared: _PreparedProgram, points: Floats, outcome: algorithm.IterateOutcome) -> ConicSolution:
    """What `iterate` has left, in terms of the original program."""
    code, iterations, refinements, has_warm_start = outcome
    status = _STATUSES.get(code, BackendStatus.FAILED)
    column_count = len(prepared.laid_out.cost)
    size = len(points) // 2
    answer = _split_point(points[:size], column_count)
    warm_start = _split_point(points[size:], column_count) if has_warm_start else None

    if prepared.cliques is not None:
        answer = prepared.cliques.to_original(answer)
        warm_start = None
    dual = prepared.dual
    if dual is not None:
        status = dual.original_status(status)
        answer = dual.to_original(answer, status)
        if warm_start is not None:
            warm_start = dual.to_original(warm_start)

    work = prepared.estimate.work * (1 + iterations + refinements / 8)
    return ConicSolution(status, answer.x, answer.z, warm_start, iterations, work)


class SchurBackend:
    """Keeps its memory from solve to solve, and in it the layout of the program that it last made an estimate for."""

    name = "schur"

    def __init__(self) -> None:
        self._memory = np.empty(_INITIAL_WORDS)
        self._prepared: _PreparedProgram | None = None

    def least_memory(self, cones: Cones) -> float:
        return 30.0 * WORD * cones.rows

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate:
        self._prepared = None  # its layout is overwritten
        self._prepared = self._prepare(program, may_split=True)
        return self._prepared.estimate

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = ACCURACY,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
        iterations: int | None = None,
        objective_limit: float = math.inf,
    ) -> ConicSolution:
        deadline = clock.current().elapsed() + seconds  # on that clock, which does not count compilation
        prepared = self._take_layout(program, may_split=attempt == 0)
        if not self._make_room(prepared):
            return failure(program)

        if prepared.cliques is not None:
            start = None
        constant = 0.0
        if prepared.dual is not None:
            constant = prepared.dual.constant
            if start is not None:
                start = prepared.dual.from_original(start)

        limits = (objective_limit, math.inf if iterations is None else iterations)
        iterations_per_call = 1 + _WORK_PER_CALL // prepared.estimate.work
        # These are the fields of `SolveParameters`.
        fields = (tolerance, constant, *_ATTEMPTS[attempt], prepared.dual is not None, *limits, start is not None)
        parameters = np.array((*fields, iterations_per_call), _FLOAT)
        points = _initial_points(prepared.laid_out, start)
        outcome = self._iterate(prepared, parameters, points, deadline)
        return _read_solution(prepared, points, outcome)

    def close(self) -> None:
        self._memory = np.empty(_INITIAL_WORDS)
        self._prepared = None

    def _take_layout(self, program: ConicProgram, may_split: bool) -> _PreparedProgram:
        """The program's layout, which serves for one solve only."""
        prepared = self._prepared
        self._prepared = None
        if prepared is not None and prepared.original is program and (may_split or prepared.cliques is None):
            return prepared
        return self._prepare(program, may_split)

    def _prepare(self, program: ConicProgram, may_split: bool) -> _PreparedProgram:
        """Lays out the program, or its dual form if that takes less work, or the clique form of either."""
        laid_out = program
        estimate = self._lay_out(program)
        dual = smaller_dual(program)
        if dual is not None:
            laid_out, estimate = self._cheaper(laid_out, estimate, dual.program, advantage=1)
            if laid_out is not dual.program:
                dual = None

        cliques = split_along_cliques(laid_out) if may_split else None
        if cliques is not None:
            laid_out, estimate = self._cheaper(laid_out, estimate, cliques.program, _CLIQUE_ADVANTAGE)
            if laid_out is not cliques.program:
                cliques = None

        preferred = estimate.work <= _SMALL_WORK or not _has_large_dense_part(laid_out)
        estimate = ResourceEstimate(estimate.work, estimate.memory, preferred)
        return _PreparedProgram(program, dual, cliques, laid_out, estimate)

    def _cheaper(
        self, program: ConicProgram, estimate: ResourceEstimate, other: ConicProgram, advantage: float
    ) -> tuple[ConicProgram, ResourceEstimate]:
        """The other form if it takes so many times less work than the program. What is returned is laid out."""
        other_estimate = self._lay_out(other)
        if advantage * other_estimate.work < estimate.work:
            return other, other_estimate
        return program, self._lay_out(program)

    def _lay_out(self, program: ConicProgram) -> ResourceEstimate:
        """Runs `prepare`, again with more memory or a sorted matrix if it asks for that."""
        matrix = program.matrix
        cost = _as_kernel_array(program.cost, _FLOAT)
        offset = _as_kernel_array(program.offset, _FLOAT)
        cones = _kernel_cones(program.cones)
        if matrix.shape != (len(offset), len(cost)) or len(offset) != cones.rows:
            raise ValueError("the sizes of a conic program's parts do not agree")  # the kernels check no index

        while True:
            starts = _as_kernel_array(matrix.indptr, _INTEGER)
            rows = _as_kernel_array(matrix.indices, _INTEGER)
            values = _as_kernel_array(matrix.data, _FLOAT)
            try:
                work = algorithm.prepare(self._memory, cones.sizes, starts, rows, values, cost, offset)
            except MemoryError:
                if not self._grow(2 * self._words_needed()):
                    return ResourceEstimate(sys.float_info.max, 2 * WORD * self._words_needed())
                continue
            if work >= 0:
                return ResourceEstimate(work, WORD * self._words_needed())
            matrix = _canonical_copy(matrix)

    def _words_needed(self) -> int:
        return self._memory.view(_INTEGER).item(algorithm.WORDS_NEEDED)

    def _grow(self, words: int) -> bool:
        """Takes a new, blank memory of this size if it can. Tells whether the memory is now that large."""
        if fits(WORD * words):
            with contextlib.suppress(MemoryError):
                self._memory = np.empty(words)
        return len(self._memory) >= words

    def _make_room(self, prepared: _PreparedProgram) -> bool:
        """Makes the memory large enough for the iterations, and tells whether that could be done."""
        words = int(prepared.estimate.memory) // WORD
        if words <= len(self._memory):
            return True
        has_grown = self._grow(words + words // 4)  # with room for the next programs
        if not has_grown and not self._grow(words):
            return False
        self._lay_out(prepared.laid_out)
        return self._words_needed() <= len(self._memory)

    def _iterate(
        self, prepared: _PreparedProgram, parameters: Floats, points: Floats, deadline: float
    ) -> algorithm.IterateOutcome:
        """Calls the kernel until the method ends or the time is up."""
        work = prepared.estimate.work
        exponents = _kernel_cones(prepared.laid_out.cones).exponents
        if work >= _BLAS_WORK:
            thread_pools, dgemm = _blas()
            one_thread = thread_pools.limit(limits=1)
        else:
            dgemm = 0
            one_thread = contextlib.nullcontext()

        run = functools.partial(algorithm.iterate, self._memory, parameters, points, dgemm, exponents)
        is_long = work >= _LONG_WORK
        with one_thread:
            if is_long:
                # Any compilation is done first, because it pauses the clock only in this thread.
                no_iterations = np.append(parameters[:-1], 0.0)
                algorithm.iterate(self._memory, no_iterations, points, dgemm, exponents)
            while True:
                outcome = self._run_in_thread(run, deadline) if is_long else run()
                if outcome[0] != termination.RUNNING or _must_stop(deadline):
                    return outcome

    def _run_in_thread(self, run: Callable[[], algorithm.IterateOutcome], deadline: float) -> algorithm.IterateOutcome:
        """Runs a long iteration in another thread, and tells it to skip the rest if the clock stops."""
        from concurrent import futures

        with futures.ThreadPoolExecutor(1) as pool:
            running = pool.submit(run)
            try:
                while futures.wait([running], _POLL_SECONDS).not_done:
                    if _must_stop(deadline):
                        break
            finally:
                self._memory.view(np.int64)[algorithm.HALTED] = not running.done()
        return running.result()
