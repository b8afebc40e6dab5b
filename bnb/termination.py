"""Why a search stops early: the clock or Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

from boxdro.problems.clock import Clock, running


class SolveLimits(Clock):
    """The clock of one solve."""

    _held_back = 0.0

    def hold_back(self, seconds: float) -> None:
        """Stops this much before the time limit, if there is one, until `release` is called."""
        if self.deadline < math.inf:
            self._held_back = seconds
            self.deadline -= seconds

    def release(self, seconds_after_interrupt: float) -> None:
        """Runs on up to the whole time limit. After Ctrl-C, it runs on for no more than the given seconds."""
        self.deadline += self._held_back
        self._held_back = 0.0
        if self.interrupted:
            self.interrupted = False
            self.deadline = min(self.deadline, time.perf_counter() + seconds_after_interrupt)

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Runs this clock for every layer. A first Ctrl-C stops it; a second one raises KeyboardInterrupt."""
        with running(self):
            is_main_thread = threading.current_thread() is threading.main_thread()
            if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
                yield
                return

            def note_interrupt(*_: object) -> None:
                self.interrupted = True
                signal.signal(signal.SIGINT, signal.default_int_handler)

            signal.signal(signal.SIGINT, note_interrupt)
            try:
                yield
            finally:
                signal.signal(signal.SIGINT, signal.default_int_handler)
