import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.cube.parts import Parts, discard
from tests.support.models import assert_close, unit
from tests.support.processes import command, wait_for

STUDY = ("model=duplex", "measures=[mttf]", "grid.mu={linspace:[1,2,40]}")
VERSION_1 = Path(__file__).parents[1] / "data" / "version1.nc"


def whole():
    return jaxrel.sweep("duplex", "mttf", grid={"mu": np.linspace(1, 2, 40)})


def test_shards_then_merge(cli, folder):
    for shard in (0, 3):
        assert (
            "jaxrel merge a.nc" in cli("run", *STUDY, "shards=4", f"shard={shard}", "out=a.nc")[1]
        )
    assert "20 of 40 points (50%)" in cli("show", "a.nc")[1]
    status, text = cli("merge", "a.nc")
    assert (status, "Unfinished shards: 1, 2 (of 4)" in text) == (2, True)
    assert "parts of another study" in cli("run", *STUDY, "params.lambda=1", "out=a.nc")[1]
    assert cli("run", "-m", *STUDY, "shards=4", "shard=1,2", "chunk_size=7", "out=a.nc")[0] == 0
    assert "Merged" in cli("merge", "a.nc")[1]
    xr.testing.assert_equal(jaxrel.open_cube("a.nc"), whole())
    assert "up to date" in cli("merge", "a.nc")[1]
    assert not (folder / "a.nc.parts").exists()


@pytest.mark.slow
def test_submit_to_this_machine(folder):
    assert (
        "shards 0-2"
        in command("submit", *STUDY, "shards=3", "site=local", "out=a.nc", check=True).stdout
    )
    wait_for(lambda: "Cube:" in next(folder.glob("a.nc.logs/*.out")).read_text(), pause=0.2)
    xr.testing.assert_equal(jaxrel.open_cube("a.nc"), whole())


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_launchers_give_each_job_its_own_cube(folder, launcher):
    command(
        "run",
        "-m",
        *STUDY,
        f"hydra/launcher={launcher}",
        "params.lambda=1,2",
        "out=a.nc",
        check=True,
    )
    assert len({jaxrel.open_cube(path).mttf[0].item() for path in folder.glob("a-*.nc")}) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "shards=4", "shard=4"], "from 0 to 3"),
        (["run", "shard=0"], "needs shards"),
        (["run", "shards=4"], "jaxrel submit"),
        (["run", "site=slurm"], "is for `jaxrel submit`"),
        (["run", "hydra/launcher=slurm"], "only with --multirun"),
        (["submit"], "say where to run"),
        (["submit", "site=slum"], "Did you mean 'slurm'"),
        (["submit", "site=slurm_gpu", "site.gpu=2"], "Did you mean 'gpus'"),
        (["submit", "site=slurm", "site.time=soon"], "site.time must be minutes"),
        (["submit", "site=slurm", "site.merge.cpus=0.5"], "site.merge.cpus must be a whole"),
        (
            ["run", "grid.lambda={linspace:[0,1,1e6]}", "grid.coverage={linspace:[0,1,1e6]}"],
            "more of disk",
        ),
    ],
)
def test_mistakes(cli, folder, arguments, message):
    status, text = cli(arguments[0], *STUDY, *arguments[1:])
    assert (status, message in text) == (2, True), text
    assert not list(folder.rglob("*.parts"))


def test_dry_run_and_a_cube_too_large_for_memory(cli, folder):
    status, text = cli("run", *STUDY, "grid.lambda={linspace:[0.1,1,250000]}", "dry_run=true")
    assert status == 0
    assert all(x in text for x in ("10,000,000", "File size: 122 MB", "Memory", "Estimated time"))
    assert not list(folder.iterdir())
    axis = {"linspace": [0, 1, 10**5]}
    with pytest.raises(jaxrel.JaxrelError, match="stream it to a file"):
        jaxrel.sweep("duplex", grid={"mu": axis, "lambda": axis, "coverage": axis})


def test_storage_options(cli, folder):
    grid = {"mu": np.linspace(1, 2, 300), "callout": np.arange(300)}
    plain = jaxrel.sweep("duplex", "mttf", grid=grid, out="plain.nc")
    small = jaxrel.sweep(
        "duplex", "mttf", grid=grid, out="small.nc", dtype="float32", compress=True
    )
    assert small.mttf.dtype == np.float32
    assert_close(small.mttf, plain.mttf, 1e-7)
    assert Path("small.nc").stat().st_size < Path("plain.nc").stat().st_size / 4
    assert max(plain.mttf.encoding["chunksizes"]) < 300
    lazy = jaxrel.open_cube("plain.nc", chunks={})
    assert lazy.mttf.chunks is not None
    assert_close(lazy.mttf.mean().compute(), plain.mttf.mean())

    tiny = ("model=duplex", "measures=[steady_unavailability]", "params.lambda=1e-50", "out=t.nc")
    assert "float32 cannot hold" in cli("run", *tiny, "dtype=float32")[1]
    assert cli("run", *tiny)[0] == 0


