"""Why a search stops early: the clock or Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from boxdro.problems.clock import Clock, running


class SolveLimits(Clock):
    """The clock of one solve."""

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
