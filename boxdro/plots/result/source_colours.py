"""A source's colour follows from its name, so that it is the same in the pictures of different results."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

GREY = "#555555"  # of the source without a name

# Well apart from each other, and from the blue of the first box.
_PALETTE = ("#332288", "#8C510A", "#117733", "#44AA99", "#E69F00", "#AA4499", "#CC6677", "#999933")


def _own_colour(name: str) -> str:
    """Python's own hash differs from run to run."""
    digest = hashlib.sha512(name.encode("utf-8", "replace")).digest()
    return _PALETTE[digest[0] % len(_PALETTE)]


def source_colours(names: Sequence[str | None]) -> list[str]:
    """Of two names that ask for one colour, the later in the alphabet takes a spare one, while there are any."""
    named = sorted(name for name in names if name is not None)
    wanted = {name: _own_colour(name) for name in named}
    spare = [shade for shade in _PALETTE if shade not in wanted.values()]

    chosen: dict[str | None, str] = {None: GREY}
    for name in named:
        is_taken = wanted[name] in chosen.values()
        chosen[name] = spare.pop(0) if is_taken and spare else wanted[name]
    return [chosen[name] for name in names]
