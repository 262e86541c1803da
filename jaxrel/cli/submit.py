"""`jaxrel submit`: send a study's unfinished shards to a site, and a job that merges them."""

import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import submitit
from omegaconf import DictConfig
from submitit.core.utils import FailedJobError

from jaxrel.cli.hydra_app import study_config
from jaxrel.cli.run import keep_to_granted_cores, run_configured
from jaxrel.cli.studies import Config, frozen, output_path, study_from
from jaxrel.errors import JaxrelError, ranges_text, unknown

if TYPE_CHECKING:
    from jaxrel.cube.parts import Parts

_SITE_KEYS = (
    *("scheduler", "partition", "account", "qos", "constraint", "time", "memory_gb", "cpus"),
    *("gpus", "throttle", "max_requeues", "warning_seconds", "setup", "extra", "merge"),
)
_MOST_VERIFIED_BYTES = 4e9  # on a login node; the merge finds damage in anything larger
_A_YEAR_OF_MINUTES = 525_600


@dataclass(frozen=True)
class _Task(submitit.helpers.Checkpointable):
    """Being Checkpointable makes submitit requeue it. It resumes from its parts."""

    config: Config
    fingerprint: str

    def __call__(self, shards: Sequence[int], then_merge: bool) -> None:
        keep_to_granted_cores()
        from jaxrel.cli.show import merge_and_show

        if shards and study_from(self.config).fingerprint != self.fingerprint:
            raise JaxrelError("the study's files have changed since it was submitted")
        for shard in shards:
            run_configured({**self.config, "shard": shard})
        if then_merge:
            merge_and_show(Path(self.config["out"]), overwrite=False)


def submit_study(composed: DictConfig) -> None:
    from jaxrel.engine.running import Run
    from jaxrel.engine.settings import Settings

    with study_config(composed) as config:
        site = _checked_site(config.get("site"))
        settings, study = Settings.picked_from(config), study_from(config)
        if settings.shard is not None:
            raise JaxrelError("submit sends every unfinished shard; leave out shard=K", ("shard",))
        if settings.dry_run:
            run_configured({**config, "device": "auto"})
            return
        path = output_path(config, study)
        run = Run(study, replace(settings, shards=settings.shards or 1))
        if run.is_up_to_date(path):
            print(f"{path} is up to date.")
            return
        parts = run.begin(path)
        device = "gpu" if site["gpus"] and settings.device == "auto" else settings.device
        job = frozen(config) | {
            "out": str(path.absolute()),
            "swept": None,
            "shards": parts.plan.shards,
            "device": device,
        }
        send = _to_slurm if site["scheduler"] == "slurm" else _to_this_machine
        logs = Path(f"{path}.logs")
        send(_Task(job, study.fingerprint), _unfinished(parts), site, logs)
        print(f"Logs: {logs}\nProgress: jaxrel show {path}")


def _checked_site(site: Any) -> dict[str, Any]:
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


def _unfinished(parts: "Parts") -> list[int]:
    whole = parts.present()
    if parts.layout.total_bytes <= _MOST_VERIFIED_BYTES:
        whole = {index for index in whole if parts.load(index) is not None}
    return [k for k in range(parts.plan.shards) if not whole.issuperset(parts.share(k))]


def _to_this_machine(task: _Task, shards: list[int], site: Mapping[str, Any], logs: Path) -> None:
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


def _to_slurm(task: _Task, shards: list[int], site: Mapping[str, Any], logs: Path) -> None:
    name, after = f"jaxrel-{Path(task.config['out']).stem}", {}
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
