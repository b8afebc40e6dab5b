"""How much memory one solve may ask for."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

GIGABYTE = 2**30
ALWAYS_FITS = GIGABYTE / 4  # so little that the machine is not asked
_SHARE = 0.8  # of the machine's memory; the rest is for the problem, the tree and other programs
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_UNKNOWN = 16 * GIGABYTE


def memory_limit() -> float:
    """Bytes, from the least of the machine's memory, a container's limit, and what `ulimit` leaves to this process."""
    try:
        import resource
    except ImportError:  # Windows
        return _SHARE * _UNKNOWN
    page = os.sysconf("SC_PAGE_SIZE")
    limits, mapped = [float(page * os.sysconf("SC_PHYS_PAGES"))], 0
    for name in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path(name).read_text()))
    with contextlib.suppress(OSError, ValueError):
        mapped = page * int(Path("/proc/self/statm").read_text().split()[0])
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        allowed = resource.getrlimit(kind)[0]
        limits.append(math.inf if allowed == resource.RLIM_INFINITY else max(0, allowed - mapped))
    return _SHARE * min(limits)


def fits(size: float) -> bool:
    return size <= ALWAYS_FITS or size <= memory_limit()
