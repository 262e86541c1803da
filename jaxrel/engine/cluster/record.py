"""The jobs that were submitted for a cube, and what has become of them."""

import json
import platform
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from jaxrel.cube.files import atomically
from jaxrel.engine.cluster import local, slurm
from jaxrel.errors import JaxrelError

MERGE = "merge"
_NAME, _LOG_END_BYTES = "submitted.json", 20_000
_CAUSE = re.compile(r"^.*(?:[Ee]rror:|Error\b|stopped by|Killed).*$", re.MULTILINE)


def logs_of(cube: Path) -> Path:
    """Slurm reads a % in this path as a pattern."""
    whole = Path(f"{cube.absolute()}.logs")
    plain = next(folder for folder in whole.parents if "%" not in str(folder))
    return plain / re.sub("[%/]", "_", str(whole.relative_to(plain)))


@dataclass
class Submission:
    logs: Path
    scheduler: str = "slurm"
    fingerprint: str = ""
    shards: int = 0
    host: str = field(default_factory=platform.node)
    jobs: dict[str, str] = field(default_factory=dict)  # the latest of each shard, and of MERGE

    @staticmethod
    def of(cube: Path) -> "Submission":
        logs = logs_of(cube)
        with suppress(OSError, ValueError, TypeError):
            return Submission(logs, **json.loads((logs / _NAME).read_text(encoding="ascii")))
        return Submission(logs)

    def store(self) -> None:
        content = {key: value for key, value in asdict(self).items() if key != "logs"}
        with atomically(self.logs / _NAME) as temporary:
            temporary.write_text(json.dumps(content), encoding="ascii")

    def log_of(self, job: str) -> Path:
        return self.logs / f"{job}_0_log.out"

    def states(self) -> dict[str, str]:
        """By shard, in Slurm's words. A job that is no longer known has ENDED."""
        if self.scheduler == "local":
            running = filter(lambda job: local.is_running(self.log_of(job)), {*self.jobs.values()})
            known = dict.fromkeys(running, "RUNNING")
        else:
            known = slurm.states() if self.jobs else {}
        return {shard: known.get(job, "ENDED") for shard, job in self.jobs.items()}

    def active(self) -> dict[str, str]:
        """The jobs that wait or run, by shard."""
        return {x: self.jobs[x] for x, state in self.states().items() if not has_ended(state)}

    def cause_of(self, shard: str) -> str:
        """The last complaint in its log, and jaxrel's own before any other."""
        with suppress(OSError), self.log_of(self.jobs[shard]).open("rb") as file:
            file.seek(max(file.seek(0, 2) - _LOG_END_BYTES, 0))
            lines = _CAUSE.findall(file.read().decode(errors="replace"))
            own = [line for line in lines if "jaxrel" in line.lower()]
            return str((own or lines or [""])[-1].strip())
        return ""

    def cancel(self) -> int:
        jobs = set(self.active().values())
        if self.scheduler == "local" and jobs and self.host != platform.node():
            raise JaxrelError(f"the job runs on {self.host}; cancel it there")
        (local if self.scheduler == "local" else slurm).cancel(jobs)
        return len(jobs)


def has_ended(state: str) -> bool:
    return state in (*slurm.ENDED, "ENDED")
