"""Keeps compilation off a solve's clock, also that of a kernel which only turns out to be needed during the search."""

from __future__ import annotations

import contextlib
import threading
import time

from numba.core import event

from boxdro.problems.clock import Clock


class _CompilationListener(event.Listener):
    """Moves a clock's start and deadline on by the time that this thread spends compiling."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._thread = threading.get_ident()
        # For each compilation under way, since one calls for others: when it began, and the clock's start then.
        self._under_way: list[tuple[float, float]] = []

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._under_way.append((time.perf_counter(), self._clock.start))

    def on_end(self, _: object) -> None:
        if threading.get_ident() != self._thread or not self._under_way:
            return
        began, clock_start = self._under_way.pop()
        paused_already = self._clock.start - clock_start
        pause = time.perf_counter() - began - paused_already
        self._clock.start += pause
        self._clock.deadline += pause


def paused_while_compiling(clock: Clock) -> contextlib.AbstractContextManager[object]:
    return event.install_listener("numba:compile", _CompilationListener(clock))
