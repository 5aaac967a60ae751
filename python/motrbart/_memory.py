"""Refuses work that cannot fit, since the system would otherwise kill the interpreter."""

import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from ._types import Floats

#: Requests under this size are not worth the look at the system.
_SMALL = 2**24
_CGROUP = Path("/sys/fs/cgroup")
#: For cgroups version 2 and 1: the limit, the statistics, and the entry that cannot be evicted.
_CGROUP_FILES = [
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
]


def _entry(path: Path | str, name: str) -> int:
    found = re.search(rf"^{name}:?\s+(\d+)", Path(path).read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(name)
    return int(found[1])


def available_bytes() -> int:
    """The tightest of the limits that this system reveals."""
    limits = [sys.maxsize]
    unknown = suppress(OSError, ValueError, AttributeError)
    with unknown:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "linux":
        import resource

        with unknown:
            limits.append(1024 * _entry("/proc/meminfo", "MemAvailable"))
        for limit, statistics, in_use in _CGROUP_FILES:
            with unknown:
                limits.append(
                    int((_CGROUP / limit).read_text()) - _entry(_CGROUP / statistics, in_use)
                )
        for kind, in_use in [(resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")]:
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with unknown:
                    limits.append(cap - 1024 * _entry("/proc/self/status", in_use))
    return max(0, min(limits))


def require(n_bytes: float, what: str, advice: str) -> None:
    if n_bytes > _SMALL and n_bytes > (available := available_bytes()):
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:,.2f} GB, but {available / 1e9:,.2f} GB of memory "
            f"is available; {advice}"
        )


def allocate(shape: tuple[int, ...]) -> Floats:
    require(8 * math.prod(shape), f"a result of shape {shape}", "pass fewer rows at a time")
    return np.empty(shape)
