"""Run a study, into memory or into a file."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import (
    MOST_GPU_WORKERS,
    Hardware,
    describe,
    own_jax_settings,
    usable_cores,
)
from jaxrel.backends.memory import memory_budget
from jaxrel.backends.native.machine import host_target
from jaxrel.backends.watching import Watch
from jaxrel.cube.axis_values import COMPUTED, shared_values
from jaxrel.cube.destination import (
    check_is_file_path,
    check_room,
    check_writable,
    holds_study,
    other_studies,
)
from jaxrel.cube.files import remove_abandoned
from jaxrel.cube.memory import MemoryCube
from jaxrel.cube.merging import DamagedPartsError, Merger, keeping_parts, merging
from jaxrel.cube.parts import Origin, Parts, discard, folder_for, study_folders
from jaxrel.cube.reading import open_cube
from jaxrel.cube.schema import Layout, Tile
from jaxrel.engine.cube_layout import layout_of
from jaxrel.engine.progress import progress_display
from jaxrel.engine.settings import Settings
from jaxrel.engine.simulated_case import announce
from jaxrel.engine.tiles import TileSolver
from jaxrel.engine.workers import work_through
from jaxrel.errors import JaxrelError, size_text
from jaxrel.limits import MOST_CHUNKS, check_count
from jaxrel.study.stored import differs_in_last_bits, study_beside
from jaxrel.study.study import Study

_MOST_GATHERED_BYTES = 1e9
_MOST_BRIEF_OPERATIONS = 1e10
_FEWEST_CHECKED_LATE = 1_000_000
_SECONDS_BETWEEN_LOOKS = 0.1

Outcome = Literal["finished", "up to date", "shard finished"]


class Run:
    """Planning needs no device, so a login node can plan for GPUs that it does not have."""

    def __init__(self, study: Study, settings: Settings) -> None:
        self.settings = settings
        cache = Path(str(settings.compile_cache)).expanduser() if settings.compile_cache else None
        self._hardware = Hardware(settings.device, cache, settings.backend)
        self._compiler = Compiler(is_told=settings.progress)
        self._watch = Watch()
        self.budget = memory_budget(settings.memory_gb)
        self._plan_for(study)

    def _plan_for(self, study: Study) -> None:
        self.study, settings = study, self.settings
        with own_jax_settings():
            self.solver = TileSolver(
                study, settings.families, self._hardware, self._compiler, self._watch
            )
        self.layout = layout_of(
            study,
            self.solver.operations,
            settings.chunk_size,
            settings.memory_gb,
            self.solver.notes,
        )

    def check_chunks(self) -> None:
        chunks = math.prod(self.layout.tiling.counts)
        advice = "Raise chunk_size, or use fewer points."
        check_count(chunks, MOST_CHUNKS, "the chunks of the study", ("chunk_size",), advice)

    @cached_property
    def device(self) -> str:
        return describe(self._hardware.devices)

    @property
    def worker_bytes(self) -> float:
        return self.solver.working_bytes + 2 * self.layout.tile_bytes

    @property
    def workers(self) -> int:
        if self.worker_bytes > self.budget:
            is_the_tile = self.solver.working_bytes < self.budget
            advice = "lower chunk_size" if is_the_tile else "ask for fewer derivatives or times"
            raise JaxrelError(
                f"one chunk of this study needs about {size_text(self.worker_bytes)} of memory, "
                f"and the budget is {size_text(self.budget)}. Raise memory_gb, or {advice}.",
                ("memory_gb",),
            )
        most = usable_cores() if self._hardware.is_cpu else min(usable_cores(), MOST_GPU_WORKERS)
        return min(most, int(self.budget / self.worker_bytes))

    def groups(self, indices: Sequence[int]) -> Iterator[Sequence[int]]:
        """The tiles that are solved together."""
        if self._hardware.is_cpu and math.prod(self.layout.tiling.tile) >= host_target().lanes:
            return ([index] for index in indices)
        room = min(_MOST_GATHERED_BYTES, self.budget / (2 * (self.workers + 1)))
        most = math.prod(self.layout.tiling.tile) * room / self.layout.tile_bytes
        return self.solver.gathered(self.layout, indices, most)

    def work(
        self, indices: Sequence[int], handle: Callable[[Sequence[int]], None], spare: int = 0
    ) -> None:
        if not indices:
            return
        announce(
            self.solver.simulated_seconds(),
            min(self.workers, len(indices)) * self.settings.delivery.shards,
        )
        points, threads = self.layout.tiling.points, min(self.workers + spare, len(indices))

        def counted(group: Sequence[int]) -> int:
            handle(group)
            return sum(map(points, group))

        with progress_display(sum(map(points, indices)), self.settings.progress) as report:
            groups, stop = self.groups(indices), self._compiler.stop
            work_through(groups, counted, threads, report, stop, self._watch)

    @contextmanager
    def turn(self, turns: threading.Semaphore) -> Iterator[None]:
        """A thread that waits behind a slow chunk must not keep a stopped run from ending."""
        while not turns.acquire(timeout=_SECONDS_BETWEEN_LOOKS):
            self._watch.tell("")
        try:
            yield
        finally:
            turns.release()

    def check_fits_memory(self) -> None:
        if self.layout.total_bytes > self.budget:
            raise JaxrelError(
                f"the cube needs {size_text(self.layout.total_bytes)}, and the memory budget is "
                f"{size_text(self.budget)}. Give out='cube.nc' to stream it to a file."
            )

    def fingerprint_at(self, path: Path) -> str:
        """Parts that were begun under the fingerprint of the values go on under it."""
        earlier = self.study.fingerprint_of_values
        if folder_for(path, earlier).is_dir():
            return earlier
        for folder in study_folders(path) if self.study.computed else ():
            with suppress(JaxrelError):
                parts = Parts.open(folder)
                if differs_in_last_bits(self.study, self.layout.attrs, parts.layout.attrs):
                    return parts.fingerprint
        return self.study.fingerprint

    def disk_bytes(self, path: Path) -> float:
        """Still needed, for the parts and then the cube beside them; or for one shard's parts."""
        fingerprint, layout, shard = self.fingerprint_at(path), self.layout, self.settings.shard
        parts = Parts(folder_for(path, fingerprint), fingerprint, layout, self.settings.delivery)
        if shard is not None:
            return len(parts.missing(shard)) * layout.tile_bytes
        stored = sum(part.stat().st_size for part in parts.folder.glob("*.part"))
        cube = layout.stored_bytes(self.settings.dtype) * (not self.settings.compress)
        return max(layout.total_bytes - stored, 0) + cube

    def is_up_to_date(self, path: Path) -> bool:
        check_is_file_path(path)
        known_as = self.study.fingerprints
        if self.study.computed:
            with suppress(JaxrelError), open_cube(path) as cube:
                if differs_in_last_bits(self.study, self.layout.attrs, cube.attrs):
                    known_as.add(cube.attrs["fingerprint"])
        return not self.settings.overwrite and holds_study(path, known_as, self.settings.dtype)

    def begin(self, path: Path) -> Parts:
        fingerprint = self.fingerprint_at(path)
        others = other_studies(path, fingerprint, self.settings.overwrite)
        check_writable(path)
        for folder in others:
            discard(folder)
        parts = Parts(
            folder_for(path, fingerprint), fingerprint, self.layout, self.settings.delivery
        )
        with keeping_parts(parts, path):
            if self.settings.shard is None:
                remove_abandoned(parts.folder)
            else:
                self.check_chunks()  # first, as a shard looks for each of its own
            check_room(path, self.disk_bytes(path))
            self.check_chunks()
            self._take_shared_values(parts.folder)
            attrs = {**self.layout.attrs, "fingerprint_of_values": self.study.fingerprint_of_values}
            layout = replace(self.layout, attrs=attrs)
            parts = Parts.begin(parts.folder, fingerprint, layout, self.settings.delivery)
        self.layout = parts.layout
        return parts

    def _take_shared_values(self, folder: Path) -> None:
        own = {key: values for key, (values, _) in self.study.computed.items()}
        shared = shared_values(folder / COMPUTED, own) if own else own
        if not all(np.array_equal(shared[key], own[key]) for key in own):
            self._plan_for(self.study.with_values(shared))


