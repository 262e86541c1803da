"""Sites, jobs on this machine, and shards on different CPUs."""

import os
import re

import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.engine.cluster.record import Submission, logs_of
from jaxrel.engine.cluster.site import site_from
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


@pytest.mark.slow
def test_shards_alternate_between_cpu_feature_sets(folder):
    study = ("model=duplex", "grid.mu={geomspace:[1e-3,7,4000]}", "shards=4")
    for shard in range(4):
        lacking = {"NPY_DISABLE_CPU_FEATURES": "X86_V4,AVX512_ICL,AVX512_SPR"} if shard % 2 else {}
        command("run", *study, f"shard={shard}", check=True, env=os.environ | lacking)
    [parts] = folder.glob("results/*.parts")
    assert "Merged" in command("merge", parts.with_suffix(""), check=True).stdout


def test_a_shard_never_lists_the_other_parts(folder, monkeypatch):
    study = {"model": "duplex", "grid": {"mu": SPACED}, "out": "a.nc", "shards": 4}
    jaxrel.sweep(**study, shard=0)
    [parts], listed, scandir = folder.glob("a.nc.parts/*"), [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(str(path)) or scandir(path))
    jaxrel.sweep(**study, shard=1)
    assert str(parts) not in listed
    assert len(list(parts.glob("*.part"))) == 10
    assert str(parts) in listed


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
