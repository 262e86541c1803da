"""Send a study's unfinished shards to a site, and a job that merges them."""

import platform
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from jaxrel.cube.parts import Parts
from jaxrel.engine.cluster import local, slurm
from jaxrel.engine.cluster.record import MERGE, Submission
from jaxrel.engine.cluster.site import Site
from jaxrel.errors import JaxrelError, ranges_text

_MOST_VERIFIED_BYTES = 4e9  # on a login node; the merge finds damage in anything larger

Task = Callable[[Sequence[int], bool], None]  # computes these shards, and then perhaps merges


def continued(cube: Path, site: Site, fingerprint: str, shards: int) -> Submission:
    """The record to add to. Jobs that are still at work must be for this very plan."""
    before = Submission.of(cube)
    if (before.scheduler, before.fingerprint, before.shards) == (
        site.scheduler,
        fingerprint,
        shards,
    ):
        return before
    if active := before.active():
        raise JaxrelError(
            f"{len(set(active.values()))} job(s) of another study, site or number of shards are "
            f"still at work on {cube}. `jaxrel cancel {cube}` stops them, and keeps their work."
        )
    return Submission(before.logs, site.scheduler, fingerprint, shards)


def send(task: Task, parts: Parts, site: Site, record: Submission, name: str) -> None:
    if parts.layout.total_bytes <= _MOST_VERIFIED_BYTES:
        parts.remove_damaged(parts.present())
    active = record.active()  # before the parts are listed, so that no shard ends in between
    unfinished = parts.unfinished_shards()
    shards = [k for k in unfinished if str(k) not in active]
    if busy := [k for k in unfinished if str(k) in active]:
        print(f"Still waiting or running: shards {ranges_text(busy)}.")
    if MERGE in active and (not shards or site.scheduler == "local"):
        print(f"Job {active[MERGE]} will merge them. Nothing more is sent.")
        return
    record.logs.mkdir(parents=True, exist_ok=True)
    if site.scheduler == "slurm":
        record.jobs |= _to_slurm(task, shards, [active[str(k)] for k in busy], site, record, name)
        record.store()
        slurm.cancel([active[MERGE]] if MERGE in active else [])
        return
    # One shard keeps every core busy, so they take turns in one background job.
    job = local.start(partial(task, shards, True), record.log_of)
    record.jobs = dict.fromkeys([*map(str, shards), MERGE], job)
    record.host = platform.node()
    record.store()
    print(f"Started job {job}: shards {ranges_text(shards) or 'none'}, then the merge.")


def _to_slurm(
    task: Task, shards: list[int], awaited: list[str], site: Site, record: Submission, name: str
) -> dict[str, str]:
    """All or nothing."""
    from submitit.core.utils import FailedJobError

    each, merging, size = slurm.fitted(site), slurm.fitted(site.for_merge), slurm.largest_array()
    batches = [shards[start : start + size] for start in range(0, len(shards), size)]
    if each.throttle and batches:
        each = replace(each, throttle=max(each.throttle // len(batches), 1))
    jobs, arrays, files = dict[str, str](), list[str](), set(record.logs.iterdir())
    try:
        with slurm.outside_any_job():
            for batch in batches:
                executor = slurm.executor(each, record.logs, name)
                sent = executor.map_array(task, [[k] for k in batch], [False] * len(batch))
                arrays.append(sent[0].job_id.partition("_")[0])
                jobs |= {str(k): job.job_id for k, job in zip(batch, sent)}
            after = {
                "dependency": ":".join(["afterok", *awaited, *arrays]),
                "kill_on_invalid_dep": "yes",
            }
            executor = slurm.executor(
                merging, record.logs, f"{name}-merge", **after if awaited or arrays else {}
            )
            jobs[MERGE] = executor.submit(task, [], True).job_id
    except BaseException as error:
        with suppress(JaxrelError):
            slurm.cancel(arrays)
        for path in set(record.logs.iterdir()) - files:
            if not path.name.startswith(tuple(record.jobs.values())):
                path.unlink(missing_ok=True)
        if isinstance(error, FailedJobError | subprocess.CalledProcessError):
            reason = " ".join(str(error).split())
            raise JaxrelError(f"Slurm refused the job, so none is queued: {reason}") from None
        raise
    if each.time != site.time and shards:
        print(f"The partition allows {each.time} minutes, so each shard asks for that.")
    for array, batch in zip(arrays, batches):
        print(f"Submitted job array {array}: shards {ranges_text(batch)}.")
    print(f"Submitted merge job {jobs[MERGE]}.")
    return jobs
