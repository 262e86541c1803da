"""Run by scripts/test-slurm, which starts the cluster."""

import os
import re
import shlex
import signal
import subprocess
import sys

import pytest
import xarray as xr

import jaxrel
from tests.support.models import assert_close, unit
from tests.support.processes import command, wait_for

pytestmark = pytest.mark.skipif(not os.environ.get("JAXREL_TEST_SLURM"), reason="needs its cluster")

STUDY = """\
model: client_server
measures: [mttf, unavailability]
grid:
  v1: {geomspace: [1e-4, 1, 2000]}
  h: {geomspace: [1, 100, 320]}
times: [10, 1000]
wrt: [h]
chunk_size: 4096
site: {cpus: 1, memory_gb: 1, merge: {cpus: 1}}
"""


def slurm(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout


def warn(job):
    """Signal the task itself: scancel would repeat the signal once the task has requeued."""
    number = re.match(r"JobId=(\d+)", slurm("scontrol", "show", "job", job))[1]
    processes = [line.split() for line in slurm("scontrol", "listpids", f"{number}.0").splitlines()]
    [task] = [int(fields[0]) for fields in processes if fields[3] == "0"]
    os.kill(task, signal.SIGUSR2)


def test_four_shards_with_requeues(folder):
    (folder / "study.yaml").write_text(STUDY)
    submit = ("submit", "study.yaml", "shards=4", "out=cube.nc")
    printed = command(*submit, check=True).stdout
    array, merge = re.search(
        r"array (\d+): shards 0-3.*merge job (\d+)", printed, re.DOTALL
    ).groups()
    assert f"afterok:{array}" in slurm("scontrol", "show", "job", merge)

    def done(shard):
        return {
            path: path.stat().st_mtime_ns
            for path in folder.glob("cube.nc.parts/*/*.part")
            if int(path.stem) % 4 == shard
        }

    # Shard 0 is pre-empted, and shard 1 gets the warning that comes before a time-out.
    actions = {0: lambda job: slurm("scontrol", "requeue", job), 1: warn}
    early = {}

    def interrupt_when_under_way():
        for shard in [shard for shard in actions if done(shard)]:
            early.update(done(shard))
            actions.pop(shard)(f"{array}_{shard}")
        return not actions

    wait_for(interrupt_when_under_way, pause=0.02)
    assert "unfinished" in command("show", "cube.nc").stdout
    for shard in (0, 1):
        wait_for(
            lambda k=shard: "Restarts=1" in slurm("scontrol", "show", "job", f"{array}_{k}"),
            pause=0.5,
        )
    before_restart = [len(done(shard)) for shard in (0, 1)]
    wait_for(lambda: "RUNNING" in slurm("scontrol", "show", "job", merge), 400, 0.1)
    assert any(count < len(done(shard)) for shard, count in enumerate(before_restart))
    assert all(path.stat().st_mtime_ns == written for path, written in early.items())
    wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)

    command("run", "study.yaml", "out=local.nc", check=True)
    xr.testing.assert_equal(jaxrel.open_cube("cube.nc"), jaxrel.open_cube("local.nc"))
    assert jaxrel.open_cube("cube.nc").attrs["device"] == "cpu (1 core)"
    assert "up to date" in command(*submit, check=True).stdout


def test_only_unfinished_shards_are_sent(folder):
    study = ("model=duplex", "grid.mu={linspace:[1,2,40]}", "shards=3", "out=cube.nc")
    for shard in (0, 2):
        command("run", *study, f"shard={shard}", check=True)
    site = ("site=slurm", "site.cpus=1", "site.memory_gb=1")
    refused = command("submit", *study, *site, "site.partition=absent")
    assert (refused.returncode, "Slurm refused" in refused.stderr) == (2, True)
    assert ": shards 1." in command("submit", *study, *site, check=True).stdout
    wait_for((folder / "cube.nc").exists, pause=0.5)
    wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)


SMALL = (
    "model=duplex",
    "grid.mu={geomspace:[1,2,40]}",
    "out=cube%j.nc",
    "site=slurm",
    "site.cpus=1",
)


