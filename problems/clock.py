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
    def __init__(self, seconds: float | None = None) -> None:
        self.start = time.perf_counter()
        self.deadline = math.inf if seconds is None else self.start + seconds
        self.interrupted = False

    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - time.perf_counter())

    def reached(self) -> str | None:
        """The status to stop with, if any."""
        if self.interrupted:
            return "interrupted"
        return "time_limit" if time.perf_counter() >= self.deadline else None


class _Grace(Clock):
    """Ends some seconds after another clock was first seen to have stopped."""

    def __init__(self, outer: Clock, seconds: float) -> None:
        super().__init__()
        self._outer, self._seconds = outer, seconds
        self.deadline = max(outer.deadline, self.start) + seconds

    def reached(self) -> str | None:
        if (status := self._outer.reached()) is None:
            return None
        now = time.perf_counter()
        self.deadline = min(self.deadline, now + self._seconds)
        return status if now >= self.deadline else None


_CURRENT: contextvars.ContextVar[Clock | None] = contextvars.ContextVar("clock", default=None)
_ENDLESS = Clock()


def current() -> Clock:
    return _CURRENT.get() or _ENDLESS


def reached() -> str | None:
    """`time_limit` or `interrupted` once the running clock has stopped."""
    return current().reached()


def check() -> None:
    """Raises `Stopped` once the running clock has stopped."""
    if status := current().reached():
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
