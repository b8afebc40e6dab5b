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


class Workers(Protocol):
    def width(self) -> int:
        """How many runs to keep under way."""
        ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None: ...


class InProcess:
    def width(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def close(self) -> None:
        """There is nothing to stop."""


def _follow(parent: int, collection: tuple[int, int, int]) -> None:
    """Ends a worker with its parent, even one that was killed, and leaves it Ctrl-C and standard output."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.set_threshold(*collection)  # as in the parent, so that a run takes as long here as there
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a plug-in prints stays out of --json
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class LocalProcesses:
    """A pool of one for each job, so that a crash takes no other run with it."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pools: dict[Future[Any], Any] = {}

    def width(self) -> int:
        return self._jobs

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        last = next((future for future in self._pools if future.done()), None)
        pool = self._pools.pop(last) if last else None
        if last and pool and last.exception():
            pool = pool.shutdown(kill_workers=True)
        pool = pool or ProcessPoolExecutor(
            1, initializer=_follow, initargs=(os.getpid(), gc.get_threshold()), env=ONE_THREAD
        )
        self._pools[future := pool.submit(function, *arguments)] = pool
        return future

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)


class DaskCluster:
    """The scheduler makes a lost worker's runs again on another."""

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
        self._width, self._asked = 0, 0.0

    def width(self) -> int:
        if time.monotonic() > self._asked + 2:  # workers come and go
            self._check()
            self._width, self._asked = max(2, 2 * sum(self._client.nthreads().values())), time.monotonic()
        return self._width

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self._check()
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._client.close()

    def _check(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the client is closed")


def _try_backend(name: str) -> None:
    open_solver(name).close()


@contextlib.contextmanager
def open_workers(jobs: int, scheduler: str | None, backend: str) -> Iterator[Workers]:
    """A missing licence is one error, and not a row for each run. A worker finds out: a token here would lie idle."""
    if not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise InputError(f"jobs: expected a whole number from 1, not {jobs!r}")
    if scheduler is not None and jobs > 1:
        raise InputError("give only one of jobs and scheduler: the cluster's workers set the number of jobs")
    workers: Workers = (
        DaskCluster(scheduler) if scheduler is not None else LocalProcesses(jobs) if jobs > 1 else InProcess()
    )
    with contextlib.closing(workers):
        if backend == "mosek" and scheduler is None:
            workers.submit(_try_backend, backend).result()
        yield workers
