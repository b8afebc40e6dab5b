"""Keeps compilation off a solve's clock, also that of a kernel which only turns out to be needed during the search."""

from __future__ import annotations

import contextlib
import threading
import time

from numba.core import event

from boxdro.problems.clock import Clock


class _Pauser(event.Listener):
    def __init__(self, clock: Clock) -> None:
        self._clock, self._thread = clock, threading.get_ident()
        self._began: list[tuple[float, float]] = []  # of each compilation under way: one calls for others

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._began.append((time.perf_counter(), self._clock.start))

    def on_end(self, _: object) -> None:
        if threading.get_ident() == self._thread and self._began:
            began, start = self._began.pop()
            uncounted = time.perf_counter() - began - (self._clock.start - start)
            self._clock.start += uncounted
            self._clock.deadline += uncounted


def paused_while_compiling(clock: Clock) -> contextlib.AbstractContextManager[object]:
    return event.install_listener("numba:compile", _Pauser(clock))
