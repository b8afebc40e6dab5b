"""The live line of a search on a terminal."""

import math
import shutil
import sys

from boxdro.bnb.events import Event
from boxdro.cli.printing import figure, percent

INTERVAL = 0.1


class ProgressLine:
    def __init__(self) -> None:
        self._shown, self._length = -math.inf, 0

    def notify(self, event: Event) -> None:
        if event.seconds >= self._shown + INTERVAL:
            self._shown = event.seconds
            values = f"incumbent {figure(event.objective)}  bound {figure(event.bound)}  gap {percent(event.gap)}"
            self._write(f"{event.seconds:.1f} s  nodes {event.nodes:,}  {values}")

    def close(self) -> None:
        if self._length:
            self._write("")

    def _write(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        sys.stderr.write(f"\r{text.ljust(self._length)}\r")
        sys.stderr.flush()
        self._length = len(text)
