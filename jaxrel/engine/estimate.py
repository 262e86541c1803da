"""What a study would take, from timing a few of its points."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

from jaxrel.backends.devices import own_jax_settings
from jaxrel.cube.destination import check_room, free_bytes
from jaxrel.cube.tiling import Tiling
from jaxrel.engine.running import Run
from jaxrel.errors import duration_text, size_text

_TRIAL_OPERATIONS = 3e8
_PLACES = (0.0, 0.5, 1.0)  # along the cube's diagonal, since cost varies with the rates
_BASE_BYTES = 4e8  # Python, JAX and the compiler
_MERGED_BYTES_PER_SECOND = 2e8


@dataclass(frozen=True)
class Estimate:
    """What a dry run prints."""

    points: int
    chunks: int
    file_bytes: int
    memory_bytes: float
    seconds: float


def _seconds_per_point(run: Run) -> float:
    tiling = run.layout.tiling
    most = max(int(_TRIAL_OPERATIONS / run.solver.operations), 1)
    trial = Tiling.balanced(tiling.tile, most).tile
    starts = ([round(p * (n - k)) for n, k in zip(tiling.shape, trial)] for p in _PLACES)
    boxes = [tuple(slice(a, a + k) for a, k in zip(start, trial)) for start in starts]
    with own_jax_settings():
        for _ in ("compile", "time"):
            start = time.perf_counter()
            for box in boxes:
                run.solver.solve(run.layout, box)
    return (time.perf_counter() - start) / (len(boxes) * math.prod(trial))


def dry_run(run: Run, path: Path | None) -> Estimate:
    """Print the estimate. A study that would not fit is then refused, as its run would be."""
    layout, shards = run.layout, run.settings.delivery.shards
    file_bytes = layout.stored_bytes(run.settings.dtype)
    memory = _BASE_BYTES + run.workers * run.worker_bytes + layout.total_bytes * (path is None)
    seconds = run.solver.simulated_seconds() or _seconds_per_point(run) * layout.points
    solving = seconds / min(run.workers, math.prod(layout.tiling.counts))
    writing = file_bytes / _MERGED_BYTES_PER_SECOND * (path is not None)
    chunks = math.prod(layout.tiling.counts)
    print(f"Points: {layout.points:,}, in {chunks:,} chunks")
    print(f"File size: {size_text(file_bytes)}" + " before compression" * run.settings.compress)
    if path is not None:
        needed, free = size_text(run.disk_bytes(path)), size_text(free_bytes(path))
        print(f"Disk: {needed} while running, of {free} free, for {path}")
    print(f"Memory: about {size_text(memory)}")
    each = f"; {duration_text(solving / min(shards, chunks))} for each of {shards} shards" * (
        shards > 1
    )
    print(
        f"Estimated time: {duration_text(solving + writing)} on {run.device}, after compiling{each}"
    )
    if path is None:
        run.check_fits_memory()
    else:
        check_room(path, run.disk_bytes(path))
    run.check_chunks()
    return Estimate(layout.points, chunks, file_bytes, memory, solving + writing)
