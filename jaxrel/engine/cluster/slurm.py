"""What jaxrel asks of Slurm."""

import math
import os
import re
import shutil
import subprocess
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxrel.engine.cluster.site import Site, minutes_of
from jaxrel.errors import JaxrelError

ENDED = (
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL"),
    *("PREEMPTED", "BOOT_FAIL", "DEADLINE"),
)
_USUAL_ARRAY_SIZE = 1001


def _ask(*command: str) -> str:
    if not shutil.which(command[0]):
        raise JaxrelError(
            f"Slurm's {command[0]} is not here. Work on a login node, or use site=local."
        )
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode:
        raise JaxrelError(f"Slurm refused {command[0]}: {' '.join(answer.stderr.split())}")
    return answer.stdout


def states() -> dict[str, str]:
    """Of this user's jobs and array tasks, for as long as Slurm remembers them."""
    lines = _ask(
        "squeue", "--me", "--all", "--noheader", "--array", "--states=all", "--format=%i %T"
    )
    return dict(line.split()[:2] for line in lines.splitlines() if line.strip())


def cancel(jobs: Collection[str]) -> None:
    if jobs:
        _ask("scancel", "--quiet", *jobs)


def largest_array() -> int:
    config = _ask("scontrol", "show", "config")
    limits = re.findall(r"(?:MaxArraySize *= *|max_array_tasks=)(\d+)", config)
    return max(min(map(int, limits), default=_USUAL_ARRAY_SIZE), 1)


def _longest_minutes(partition: str | None) -> float:
    listing = _ask("scontrol", "--all", "--oneliner", "show", "partition").splitlines()
    partitions = [dict(re.findall(r"(\w+)=(\S+)", line)) for line in listing]
    chosen = [
        x["MaxTime"]
        for x in partitions
        if (
            x.get("PartitionName") in partition.split(",")
            if partition
            else x.get("Default") == "YES"
        )
    ]
    return max((math.inf if x == "UNLIMITED" else minutes_of(x) for x in chosen), default=math.inf)


def fitted(site: Site) -> Site:
    """Slurm takes a job that asks for too long, and never starts it. A QOS may lift the limit."""
    longest = math.inf if site.qos else _longest_minutes(site.partition)
    if site.time is not None and site.time > longest:
        site = replace(site, time=int(longest))
    if site.time is not None and site.warning_seconds is not None:
        site = replace(site, warning_seconds=min(site.warning_seconds, 30 * site.time))
    return site


@contextmanager
def outside_any_job() -> Iterator[None]:
    """A job that submits must not pass its own grant on. Unlike submitit's `clean_env`, this
    keeps the way to the cluster, and the user's SBATCH_ settings."""
    names = [x for x in os.environ if re.match("SLURMD?_(?!CONF|CLUSTERS|JWT)|SUBMITIT_", x)]
    hidden = {name: os.environ.pop(name) for name in names if "SLURM_JOB_ID" in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def executor(site: Site, logs: Path, name: str, **extra: str) -> Any:
    import submitit

    made = submitit.SlurmExecutor(logs, max_num_timeout=site.max_requeues or 0)
    given = {
        "job_name": name,
        "time": site.time,
        "mem": site.memory_gb and f"{round(1024 * site.memory_gb)}M",
        "cpus_per_task": site.cpus,
        "gres": f"gpu:{site.gpus}" if site.gpus else None,
        "array_parallelism": site.throttle,
        "signal_delay_s": site.warning_seconds,
        "additional_parameters": {"requeue": True, **(site.extra or {}), **extra},
        "stderr_to_stdout": True,
        **{
            key: getattr(site, key)
            for key in ("partition", "account", "qos", "constraint", "setup")
        },
    }
    made.update_parameters(**{key: value for key, value in given.items() if value is not None})
    made.update_parameters(time=site.time)  # None too, or submitit would ask for 5 minutes
    return made