def run_in_memory(study: Study, settings: Settings) -> xr.Dataset:
    for key, default in (("shards", None), ("dtype", "float64"), ("compress", False)):
        if getattr(settings, key) != default:
            raise JaxrelError(f"{key} applies to a file; give out as well", (key,))
    run = Run(study, settings)
    run.check_fits_memory()
    run.check_chunks()
    # In a brief run, it pays to check the points while they are in the cache.
    is_brief = run.solver.operations * math.prod(study.shape) < _MOST_BRIEF_OPERATIONS
    is_checked_late = is_brief and math.prod(study.shape) > _FEWEST_CHECKED_LATE
    if not is_checked_late:
        study.check_points()
    device, cube = run.device, MemoryCube(run.layout)

    def solve(indices: Sequence[int]) -> None:
        boxes = [run.layout.tiling.box(index) for index in indices]
        if len(boxes) == 1:
            tiles = [run.solver.solve(run.layout, boxes[0], cube.room_for(boxes[0]))]
        else:
            tiles = run.solver.solve_together(run.layout, boxes)
            for box in boxes:
                cube.write_columns(box)
        for box, tile in zip(boxes, tiles):
            cube.write(box, tile)
            if is_checked_late:
                study.check_points(box[-1])

    run.work(range(len(run.layout.tiling)), solve)
    return cube.dataset().assign_attrs(device=device, backend=", ".join(run.solver.backends))


