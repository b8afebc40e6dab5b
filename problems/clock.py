"""The stop clock that every layer looks at: the time limit and Ctrl-C.

Long work calls `check` or `reached` at least a few times a second. Outside `running`, the clock never stops anything.
"""

from __future__ import annotations

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator


class Stopped(Exception):
    """The time is up, or the user pressed Ctrl-C. `status` says which."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


class Clock:
    """Stops `seconds` after its start, or once `interrupted` is set. Its times are those of `time.perf_counter`."""

    def __init__(self, seconds: float | None = None) -> None:
        self.start = time.perf_counter()
        self.deadline = math.inf if seconds is None else self.start + seconds
        self.interrupted = False

    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def remaining(self) -> float:
        if self.interrupted:
            return 0.0
        return max(0.0, self.deadline - time.perf_counter())

    def reached(self) -> str | None:
        """The status to stop with, if any."""
        if self.interrupted:
            return "interrupted"
        if time.perf_counter() >= self.deadline:
            return "time_limit"
        return None


class _Grace(Clock):
    """Ends some seconds after another clock has stopped, or after its own start if that is later.

    It counts on the other clock, whose start and deadline move while a kernel compiles.
    """

    def __init__(self, outer: Clock, seconds: float) -> None:
        super().__init__()
        self._outer = outer
        self._seconds = seconds
        self._began = outer.elapsed()
        self._end = math.inf  # in the outer clock's elapsed seconds; known once that has stopped

    def elapsed(self) -> float:
        return self._outer.elapsed()

    def remaining(self) -> float:
        if not self._outer.reached():
            return self._outer.remaining() + self._seconds
        time_limit = self._outer.deadline - self._outer.start
        stopped = min(self.elapsed(), time_limit)  # Ctrl-C counts from when it is seen
        grace_start = max(stopped, self._began)
        self._end = min(self._end, grace_start + self._seconds)
        return max(0.0, self._end - self.elapsed())

    def reached(self) -> str | None:
        status = self._outer.reached()
        if status and not self.remaining():
            return status
        return None


_CURRENT: contextvars.ContextVar[Clock | None] = contextvars.ContextVar("clock", default=None)
_ENDLESS = Clock()


def current() -> Clock:
    """The running clock, or else one that never stops."""
    clock = _CURRENT.get()
    return _ENDLESS if clock is None else clock


def is_running() -> bool:
    return _CURRENT.get() is not None


def reached() -> str | None:
    """`time_limit` or `interrupted` once the running clock has stopped."""
    return current().reached()


def check() -> None:
    """Raises `Stopped` once the running clock has stopped."""
    status = current().reached()
    if status:
        raise Stopped(status)


@contextlib.contextmanager
def running(clock: Clock) -> Iterator[Clock]:
    """Makes a clock the one that this thread looks at."""
    token = _CURRENT.set(clock)
    try:
        yield clock
    finally:
        _CURRENT.reset(token)


def grace(seconds: float = math.inf) -> contextlib.AbstractContextManager[Clock]:
    """Lets work go on for some seconds after the running clock stops, as a stopped search needs to report."""
    return running(_Grace(current(), seconds))
