"""Kill runs, shards and merges with SIGKILL, and resume them, until a cube is whole; and again.

Each cube must equal the undisturbed one, and no finished chunk may be lost or written twice.
"""

import argparse
import contextlib
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from tests.support.processes import started, wait_for

CUBE, CHUNKS = Path("cube.nc"), 64
RUN = ["run", "model=duplex", "measures=[mttf]", "wrt=[mu]"]
RUN += ["grid.mu={geomspace:[0.1,1,256]}", "grid.coverage={linspace:[0.5,1,512]}"]
RUN += ["chunk_size=2048", "progress=false"]
_MOST_WAITED_CHUNKS = 6
_PAUSE = 0.02


def _files(pattern):
    try:
        return {
            path.name: path.stat() for path in Path().glob(f"cube.nc.parts/[0-9a-f]*/{pattern}")
        }
    except FileNotFoundError:  # the cube is whole, and its parts are being removed
        return {}


def _chunks():
    return {name: (x.st_ino, x.st_mtime_ns) for name, x in _files("*.part").items()}


def _moment(kind, process):
    """Where a kill fell, from the temporary files that it left."""
    if kind == "merge" or CUBE.exists():
        return "merging"
    own = len(_files(f".*.{process.pid}.*.tmp")) - (kind == "run")  # a run writes the cube too
    return "writing" if own > 0 else "solving"


def _kill_once(rng, is_sharded, merges):
    """Gives the moment, or None if the process ended first. A merge starts anew each time, so each
    gets longer than the `merges` before it."""
    before = _chunks()
    kind = "run" if not is_sharded else "shard" if len(before) < CHUNKS else "merge"
    if kind == "merge":
        process = started("merge", str(CUBE))
        wait_for(lambda: _files(f".*.{process.pid}.*.tmp") or not process.is_alive())
    else:
        missing = [k for k in range(CHUNKS) if f"{k:08d}.part" not in before]
        share = ["shards=2", f"shard={rng.choice(missing) % 2}"] if is_sharded else []
        process = started(*RUN, *share, f"out={CUBE}")
        wanted = len(before) + rng.integers(_MOST_WAITED_CHUNKS)
        wait_for(lambda: len(_chunks()) >= max(wanted, 1) or not process.is_alive())
    time.sleep(rng.uniform(0, _PAUSE * (1 + merges)))
    process.kill()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL), f"a {kind} ended with {process.exitcode}"
    assert before.items() <= _chunks().items() or CUBE.exists(), "finished work was lost"
    return _moment(kind, process) if process.exitcode else None


def _finish(*arguments):
    process = started(*RUN, *arguments)
    process.join()
    assert process.exitcode == 0


def survive(kills, seed):
    """In the working folder. Counts the kills by their moments, and the cubes."""
    rng, counts = np.random.default_rng(seed), Counter()
    _finish("out=undisturbed.nc")
    undisturbed, cubes = xr.load_dataset("undisturbed.nc"), 0
    while counts.total() < kills:
        before = counts["merging"]
        while counts.total() < kills and not CUBE.exists():
            if moment := _kill_once(rng, cubes % 2 == 0, counts["merging"] - before):
                counts[moment] += 1
        _finish(f"out={CUBE}")
        xr.testing.assert_equal(xr.load_dataset(CUBE), undisturbed)
        assert set(Path().iterdir()) == {CUBE, Path("undisturbed.nc")}, "files were left behind"
        CUBE.unlink()
        cubes += 1
    return counts, cubes


def main():
    parser = argparse.ArgumentParser(prog="scripts/test-kills", description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        counts, cubes = survive(options.kills, options.seed)
    moments = ", ".join(f"{count} while {moment}" for moment, count in counts.most_common())
    print(f"{counts.total():,} kills: {moments}. All {cubes} cubes equal the undisturbed one.")


if __name__ == "__main__":
    main()
