"""How much memory one solve may ask for."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

GIGABYTE = 2**30
ALWAYS_FITS = GIGABYTE / 4  # so little that the machine is not asked
_SHARE = 0.8  # of the machine's memory; the rest is for the problem, the tree and other programs
_CONTAINER_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MEMORY = 16 * GIGABYTE  # of a machine that cannot be asked


def _mapped_pages() -> int:
    """The pages that this process has mapped, or 0 if the system does not tell."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[0])
    except (OSError, ValueError):
        return 0


def memory_limit() -> float:
    """Bytes, from the least of the machine's memory, a container's limit, and what `ulimit` leaves to this process."""
    try:
        import resource
    except ImportError:  # Windows
        return _SHARE * _ASSUMED_MEMORY

    page_size = os.sysconf("SC_PAGE_SIZE")
    limits = [float(page_size * os.sysconf("SC_PHYS_PAGES"))]

    for name in _CONTAINER_LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path(name).read_text()))

    mapped = page_size * _mapped_pages()
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        allowed, _ = resource.getrlimit(kind)
        limits.append(math.inf if allowed == resource.RLIM_INFINITY else max(0, allowed - mapped))
    return _SHARE * min(limits)


def fits(size: float) -> bool:
    """Whether a solve may take this many bytes."""
    return size <= ALWAYS_FITS or size <= memory_limit()
