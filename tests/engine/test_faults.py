"""Kills, damage and full disks must lose no finished work, and leave no half-written cube."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import xarray as xr

import jaxrel
from jaxrel.cube import parts
from jaxrel.engine.tiles import TileSolver
from tests.support.processes import command, started, wait_for

CHUNKS = 32
ARGUMENTS = {
    "model": "duplex",
    "measures": ["mttf", "ttf_std"],
    "grid": {"mu": {"linspace": [0.1, 1, 256]}, "coverage": {"linspace": [0.5, 1, 512]}},
    "chunk_size": 4096,
}
RUN = ["run", "model=duplex", "measures=[mttf,ttf_std]", "chunk_size=4096", "progress=false"]
RUN += ["grid.mu={linspace:[0.1,1,256]}", "grid.coverage={linspace:[0.5,1,512]}", "out=cube.nc"]


@pytest.fixture(scope="module")
def undisturbed():
    return jaxrel.sweep(**ARGUMENTS)


@pytest.fixture
def solved(monkeypatch):
    """The boxes that this process computes."""
    boxes, solve = [], TileSolver.solve
    monkeypatch.setattr(
        TileSolver, "solve", lambda self, *given: boxes.append(given[1]) or solve(self, *given)
    )
    return boxes


def stored():
    try:
        return sorted(Path().glob("cube.nc.parts/[0-9a-f]*/*.part"))
    except FileNotFoundError:  # a run has just removed them
        return []


def compute_parts():
    jaxrel.sweep(**ARGUMENTS, out="cube.nc", shards=1, shard=0)


def assert_resumes(undisturbed, solved):
    is_there = Path("cube.nc").exists()
    if is_there:
        with xr.open_dataset("cube.nc") as cube:
            xr.testing.assert_equal(cube, undisturbed)
    kept = len(stored())
    solved.clear()
    with jaxrel.sweep(**ARGUMENTS, out="cube.nc") as cube:
        xr.testing.assert_equal(cube, undisturbed)
    assert len(solved) == (0 if is_there else CHUNKS - kept)
    assert [path.name for path in Path().iterdir()] == ["cube.nc"]
    Path("cube.nc").unlink()


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGTERM,
        *(pytest.param(x, marks=pytest.mark.slow) for x in (signal.SIGINT, signal.SIGUSR2)),
    ],
)
def test_signals_stop_cleanly(folder, number):
    arguments = [x.replace("4096", "16") for x in RUN]
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxrel", *arguments], stderr=subprocess.PIPE, text=True
    )
    wait_for(stored)
    process.send_signal(number)
    message = process.communicate()[1]
    assert process.returncode == 128 + number
    assert message.startswith(f"jaxrel: stopped by {number.name}. Finished chunks are kept")
    assert not list(folder.rglob("*.tmp"))


def test_damaged_and_foreign_parts_are_computed_again(folder, undisturbed, solved):
    jaxrel.sweep(**ARGUMENTS, params={"lambda": 1}, out="other.nc", shards=CHUNKS, shard=4)
    compute_parts()
    files = stored()
    os.truncate(files[1], 5000)
    flipped = bytearray(files[2].read_bytes())
    flipped[9000] ^= 1
    files[2].write_bytes(flipped)
    shutil.copy(files[0], files[3])
    shutil.copy(next(folder.glob("other.nc.parts/*/*.part")), files[4])
    (files[0].parent / "layout.json").write_text("[")
    solved.clear()
    compute_parts()
    assert len(solved) == 4

    shutil.rmtree("other.nc.parts")
    files[2].write_bytes(flipped)
    with pytest.raises(jaxrel.JaxrelError, match="1 of 32 chunks are damaged"):
        jaxrel.merge("cube.nc")
    assert_resumes(undisturbed, solved)


@pytest.mark.parametrize("share", [{}, {"shards": 1, "shard": 0}])
def test_resuming_reads_each_part_once(folder, monkeypatch, share):
    compute_parts()
    stored()[3].unlink()
    read, load = [], parts.Parts.load
    monkeypatch.setattr(parts.Parts, "load", lambda self, k: read.append(k) or load(self, k))
    jaxrel.sweep(**ARGUMENTS, out="cube.nc", **share)
    assert sorted(read) == [k for k in range(CHUNKS) if k != 3]


def test_a_run_mends_the_damage_that_its_merge_finds(folder, undisturbed, solved):
    compute_parts()
    os.truncate(stored()[7], 5000)
    solved.clear()
    xr.testing.assert_equal(jaxrel.sweep(**ARGUMENTS, out="cube.nc"), undisturbed)
    assert len(solved) == 1


def test_a_flipped_byte_in_a_cube_is_an_error(cli):
    cli(*RUN)
    data = bytearray(Path("cube.nc").read_bytes())
    with h5py.File("cube.nc") as file:
        chunk = file[json.loads(file.attrs["study"])["measures"][0]].id.get_chunk_info(1)
    data[chunk.byte_offset + chunk.size // 2] ^= 1
    Path("cube.nc").write_bytes(data)
    status, text = cli("show", "cube.nc")
    assert (status, "is damaged" in text) == (2, True)


def test_a_disk_that_fills_while_solving(folder, undisturbed, solved, monkeypatch):
    def fsync(descriptor, real=os.fsync):
        if len(stored()) >= 5:
            raise OSError(errno.ENOSPC, "full")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(jaxrel.JaxrelError, match=r"No space left.*chunks are kept"):
            jaxrel.sweep(**ARGUMENTS, out="cube.nc")
    assert len(stored()) >= 5
    assert_resumes(undisturbed, solved)


@pytest.mark.parametrize("blocks", [4, 1000])
def test_a_disk_that_fills_while_merging(folder, undisturbed, solved, blocks):
    compute_parts()
    limited = ["sh", "-c", f'ulimit -f {blocks}; exec "$0" -m jaxrel merge cube.nc', sys.executable]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert len(stored()) == CHUNKS
    assert_resumes(undisturbed, solved)


@pytest.mark.parametrize("share", [[], ["shards=2", "shard=1"]])
def test_two_processes_on_the_same_work(folder, undisturbed, solved, share):
    processes = [started(*RUN, *share) for _ in range(2)]
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0]
    assert_resumes(undisturbed, solved)


@pytest.mark.slow
def test_a_reader_keeps_the_old_cube(folder, undisturbed):
    jaxrel.sweep(**ARGUMENTS, out="cube.nc").close()
    with xr.open_dataset("cube.nc") as old:
        assert command(*RUN, "params.lambda=1", "overwrite=true").returncode == 0
        xr.testing.assert_equal(old, undisturbed)
    assert jaxrel.open_cube("cube.nc").mttf.max() < 3


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.slow
def test_a_file_system_without_locks_or_links(folder, undisturbed, solved, tmp_path_factory):
    shim = tmp_path_factory.mktemp("shim") / "nolocks.so"
    source = """#include <errno.h>
    int flock(int file, int how) { errno = ENOLCK; return -1; }
    int link(const char *from, const char *to) { errno = EPERM; return -1; }"""
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", shim], input=source, text=True, check=True
    )
    environment = os.environ | {"LD_PRELOAD": str(shim)}
    assert "Finished in" in command(*RUN, env=environment, check=True).stdout
    assert "mttf" in command("show", "cube.nc", env=environment, check=True).stdout
    assert_resumes(undisturbed, solved)


def test_parts_of_a_later_format_are_not_merged(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(parts, "FORMAT_VERSION", 2)
        patch.setattr(parts, "check_version", lambda *_: None)
        compute_parts()
    with pytest.raises(jaxrel.JaxrelError, match="Upgrade jaxrel"):
        jaxrel.merge("cube.nc")