@pytest.mark.parametrize(
    "arguments",
    [
        {"model": "raid", "constants": {"parity": [1, 2]}, "scenarios": {"a": {}, "é": {"ure": 0}}},
        {"model": "duplex", "points": {"mu": [1, 2], "lambda": [3, 4]}, "initial": "one"},
        {
            "model": "duplex",
            "grid": {"mu": np.arange(1, 1200)},
            "one_at_a_time": {"lambda": [1, 2]},
        },
        {"model": "duplex", "scenarios": {"a": {"mu": 2}, "b": {"model": "erasure_code"}}},
    ],
)
def test_a_cube_repeats_its_own_study(cli, arguments):
    first = jaxrel.sweep(measures="mttf", out="first.nc", **arguments)
    assert cli("run", "first.nc", "out=again.nc")[0] == 0
    xr.testing.assert_equal(jaxrel.open_cube("again.nc"), first)
    assert "up to date" in cli("run", "first.nc", "out=first.nc")[1]


def test_version_1_opens_and_a_later_one_is_explained(cli):
    old = jaxrel.open_cube(VERSION_1)
    assert old.d_unreliability.dims == ("scenario", "mu", "time", "wrt")
    assert cli("show", VERSION_1)[0] == 0
    assert cli("run", VERSION_1, "out=again.nc")[0] == 0
    xr.testing.assert_allclose(jaxrel.open_cube("again.nc")[list(old)], old, rtol=1e-10, atol=0)

    shutil.copyfile(VERSION_1, "later.nc")
    with h5py.File("later.nc", "r+") as file:
        file.attrs["format_version"] = 99
    assert "format version 99, and this jaxrel reads up to 1" in cli("show", "later.nc")[1]


@pytest.mark.parametrize(
    ("out", "names"), [("${name}.nc", "a-??????????.nc"), ("a${params.lambda}.nc", "a?.nc")]
)
def test_the_jobs_of_a_multirun_never_share_a_cube(cli, folder, out, names):
    (folder / "a.yaml").write_text(f"model: duplex\nmeasures: [mttf]\nout: {out}\n")
    arguments = ("--multirun", "params.lambda=1,2,3", "overwrite=true", "--config-name", "config")
    status, text = cli("run", "a.yaml", *arguments)
    assert status == 0, text
    assert len({jaxrel.open_cube(path).mttf.item() for path in folder.glob(names)}) == 3


def test_the_cubes_of_a_multirun_join(cli, folder):
    swept = ("params.failure=0.3,1/10", "constants.n=3,2", "constants.k=1", "grid.repair=[1,2,5]")
    (folder / "m.yaml").write_text(
        "constants: {n: 1, k: 1}\nparameters: {failure: 1, repair: 1}\n"
        "blocks: {a: {failure: failure, repair: repair, copies: n, needed: k}}\n"
    )
    status, text = cli("run", "-m", "model=m.yaml", "measures=[steady_unavailability]", *swept)
    assert status == 0, text
    with xr.open_mfdataset("results/*.nc") as joined:
        assert dict(joined.sizes) == {"failure": 2, "n": 2, "repair": 3}
        down = (joined.failure / (joined.failure + joined.repair)) ** joined.n
        xr.testing.assert_allclose(
            joined.steady_unavailability, down.transpose(*joined.status.dims), 1e-12, 0
        )
        assert joined.attrs["Conventions"].startswith("CF-")
    alone = next(folder.glob("results/*.nc"))
    assert jaxrel.open_cube(alone).status.dims == ("repair",)
    assert cli("report", alone)[0] == 0


def test_a_multirun_joins_by_words_too(cli):
    cli("run", "-m", "model=duplex,raid", "measures=[mttf]", "out=a.nc")
    with xr.open_mfdataset("a-*.nc") as joined:
        assert_close(joined.mttf.sel(model="raid"), jaxrel.sweep("raid", "mttf").mttf)


def test_advice_to_overwrite_says_what_would_be_lost(cli):
    cli("run", *STUDY, "shards=4", "shard=0", "chunk_size=5", "out=a.nc")
    assert "deletes its 2 finished chunk(s)" in cli("run", "model=raid", "out=a.nc")[1]
    cli("run", *STUDY, "out=a.nc")
    assert "another study, with 40 point(s)" in cli("run", "model=raid", "out=a.nc")[1]


def test_a_unit_that_reads_like_a_date_leaves_the_cube_open_to_xarray(folder):
    parameters = {"age": {"default": 1, "unit": "days since overhaul"}}
    model = jaxrel.build_model(parameters=parameters, blocks={"a": {"failure": "age"}})
    jaxrel.sweep(model, "unreliability", grid={"age": [1, 2]}, times=1, out="a.nc").close()
    with xr.open_dataset("a.nc") as cube:
        assert cube.age.values.tolist() == [1, 2]
        assert "days since overhaul" in cube.age.attrs["long_name"]


def test_a_multirun_joins_by_laws_too(cli):
    laws = "durations.repair={law:deterministic,value:mu},{law:exponential,mean:mu}"
    Path("m.yaml").write_text(unit().source.text)
    assert cli("run", "-m", "model=m.yaml", "params.mu=1,2", laws, "out=a.nc")[0] == 0
    with xr.open_mfdataset("a-*.nc") as joined:
        fixed = joined.steady_availability.sel(durations_repair="{law:deterministic,value:mu}")
        assert joined.status.size == 4
        assert fixed.values.tolist() == pytest.approx([2 / 3, 1 / 2])


def test_a_run_that_loses_its_output_to_another_says_so(cli, monkeypatch):
    store = Parts.store

    def overtaken(parts, *given):
        discard(parts.folder)
        store(parts, *given)

    monkeypatch.setattr(Parts, "store", overtaken)
    status, text = cli("run", "model=duplex", "out=a.nc", "overwrite=true")
    assert (status, "were removed while it ran" in text, "kept" in text) == (2, True, False)
