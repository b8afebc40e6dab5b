"""The progress of a search: a live line for a terminal or a notebook, or a log."""

import math
import shutil
import sys

from boxdro.bnb.plugins.events import Event
from boxdro.cli.printing import number_text, percent_text

# Seconds between two updates.
LINE_INTERVAL = 0.1
LOG_INTERVAL = 2.0

BAR_LENGTH = 20


def _progress_text(event: Event) -> str:
    incumbent = number_text(event.objective)
    bound = number_text(event.bound)
    gap = percent_text(event.gap)
    return f"{event.seconds:.1f} s  nodes {event.nodes:,}  incumbent {incumbent}  bound {bound}  gap {gap}"


class ProgressLog:
    """Prints a line for each new incumbent, and now and then between them."""

    def __init__(self) -> None:
        self._shown_at = -math.inf
        self._objective: float | None = None

    def notify(self, event: Event) -> None:
        if event.objective != self._objective or event.seconds >= self._shown_at + LOG_INTERVAL:
            self._shown_at = event.seconds
            self._objective = event.objective
            print(_progress_text(event), flush=True)


class ProgressLine:
    """Writes one line over and over, and wipes it when it is closed."""

    def __init__(self) -> None:
        self._shown_at = -math.inf
        self._shown_length = 0
        self._stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr  # a notebook paints the latter red

    def notify(self, event: Event) -> None:
        if self.is_due(event):
            self.show(event, _progress_text(event))

    def is_due(self, event: Event) -> bool:
        return event.seconds >= self._shown_at + LINE_INTERVAL

    def show(self, event: Event, text: str) -> None:
        self._shown_at = event.seconds
        self._write(text)

    def close(self) -> None:
        if self._shown_length:
            self._write("")

    def _write(self, text: str) -> None:
        room = shutil.get_terminal_size().columns - 1
        line = text[:room]
        self._stream.write(f"\r{line.ljust(self._shown_length)}\r")
        self._stream.flush()
        self._shown_length = len(line)


class ProofProgress:
    """Shows on the line how much of a proof's tree is closed. A leaf counts as the share 2^−depth."""

    def __init__(self, line: ProgressLine) -> None:
        self._line = line
        self._share = 0.0

    def notify(self, event: Event) -> None:
        if event.fate != "branched":
            self._share += 0.5**event.depth
        if self._line.is_due(event):
            bar = ("#" * int(BAR_LENGTH * self._share)).ljust(BAR_LENGTH)
            work = f"{event.seconds:.1f} s  nodes {event.nodes:,}  bound {number_text(event.bound)}"
            self._line.show(event, f"proving [{bar}] {math.floor(100 * self._share)}%  {work}")
