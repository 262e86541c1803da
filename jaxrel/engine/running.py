"""Run a study, into memory or into a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import xarray as xr

from jaxrel.cube.files import atomically
from jaxrel.cube.memory import MemoryCube
from jaxrel.cube.reading import PathLike
from jaxrel.cube.schema import Tile
from jaxrel.cube.tiling import Box
from jaxrel.cube.writing import cube_writer
from jaxrel.engine.blocks import Hardware
from jaxrel.engine.destination import check_is_file_path, check_writable, holds_study
from jaxrel.engine.devices import describe, find_devices, own_jax_settings, usable_cores
from jaxrel.engine.layout import layout_of
from jaxrel.engine.memory import memory_budget, size_text
from jaxrel.engine.progress import progress_display
from jaxrel.engine.study import Study
from jaxrel.engine.tiles import TileSolver
from jaxrel.engine.workers import work_through
from jaxrel.errors import JaxrelError


@dataclass(frozen=True)
class Settings:
    """How a study is run. None of this changes what it means."""

    overwrite: bool = False
    chunk_size: int | None = None
    progress: bool = False
    memory_gb: float | None = None
    device: str = "auto"
    compile_cache: PathLike | None = None

    def __post_init__(self) -> None:
        for key in ("overwrite", "progress"):
            if not isinstance(getattr(self, key), bool):
                raise JaxrelError(
                    f"{key} must be true or false, not {getattr(self, key)!r}", (key,)
                )
        if self.memory_gb is not None and not (
            isinstance(self.memory_gb, int | float) and self.memory_gb > 0
        ):
            raise JaxrelError(
                f"memory_gb must be a number above 0, not {self.memory_gb!r}", ("memory_gb",)
            )
        size = self.chunk_size
        if size is not None and (not hasattr(size, "__index__") or size < 1):
            raise JaxrelError(
                f"chunk_size must be a whole number >= 1, not {size!r}", ("chunk_size",)
            )


class _Sink(Protocol):
    def room_for(self, box: Box) -> Tile | None: ...

    def write(self, box: Box, tile: Tile) -> None: ...


class _Run:
    def __init__(self, study: Study, settings: Settings) -> None:
        self._settings = settings
        devices = find_devices(settings.device)
        cache = (
            None if settings.compile_cache is None else Path(settings.compile_cache).expanduser()
        )
        with own_jax_settings():
            self._solver = TileSolver(study, Hardware(devices, cache))
        budget = memory_budget(settings.memory_gb)
        device = describe(devices)
        self.layout = layout_of(
            study, self._solver.operations, device, settings.chunk_size, settings.memory_gb
        )
        each = self._solver.working_bytes + 2 * self.layout.tile_bytes
        self._workers = min(usable_cores(), int(budget / each))
        if not self._workers:
            raise JaxrelError(
                f"one chunk of this study needs about {size_text(each)} of memory, and the budget "
                f"is {size_text(budget)}. Raise memory_gb, or lower chunk_size.",
                ("memory_gb",),
            )

    def fill(self, sink: _Sink) -> None:
        layout = self.layout

        def handle(index: int) -> int:
            box = layout.tiling.box(index)
            sink.write(box, self._solver.solve(layout, box, sink.room_for(box)))
            return layout.tiling.points(index)

        with progress_display(layout.points, self._settings.progress) as report:
            work_through(range(len(layout.tiling)), handle, self._workers, report)


def run_in_memory(study: Study, settings: Settings) -> xr.Dataset:
    run = _Run(study, settings)
    cube = MemoryCube(run.layout)
    run.fill(cube)
    return cube.dataset()


def run_to_file(study: Study, path: Path, settings: Settings) -> bool:
    """Write the cube. False means that it was there already."""
    check_is_file_path(path)
    if not settings.overwrite and holds_study(path, study.fingerprint):
        return False
    check_writable(path)
    run = _Run(study, settings)
    with atomically(path.resolve()) as temporary:
        with cube_writer(temporary, run.layout, {"fingerprint": study.fingerprint}) as writer:
            run.fill(writer)
        if not settings.overwrite:
            holds_study(path, study.fingerprint)  # another run may have got there first
    return True
