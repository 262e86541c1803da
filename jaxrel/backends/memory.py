"""How much memory a run may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_ASSUMED_BYTES = 8e9  # where the system does not say
_SHARE = 0.8


def memory_budget(gigabytes: float | None = None) -> float:
    """In bytes: as given, or most of what the machine, the container, Slurm and ulimit allow."""
    if gigabytes is not None:
        return gigabytes * 1e9
    limits = [*_granted(), *_own_limits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))
    for path in _cgroup_limits():
        with suppress(OSError, ValueError):
            limits.append(float(path.read_text()))
    return _SHARE * min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)


def _granted() -> Iterator[float]:
    """Slurm gives megabytes, for the node or for each of the job's CPUs there."""
    with suppress(KeyError, ValueError):
        yield float(os.environ["SLURM_MEM_PER_NODE"]) * 2**20
    with suppress(KeyError, ValueError):
        cpus = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK", "1")
        yield float(os.environ["SLURM_MEM_PER_CPU"]) * int(cpus) * 2**20


def _own_limits() -> Iterator[float]:
    """Those of `ulimit -d` and `ulimit -v`; one that is not set is negative, or huge."""
    with suppress(ImportError):
        import resource

        yield from (resource.getrlimit(x)[0] for x in (resource.RLIMIT_DATA, resource.RLIMIT_AS))


def _cgroup_limits() -> Iterator[Path]:
    """The files of this process's group and of every group above it, in both versions."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for _, kinds, path in (x.split(":", 2) for x in _OWN_CGROUPS.read_text().splitlines()):
            groups |= dict.fromkeys(groups.keys() & kinds.split(","), path)
    for kind, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[kind].lstrip("/"))
        yield from (_CGROUPS / kind / folder / name for folder in (own, *own.parents))
