"""`jaxrel submit`: send a study's unfinished shards to a site, and a job that merges them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import submitit
from omegaconf import DictConfig

from jaxrel.cli.exiting import run_command
from jaxrel.cli.hydra_app import study_config
from jaxrel.cli.resources import keep_to_own_share
from jaxrel.cli.run import run_configured
from jaxrel.errors import JaxrelError
from jaxrel.study.study_file import Config, output_path, study_from

if TYPE_CHECKING:
    from jaxrel.engine.settings import Settings


@dataclass(frozen=True)
class _Task(submitit.helpers.Checkpointable):
    """Being Checkpointable makes submitit requeue it. It resumes from its parts."""

    cube: Path
    fingerprint: str  # of the study that is stored beside the cube's parts
    settings: Config

    def __call__(self, shards: Sequence[int], then_merge: bool) -> None:
        keep_to_own_share()
        from jaxrel.cli.show import merge_and_show
        from jaxrel.engine.running import run_stored_shard
        from jaxrel.engine.settings import Settings

        for shard in shards:
            settings = Settings(**self.settings, shard=shard)
            run_stored_shard(self.cube, self.fingerprint, settings)
            print(f"Shard {shard} of {settings.shards} finished.")
        if then_merge:
            merge_and_show(self.cube, overwrite=False)


def submit_study(composed: DictConfig) -> None:
    from jaxrel.engine.cluster.sending import continued, send
    from jaxrel.engine.cluster.site import site_from
    from jaxrel.engine.running import Run
    from jaxrel.engine.settings import Settings
    from jaxrel.study.stored import store_beside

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
        record = continued(path, site, study.fingerprint, run.settings.delivery.shards)
        parts = run.begin(path)
        store_beside(parts, run.study)
        task = _Task(path.absolute(), parts.fingerprint, _for_a_job(run.settings, bool(site.gpus)))
        sent = task if site.scheduler == "slurm" else partial(_as_a_command, task)
        send(sent, parts, site, record, f"jaxrel-{path.stem}")
        print(f"Logs: {record.logs}\nProgress: jaxrel show {path}")


def _for_a_job(settings: "Settings", has_gpus: bool) -> Config:
    """As plain data, which a job can read before it imports JAX."""
    job = asdict(settings)
    del job["shard"]
    if has_gpus and settings.device == "auto":
        job["device"] = "gpu"
    if settings.compile_cache:
        job["compile_cache"] = Path(job["compile_cache"]).expanduser().absolute()
    return job


def _as_a_command(task: _Task, shards: Sequence[int], then_merge: bool) -> None:
    run_command(partial(task, shards, then_merge))