def run_to_file(
    study: Study,
    path: Path,
    settings: Settings,
    watcher: Callable[[Layout, int, Tile], None] | None = None,
) -> Outcome:
    """Compute the chunks that are missing or damaged; and, unless this is one shard, the cube."""
    if settings.shard is None and (settings.shards or 1) > 1:
        raise JaxrelError(
            f"say which share to compute, with shard=K from 0 to {settings.delivery.shards - 1}; "
            "or send them all with `jaxrel submit`",
            ("shards",),
        )
    run = Run(study, settings)
    if run.is_up_to_date(path):
        discard(folder_for(path, run.fingerprint_at(path)))
        return "up to date"
    _ = run.device, run.workers  # both may refuse, which should leave nothing behind
    parts = run.begin(path)

    def solve_and_merge() -> None:
        seen = watcher and partial(watcher, parts.layout)
        with merging(parts, path, settings.overwrite, seen) as merger:
            _solve_missing(run, parts, merger)

    if settings.shard is not None:
        _solve_shard(run, parts, path, settings.shard)
        return "shard finished"
    with keeping_parts(parts, path):
        try:
            solve_and_merge()
        except DamagedPartsError:
            solve_and_merge()
    return "finished"


def run_stored_shard(path: Path, fingerprint: str, settings: Settings) -> None:
    """Of the study that was stored beside the parts, whatever has become of its files."""
    assert settings.shard is not None
    folder = folder_for(path, fingerprint)
    if not folder.exists():
        if holds_study(path, {fingerprint}, settings.dtype):
            return
        raise JaxrelError(f"{folder} is gone, and with it the submitted study; submit it again")
    parts = Parts.open(folder)
    run = Run(study_beside(parts), settings)
    run.layout = parts.layout = run.layout.continuing(parts.layout)
    check_room(path, len(parts.missing(settings.shard)) * run.layout.tile_bytes)
    _solve_shard(run, parts, path, settings.shard)


def _solve_shard(run: Run, parts: Parts, path: Path, shard: int) -> None:
    # A stored part is read once: by the merge, or by a shard, which does not merge.
    with keeping_parts(parts, path):
        parts.remove_damaged(parts.share(shard))
        _solve_missing(run, parts, None)


def _solve_missing(run: Run, parts: Parts, merger: Merger | None) -> None:
    # One spare thread waits for the disk while the others solve.
    layout, solving = parts.layout, threading.Semaphore(run.workers)

    def solve(group: Sequence[int]) -> None:
        # A second process on this shard may have done some meanwhile.
        boxes = {k: layout.tiling.box(k) for k in group if not parts.path(k).exists()}
        with run.turn(solving):
            tiles = run.solver.solve_together(layout, list(boxes.values())) if boxes else []
        origin = Origin(run.device, run.solver.backends)
        for (index, box), tile in zip(boxes.items(), tiles):
            tile |= {column.name: column.read(span) for column, span in layout.columns_of(box)}
            parts.store(index, tile, origin)
            if merger is None:
                parts.delivery.storage.check(layout, tile)
            else:
                merger.add(index, tile, origin)

    run.work(parts.missing(run.settings.shard), solve, spare=1)
