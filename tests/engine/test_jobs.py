"""Sites, jobs on this machine, and shards on different CPUs."""

import os
import re
import sys

import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.cube.parts import Parts
from jaxrel.engine.cluster import local, slurm
from jaxrel.engine.cluster.record import Submission, logs_of
from jaxrel.engine.cluster.site import site_from
from jaxrel.study.study import Study
from tests.support.models import unit
from tests.support.processes import command, wait_for

SPACED = {"geomspace": [1e-3, 7, 40]}


@pytest.mark.parametrize(
    ("given", "minutes"),
    [
        (45, 45),
        ("45", 45),
        ("4:30", 5),
        ("00:30:00", 30),
        ("1-2", 1560),
        ("1-0:5", 1445),
        ("2-00:00:01", 2881),
    ],
)
def test_times_as_slurm_spells_them(given, minutes):
    assert site_from({"scheduler": "slurm", "time": given}).time == minutes


def test_the_merge_differs_where_the_site_says():
    given = {"partition": "gpu", "constraint": "a100", "gpus": "a100:2", "memory_gb": "512M"}
    merge = {"constraint": None, "partition": None, "memory_gb": "1T"}
    site = site_from({"scheduler": "slurm", "merge": merge, **given})
    assert (site.memory_gb, site.for_merge.memory_gb) == (0.5, 1024)
    assert (site.for_merge.partition, site.for_merge.constraint, site.for_merge.gpus) == (
        "gpu",
        None,
        0,
    )


def test_the_path_of_the_logs_has_no_pattern(tmp_path):
    assert logs_of(tmp_path / "5%" / "a%j.nc") == tmp_path / "5__a_j.nc.logs"


@pytest.mark.parametrize("design", ["grid", "one_at_a_time"])
def test_every_shard_takes_the_values_of_the_first(folder, monkeypatch, design):
    study = {
        "model": "duplex",
        "measures": "unreliability",
        design: {"mu": SPACED},
        "times": SPACED,
    }
    expected, geomspace = jaxrel.sweep(**study), np.geomspace
    jaxrel.sweep(**study, out="a.nc", shards=2, shard=0)
    monkeypatch.setattr(np, "geomspace", lambda *x: np.nextafter(geomspace(*x), 0))
    jaxrel.sweep(**study, out="a.nc", shards=2, shard=1)
    jaxrel.merge("a.nc")
    written = (folder / "a.nc").stat().st_mtime_ns
    xr.testing.assert_equal(jaxrel.sweep(**study, out="a.nc"), expected)
    assert (folder / "a.nc").stat().st_mtime_ns == written
    with pytest.raises(jaxrel.JaxrelError, match="another study"):
        jaxrel.sweep(**study | {"times": {"geomspace": [1e-3, 7 + 1e-14, 40]}}, out="a.nc")


@pytest.mark.parametrize("design", ["grid", "one_at_a_time"])
def test_work_known_by_its_values_alone_goes_on_with_another_cpu(folder, monkeypatch, design):
    """The first release hashed a geomspace's last bits."""
    study = {"model": "duplex", "measures": "unreliability", design: {"mu": SPACED}}
    study |= {"times": SPACED, "out": "a.nc"}
    geomspace, begin = np.geomspace, Parts.begin

    def as_at_first(folder, fingerprint, layout, plan):
        del layout.attrs["fingerprint_of_values"]
        (folder / "values.npz").unlink(missing_ok=True)
        return begin(folder, fingerprint, layout, plan)

    with monkeypatch.context() as patch:
        patch.setattr(Study, "fingerprint", property(lambda self: self.fingerprint_of_values))
        patch.setattr(Parts, "begin", as_at_first)
        patch.setattr(np, "geomspace", lambda *x: np.nextafter(geomspace(*x), 0))
        jaxrel.sweep(**study, shards=2, shard=0)
    jaxrel.sweep(**study, shards=2, shard=1)
    assert jaxrel.merge("a.nc")
    written = (folder / "a.nc").stat().st_mtime_ns
    jaxrel.sweep(**study).close()
    assert (folder / "a.nc").stat().st_mtime_ns == written
    for change in ({"times": {"geomspace": [1e-3, 7.001, 40]}}, {"params": {"lambda": 1}}):
        with pytest.raises(jaxrel.JaxrelError, match="another study"):
            jaxrel.sweep(**study | change)


