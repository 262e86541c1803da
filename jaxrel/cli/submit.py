"""`jaxrel submit`: send a study's unfinished shards to a site, and a job that merges them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import submitit
from omegaconf import DictConfig

from jaxrel.cli.exiting import run_command
from jaxrel.cli.hydra_app import study_config
from jaxrel.cli.run import keep_to_granted_cores, run_configured
from jaxrel.errors import JaxrelError
from jaxrel.study.study_file import Config, frozen, output_path, study_from


@dataclass(frozen=True)
class _Task(submitit.helpers.Checkpointable):
    """Being Checkpointable makes submitit requeue it. It resumes from its parts."""

    config: Config
    fingerprint: str

    def __call__(self, shards: Sequence[int], then_merge: bool) -> None:
        keep_to_granted_cores()
        from jaxrel.cli.show import merge_and_show

        if shards and self.fingerprint not in study_from(self.config).fingerprints:
            raise JaxrelError("the study's files have changed since it was submitted")
        for shard in shards:
            run_configured({**self.config, "shard": shard})
        if then_merge:
            merge_and_show(Path(self.config["out"]), overwrite=False)


def submit_study(composed: DictConfig) -> None:
    from jaxrel.engine.cluster.sending import continued, send
    from jaxrel.engine.cluster.site import site_from
    from jaxrel.engine.running import Run
    from jaxrel.engine.settings import Settings

    with study_config(composed) as config:
        site = site_from(config.get("site"))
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
        record = continued(path, site, study.fingerprint, run.settings.plan.shards)
        parts = run.begin(path)
        device = "gpu" if site.gpus and settings.device == "auto" else settings.device
        job = frozen(config) | {
            "out": str(path.absolute()),
            "swept": None,
            "shards": parts.plan.shards,
            "device": device,
        }
        task = _Task(job, study.fingerprint)
        sent = task if site.scheduler == "slurm" else partial(_as_a_command, task)
        send(sent, parts, site, record, f"jaxrel-{path.stem}")
        print(f"Logs: {record.logs}\nProgress: jaxrel show {path}")


def _as_a_command(task: _Task, shards: Sequence[int], then_merge: bool) -> None:
    run_command(partial(task, shards, then_merge))
