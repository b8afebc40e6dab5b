"""The progress of a search: a live line for a terminal or a notebook, or a log."""

import math
import shutil
import sys

from boxdro.bnb.plugins.events import Event
from boxdro.cli.printing import figure, percent

INTERVAL = 0.1  # seconds
LOG_INTERVAL = 2.0


def _state(event: Event) -> str:
    values = f"incumbent {figure(event.objective)}  bound {figure(event.bound)}  gap {percent(event.gap)}"
    return f"{event.seconds:.1f} s  nodes {event.nodes:,}  {values}"


class ProgressLog:
    """Prints a line for each new incumbent, and now and then between them."""

    def __init__(self) -> None:
        self._shown = -math.inf
        self._objective: float | None = None

    def notify(self, event: Event) -> None:
        if event.objective != self._objective or event.seconds >= self._shown + LOG_INTERVAL:
            self._shown, self._objective = event.seconds, event.objective
            print(_state(event), flush=True)


class ProgressLine:
    def __init__(self) -> None:
        self._shown, self._length = -math.inf, 0
        self._stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr  # a notebook paints the latter red

    def notify(self, event: Event) -> None:
        if event.seconds >= self._shown + INTERVAL:
            self._shown = event.seconds
            self._write(_state(event))

    def close(self) -> None:
        if self._length:
            self._write("")

    def _write(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        self._stream.write(f"\r{text.ljust(self._length)}\r")
        self._stream.flush()
        self._length = len(text)
