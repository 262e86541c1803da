"""How much memory a run may use."""

import os
from contextlib import suppress
from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 8e9  # where the system does not say
_SHARE = 0.8


def memory_budget(gigabytes: float | None = None) -> float:
    """In bytes: as given, or most of what the machine, the container and the Slurm job allow."""
    if gigabytes is not None:
        return gigabytes * 1e9
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(float(Path(path).read_text()))
    with suppress(KeyError, ValueError):
        limits.append(float(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    return _SHARE * min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)