def test_a_job_submits_to_a_short_partition_in_several_arrays(folder):
    site = (
        "site.partition=short",
        "site.time=00:10:00",
        "site.memory_gb=900M",
        "site.merge.cpus=1",
    )
    submit = shlex.join([sys.executable, "-m", "jaxrel", "submit", *SMALL, *site, "shards=6"])
    slurm("sbatch", "--wait", "--output=outer.txt", "--wrap", submit)
    printed = (folder / "outer.txt").read_text()
    assert re.search(r"shards 0-3.*shards 4, 5.*merge job", printed, re.DOTALL), printed
    merge = re.search(r"merge job (\d+)", printed)[1]
    assert "TimeLimit=00:20:00" in slurm("scontrol", "show", "job", merge)
    wait_for((folder / "cube%j.nc").exists, 300, pause=0.5)
    wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)
    assert len(list(folder.glob("cube_j.nc.logs/*.out"))) == 7


def test_a_refused_merge_leaves_nothing_queued(folder):
    refused = command("submit", *SMALL, "shards=6", "site.merge.partition=absent")
    assert (refused.returncode, "none is queued" in refused.stderr) == (2, True)
    wait_for(lambda: not slurm("squeue", "--noheader"), 20, pause=0.5)
    assert not list(folder.glob("*.logs/*.pkl"))


def test_waiting_jobs_are_shown_kept_and_cancelled(folder):
    submit = ("submit", *SMALL, "shards=3", "site.extra.hold=true")
    array = re.search(r"array (\d+)", command(*submit, check=True).stdout)[1]
    assert "Nothing more is sent" in command(*submit, check=True).stdout
    slurm("scancel", f"{array}_1")
    assert "Shards 0, 2: pending" in command("show", "cube%j.nc").stdout
    assert re.search(r"array \d+: shards 1\.", command(*submit, check=True).stdout)
    assert len(slurm("squeue", "--noheader", "--array").splitlines()) == 4
    assert "Cancelled 4" in command("cancel", "cube%j.nc", check=True).stdout
    assert not slurm("squeue", "--noheader")


def test_a_failure_is_shown_with_its_cause(folder):
    command("submit", *SMALL, "device=gpu", "site.memory_gb=1", check=True)
    wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)
    shown = command("show", "cube%j.nc").stdout
    assert re.search(r"Shards 0: failed.*Shard 0: .*(GPU|gpu).*Log: ", shown, re.DOTALL), shown


def test_shards_on_unlike_cpus_merge_without_the_files_of_the_study(folder):
    lacking = "export NPY_DISABLE_CPU_FEATURES=X86_V4,AVX512_ICL,AVX512_SPR"
    (folder / "unit.yaml").write_text(unit().source.text)
    (folder / "study.yaml").write_text(
        "model: unit.yaml\ngrid: {mu: {geomspace: [1e-3, 7, 4000]}}\nout: cube.nc\n"
        "site: {cpus: 1, memory_gb: 1, merge: {cpus: 1}, extra: {hold: true}, setup: "
        f"['if [ $((SLURM_ARRAY_TASK_ID % 2)) = 1 ]; then {lacking}; fi']}}\n"
    )
    command("submit", "study.yaml", "shards=4", check=True)
    (folder / "unit.yaml").write_text("")
    slurm("scontrol", "release", ",".join(slurm("squeue", "--noheader", "--format=%F").split()))
    wait_for(lambda: not slurm("squeue", "--noheader"), 300, pause=0.5)
    cube = jaxrel.open_cube("cube.nc")
    assert_close(cube.steady_availability, cube.mu / (cube.mu + 0.5))


def test_a_multirun_on_the_cluster_joins(folder):
    launcher = ("hydra/launcher=slurm", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=1")
    (folder / "unit.yaml").write_text(unit().source.text)
    command("run", "-m", "model=unit.yaml", "params.lam=4,2", "out=a.nc", *launcher, check=True)
    with xr.open_mfdataset("a-*.nc") as joined:
        assert_close(joined.mttf.sel(lam=[2, 4]), [0.5, 0.25])