@pytest.mark.parametrize(
    "design",
    [
        "points: settings.csv",
        "grid: {mu: {geomspace: [1, 9, 1500]}}\none_at_a_time: {lam: {geomspace: [1, 2, 3]}}",
        "sample: {n: 64, distributions: {mu: {law: uniform, low: 1, high: 2}}}\n"
        "scenarios: {a: {initial: ok}}",
    ],
)
def test_a_job_reads_the_stored_study_and_none_of_its_files(cli, folder, monkeypatch, design):
    files = {
        "unit.yaml": unit().source.text,
        "settings.csv": "mu,lam\n1,2\n3,4\n5,6\n",
        "study.yaml": f"model: unit.yaml\n{design}\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    cli("run", "study.yaml", "out=whole.nc")
    tasks = []
    monkeypatch.setattr(local, "start", lambda task, _: tasks.append(task) or "1")
    status, text = cli("submit", "study.yaml", "shards=2", "site=local", "out=a.nc")
    assert status == 0, text
    for name in files:
        (folder / name).unlink()
    tasks[0]()
    xr.testing.assert_equal(jaxrel.open_cube("a.nc"), jaxrel.open_cube("whole.nc"))


@pytest.mark.slow
def test_shards_alternate_between_cpu_feature_sets(folder):
    study = ("model=duplex", "grid.mu={geomspace:[1e-3,7,4000]}", "shards=4")
    for shard in range(4):
        lacking = {"NPY_DISABLE_CPU_FEATURES": "X86_V4,AVX512_ICL,AVX512_SPR"} if shard % 2 else {}
        command("run", *study, f"shard={shard}", check=True, env=os.environ | lacking)
    [parts] = folder.glob("results/*.parts")
    assert "Merged" in command("merge", parts.with_suffix(""), check=True).stdout


def test_a_shard_never_lists_the_other_parts(folder):
    study = {"model": "duplex", "grid": {"mu": SPACED}, "out": "a.nc", "shards": 4}
    jaxrel.sweep(**study, shard=0)
    [parts], listed = folder.glob("a.nc.parts/*"), []

    def note(event, arguments):
        """An audit hook, as Python 3.13's glob keeps its own reference to os.scandir."""
        if event == "os.scandir" and str(arguments[0]).rstrip(os.sep) == str(parts):
            listed.append(event)

    sys.addaudithook(note)
    jaxrel.sweep(**study, shard=1)
    assert not listed
    assert len(list(parts.glob("*.part"))) == 10
    assert listed


@pytest.mark.slow
def test_a_local_job_is_sent_once_and_can_be_cancelled(cli, folder):
    study = (
        "model=duplex",
        "grid.mu={linspace:[1,2,300000]}",
        "chunk_size=1",
        "site=local",
        "out=a.nc",
    )
    job = re.search(r"Started job (\d+)", command("submit", *study, check=True).stdout)[1]
    try:
        assert f"Job {job} will merge them" in cli("submit", *study)[1]
        assert "jaxrel cancel" in cli("submit", *study, "params.lambda=1", "overwrite=true")[1]
        wait_for(lambda: any(folder.glob("a.nc.parts/*/*.part")), pause=0.1)
        assert "Shards 0: running" in cli("show", "a.nc")[1]
    finally:
        cancelled = cli("cancel", "a.nc")[1]
    assert "Cancelled 1 job" in cancelled
    wait_for(lambda: not Submission.of(folder / "a.nc").active(), pause=0.1)
    assert re.search(r"Shard 0: .*stopped by SIGTERM.*Log: ", cli("show", "a.nc")[1], re.DOTALL)


def test_no_time_limit_is_asked_for_unless_the_site_has_one(tmp_path, monkeypatch):
    monkeypatch.setattr("submitit.SlurmExecutor.affinity", lambda *_: 2)  # as on a login node
    scripts = [
        slurm.executor(
            site_from({"scheduler": "slurm", "time": x}), tmp_path, "a"
        )._make_submission_file_text("true", "a")
        for x in (None, 30)
    ]
    assert ["--time=" in script for script in scripts] == [False, True]


def test_jobs_in_hidden_partitions_are_listed(monkeypatch):
    monkeypatch.setattr(slurm, "_ask", lambda *command: "7 RUNNING" * ("--all" in command))
    assert slurm.states() == {"7": "RUNNING"}
