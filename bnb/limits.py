"""Why a search stops early: the clock or Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator


class Limits:
    def __init__(self, seconds: float | None = None) -> None:
        self.start = time.perf_counter()
        self.deadline = math.inf if seconds is None else self.start + seconds
        self.interrupted = False

    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def reached(self) -> str | None:
        """The status to stop with, if any."""
        if self.interrupted:
            return "interrupted"
        return "time_limit" if time.perf_counter() >= self.deadline else None

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C lets the current step end; a second one raises KeyboardInterrupt."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
