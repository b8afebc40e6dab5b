"""Where runs are made: in this process, in local ones, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import gc
import numbers
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Protocol

from boxdro.benchmarks.machine import ONE_THREAD
from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.backends import open_solver

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 2  # a cluster's workers come and go, so they are counted again after this long
PARENT_POLL_SECONDS = 0.5


class Workers(Protocol):
    """Something that calls functions and gives their results as futures."""

    def capacity(self) -> int:
        """How many runs to keep under way."""
        ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None: ...


class InProcess:
    """Makes each run at once, as it is submitted."""

    def capacity(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def close(self) -> None:
        """There is nothing to stop."""


def _exit_with_parent(parent_id: int) -> None:
    while os.getppid() == parent_id:
        time.sleep(PARENT_POLL_SECONDS)
    os._exit(1)


def _set_up_worker(parent_id: int, gc_thresholds: tuple[int, int, int]) -> None:
    """Ends a worker with its parent, even one that was killed, and leaves it Ctrl-C and standard output."""
    gc.set_threshold(*gc_thresholds)  # as in the parent, so that a run takes as long here as there
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a plug-in prints stays out of --json
    if os.name == "posix":
        threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()


class LocalProcesses:
    """A pool of one for each job, so that a crash takes no other run with it."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pools: dict[Future[Any], Any] = {}  # each by the last run that it was given

    def capacity(self) -> int:
        return self._jobs

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        pool = self._take_idle_pool()
        if pool is None:
            parent_state = (os.getpid(), gc.get_threshold())
            pool = ProcessPoolExecutor(max_workers=1, initializer=_set_up_worker, initargs=parent_state, env=ONE_THREAD)
        future = pool.submit(function, *arguments)
        self._pools[future] = pool
        return future

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)

    def _take_idle_pool(self) -> Any:
        """A pool whose run has ended, or None. One whose run has failed may be broken, and is shut down instead."""
        ended = next((future for future in self._pools if future.done()), None)
        if ended is None:
            return None
        pool = self._pools.pop(ended)
        if ended.exception():
            pool.shutdown(kill_workers=True)
            return None
        return pool


class DaskCluster:
    """A cluster's workers. The scheduler makes a lost worker's runs again on another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'scheduler: Dask is not installed; install boxdro with its extra, as in pip install ".[dask]"'
            ) from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"scheduler: cannot reach a Dask scheduler at {address}: {error}") from None

        self._executor = self._client.get_executor(pure=False)
        self._capacity = 0
        self._counted_at = 0.0

    def capacity(self) -> int:
        if time.monotonic() > self._counted_at + RECOUNT_SECONDS:
            self._check_connection()
            threads = sum(self._client.nthreads().values())
            self._capacity = max(2, 2 * threads)
            self._counted_at = time.monotonic()
        return self._capacity

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self._check_connection()
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._client.close()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the client is closed")


def _try_backend(name: str) -> None:
    open_solver(name).close()


def _start_workers(jobs: int, scheduler: str | None) -> Workers:
    if not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise InputError(f"jobs: expected a whole number from 1, not {jobs!r}")
    if scheduler is not None and jobs > 1:
        raise InputError("give only one of jobs and scheduler: the cluster's workers set the number of jobs")

    if scheduler is not None:
        return DaskCluster(scheduler)
    if jobs > 1:
        return LocalProcesses(jobs)
    return InProcess()


@contextlib.contextmanager
def open_workers(jobs: int, scheduler: str | None, backend: str) -> Iterator[Workers]:
    """The workers that the options ask for, closed afterwards.

    A missing licence is one error, and not a row for each run. A worker finds out: a token here would lie idle.
    """
    with contextlib.closing(_start_workers(jobs, scheduler)) as workers:
        if backend == "mosek" and scheduler is None:
            workers.submit(_try_backend, backend).result()
        yield workers
