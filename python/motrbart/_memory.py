"""Refuses work that cannot fit, since the system would otherwise kill the interpreter."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ._types import Floats

#: Requests under this size are not worth the look at the system.
_SMALL = 2**24
_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
#: By the controller that cgroups version 2 and 1 name: the file with the limit, and the entries
#: of memory.stat that cannot be evicted. Shared memory is listed as cache, but stays.
_CGROUP_FILES = {
    "": ("memory.max", ["anon", "shmem"]),
    "memory": ("memory.limit_in_bytes", ["total_rss", "total_shmem"]),
}


def _entry(path: Path | str, name: str) -> int:
    found = re.search(rf"^{name}:?\s+(\d+)", Path(path).read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(name)
    return int(found[1])


def _room_in_cgroups() -> Iterator[int]:
    """A limit on any group above this process binds it too."""
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            limit, in_use = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            for folder in (_CGROUP / controller / path for path in [own, *own.parents]):
                with suppress(OSError, ValueError):
                    used = sum(_entry(folder / "memory.stat", name) for name in in_use)
                    yield int((folder / limit).read_text()) - used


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
        with unknown:
            limits.extend(_room_in_cgroups())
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
