"""What a node of a general MISDP inherits from those above it."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from boxdro.relaxations.misdp.duals import Plane
from boxdro.relaxations.misdp.relaxed import Hint

KEPT_BYTES = 200_000_000  # of iterates, in all open nodes together


@dataclass(slots=True)
class Keepsake:
    """A hint whose iterate may be taken away."""

    hint: Hint


class State(NamedTuple):
    plane: Plane | None = None  # of the nearest relaxation solved above
    keepsake: Keepsake | None = None  # of the nearest SDP
    has_ray: bool = False  # any feasible point of this node proves the problem unbounded

    @property
    def hint(self) -> Hint:
        return self.keepsake.hint if self.keepsake else Hint()


class Keepsakes:
    """Drops the oldest iterates, so that a large tree does not fill the memory with warm starts."""

    def __init__(self, warm: bool) -> None:
        self._limit, self._bytes = KEPT_BYTES if warm else 0, 0
        self._kept: deque[tuple[Keepsake, int]] = deque()

    def keep(self, hint: Hint) -> Keepsake:
        keepsake = Keepsake(hint)
        if hint.iterate is not None:
            size = sum(part.nbytes for part in hint.iterate)
            self._kept.append((keepsake, size))
            self._bytes += size
        while self._bytes > self._limit:
            oldest, size = self._kept.popleft()
            oldest.hint, self._bytes = oldest.hint._replace(iterate=None), self._bytes - size
        return keepsake
