"""Send a study's unfinished shards to a site, and a job that merges them."""

import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError

from jaxrel.cube.parts import Parts
from jaxrel.errors import JaxrelError, ranges_text, unknown

_SITE_KEYS = (
    *("scheduler", "partition", "account", "qos", "constraint", "time", "memory_gb", "cpus"),
    *("gpus", "throttle", "max_requeues", "warning_seconds", "setup", "extra", "merge"),
)
_MOST_VERIFIED_BYTES = 4e9  # on a login node; the merge finds damage in anything larger
_A_YEAR_OF_MINUTES = 525_600


Task = Callable[[Sequence[int], bool], None]  # computes these shards, and then perhaps merges


def checked_site(site: Any) -> dict[str, Any]:
    if not isinstance(site, Mapping) or "scheduler" not in site:
        raise JaxrelError("say where to run: site=local, site=slurm or site=slurm_gpu")
    for key in (*site, *(site.get("merge") or ())):
        if key not in _SITE_KEYS:
            raise JaxrelError(unknown("key of a site", key, _SITE_KEYS), ("site", key))
    if site["scheduler"] not in ("local", "slurm"):
        raise JaxrelError(unknown("scheduler", site["scheduler"], ("local", "slurm")))
    if site["scheduler"] == "slurm" and not (shutil.which("sbatch") and shutil.which("srun")):
        raise JaxrelError(
            "Slurm's sbatch and srun are not here. Submit from a login node, or use site=local."
        )
    return dict.fromkeys(_SITE_KEYS) | dict(site)


def send(task: Task, parts: Parts, site: Mapping[str, Any], cube: Path) -> Path:
    """Submit what is left to do, and give the folder of the logs."""
    logs = Path(f"{cube}.logs")
    if parts.layout.total_bytes <= _MOST_VERIFIED_BYTES:
        parts.remove_damaged(parts.present())
    shards = parts.unfinished_shards()
    if site["scheduler"] == "slurm":
        _to_slurm(task, shards, site, logs, f"jaxrel-{cube.stem}")
    else:
        _to_this_machine(task, shards, logs)
    return logs


def _to_this_machine(task: Task, shards: list[int], logs: Path) -> None:
    # One shard keeps every core busy, so they take turns in one background job.
    executor = submitit.LocalExecutor(logs)
    executor.update_parameters(timeout_min=_A_YEAR_OF_MINUTES)
    job = executor.submit(task, shards, True)
    print(f"Started job {job.job_id}: shards {ranges_text(shards) or 'none'}, then the merge.")


def _slurm_executor(
    site: Mapping[str, Any], logs: Path, name: str, **extra: str
) -> submitit.SlurmExecutor:
    executor = submitit.SlurmExecutor(logs, max_num_timeout=site["max_requeues"] or 0)
    given = {
        "job_name": name,
        "time": site["time"],
        "mem": site["memory_gb"] and f"{round(1024 * site['memory_gb'])}M",
        "cpus_per_task": site["cpus"],
        "gres": f"gpu:{site['gpus']}" if site["gpus"] else None,
        "array_parallelism": site["throttle"],
        "signal_delay_s": site["warning_seconds"],
        "additional_parameters": {"requeue": True, **(site["extra"] or {}), **extra},
        "stderr_to_stdout": True,
        **{key: site[key] for key in ("partition", "account", "qos", "constraint", "setup")},
    }
    executor.update_parameters(**{key: value for key, value in given.items() if value is not None})
    return executor


def _to_slurm(
    task: Task, shards: list[int], site: Mapping[str, Any], logs: Path, name: str
) -> None:
    after = {}
    try:
        if shards:
            executor = _slurm_executor(site, logs, name)
            jobs = executor.map_array(task, [[k] for k in shards], [False] * len(shards))
            array = jobs[0].job_id.partition("_")[0]
            print(f"Submitted job array {array}: shards {ranges_text(shards)}.", flush=True)
            after = {"dependency": f"afterok:{array}", "kill_on_invalid_dep": "yes"}
        merging = {
            **site,
            "gpus": 0,
            **{k: x for k, x in (site["merge"] or {}).items() if x is not None},
        }
        merger = _slurm_executor(merging, logs, f"{name}-merge", **after).submit(task, [], True)
    except (FailedJobError, subprocess.CalledProcessError) as error:
        raise JaxrelError(f"Slurm refused the job: {' '.join(str(error).split())}") from None
    print(f"Submitted merge job {merger.job_id}.")
