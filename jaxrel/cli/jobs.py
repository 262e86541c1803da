"""The jobs of a cube, for `jaxrel show` and `jaxrel cancel`."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from jaxrel.engine.cluster.record import MERGE, Submission, has_ended
from jaxrel.errors import JaxrelError, ranges_text

_MOST_CAUSES = 5


def cancel(cube: Path) -> None:
    record = Submission.of(cube)
    if not record.jobs:
        raise JaxrelError(f"no job was submitted for {cube}")
    print(f"Cancelled {record.cancel()} job(s). Finished chunks are kept; submit again to go on.")


def print_jobs(cube: Path, shards: int, unfinished: Collection[int]) -> None:
    record = Submission.of(cube)
    if record.shards != shards:
        return
    try:
        states = record.states()
    except JaxrelError as error:
        print(f"The jobs' states are not known: {error}")
        return
    by_state = defaultdict(list)
    for shard in range(shards):
        state = states.get(str(shard), "not submitted") if shard in unfinished else "finished"
        by_state[_worded(state)].append(shard)
    for state, members in by_state.items():
        print(f"Shards {ranges_text(members)}: {state}")
    print(f"Merge: {_worded(states.get(MERGE, 'not submitted'))}")

    ended = [x for x in [*map(str, unfinished)] or [MERGE] if has_ended(states.get(x, ""))]
    first_of_each_job = {record.jobs[x]: x for x in reversed(ended)}
    for job, name in list(reversed(first_of_each_job.items()))[:_MOST_CAUSES]:
        if record.log_of(job).exists():
            cause = record.cause_of(name) or "its log names no cause"
            print(f"{'The merge' if name == MERGE else f'Shard {name}'}: {cause}")
            print(f"  Log: {record.log_of(job)}")
    if ended:
        print("Submit the study again to resume.")


def _worded(state: str) -> str:
    return "stopped" if state in ("ENDED", "COMPLETED") else state.lower().replace("_", " ")
