"""Stream the parts of a cube into the one file."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from jaxrel.cube.destination import check_room, holds_study
from jaxrel.cube.files import atomically, remove_abandoned
from jaxrel.cube.parts import Origin, Parts, discard, folder_for, study_folders
from jaxrel.cube.reading import PathLike, open_cube
from jaxrel.cube.schema import Tile
from jaxrel.cube.writing import CubeWriter, cube_writer
from jaxrel.errors import JaxrelError, ranges_text

_READ_AHEAD = 2

Loaded = tuple[Tile, Origin] | None


class DamagedPartsError(JaxrelError):
    """The damaged parts have been removed, so computing what is missing mends this."""


def merge(cube: PathLike, *, overwrite: bool = False) -> bool:
    """Check a cube's parts and join them. False means that the cube was finished already.

    Args:
        cube: the path that the shards were given as `out`.
        overwrite: replace another cube at that path.

    Example:
        >>> study = {"grid": {"mu": [0.1, 0.2]}, "out": "a.nc", "shards": 2}
        >>> for shard in range(2):
        ...     _ = jaxrel.sweep("duplex", **study, shard=shard)
        >>> jaxrel.merge("a.nc")
        True
    """
    path = Path(cube).expanduser()
    folders = study_folders(path)
    if len(folders) > 1:
        raise JaxrelError(
            f"{path} has the parts of {len(folders)} studies. Run the one you want with "
            "overwrite=true, which removes the others."
        )
    if not folders:
        with open_cube(path) as finished:
            discard(folder_for(path, finished.attrs.get("fingerprint", "none")))
        return False
    parts = Parts.open(folders[0])
    with keeping_parts(parts, path):
        return merge_parts(parts, path, overwrite or parts.delivery.overwrite)
    return False


@contextmanager
def keeping_parts(parts: Parts, path: Path) -> Iterator[None]:
    """Explain a failed read or write; but not if another process has just finished this cube."""
    were_there = parts.folder.exists()
    try:
        yield
    except (OSError, JaxrelError) as error:
        if not parts.folder.exists():
            with suppress(JaxrelError):
                if holds_study(path, {parts.fingerprint}, parts.delivery.dtype):
                    return
            if were_there:
                raise JaxrelError(_parts_are_gone(path)) from None
        if isinstance(error, JaxrelError):
            raise
        reason = os.strerror(error.errno) if error.errno else str(error).splitlines()[0]
        kept = f"Finished chunks are kept in {parts.folder.parent}. " * parts.folder.exists()
        raise JaxrelError(
            f"cannot write {path}: {reason}. {kept}Mend this, and run the same command again."
        ) from None


def _parts_are_gone(path: Path) -> str:
    return (
        f"this run's chunks for {path} were removed while it ran, as another run to that output "
        "does with overwrite=true. Give each study an out of its own, and run this one again."
    )


Watcher = Callable[[int, Tile], None]  # sees each chunk that goes into the cube, on any thread


class Merger:
    """Takes chunks as they are computed, so that their parts need not be read again."""

    def __init__(self, parts: Parts, writer: CubeWriter, watcher: Watcher | None) -> None:
        self._parts, self._writer, self._watcher = parts, writer, watcher
        self._origins: dict[int, Origin] = {}

    def add(self, index: int, tile: Tile, origin: Origin) -> None:
        self._writer.write(self._parts.layout.tiling.box(index), tile)
        self._origins[index] = origin
        if self._watcher:
            self._watcher(index, tile)

    def add_the_rest(self, path: Path) -> None:
        parts, damaged = self._parts, set()
        rest = [index for index in range(len(parts.layout.tiling)) if index not in self._origins]
        with closing(_read_ahead(parts, rest)) as stream:
            for index, loaded in stream:
                if loaded is None:
                    damaged.add(index)
                    parts.path(index).unlink(missing_ok=True)  # so that it counts as still to do
                elif not damaged:
                    self.add(index, *loaded)
        if damaged:
            raise DamagedPartsError(_incomplete(parts, path, damaged, "damaged"))
        origins = self._origins.values()
        self._writer.annotate(
            {
                "fingerprint": parts.fingerprint,
                "dtype": parts.delivery.dtype,
                "compress": int(parts.delivery.compress),
                "device": "; ".join(sorted({origin.device for origin in origins})),
                "backend": ", ".join(sorted({x for origin in origins for x in origin.backends})),
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
            }
        )


@contextmanager
def merging(
    parts: Parts, path: Path, overwrite: bool, watcher: Watcher | None = None
) -> Iterator[Merger]:
    """The cube appears when the block ends, with the stored parts for the chunks not added."""
    try:
        with (
            atomically(path.resolve(), overwrite, parts.folder) as temporary,
            cube_writer(temporary, parts.layout, parts.delivery.storage) as writer,
        ):
            merger = Merger(parts, writer, watcher)
            yield merger
            merger.add_the_rest(path)
    except FileExistsError:
        holds_study(
            path, {parts.fingerprint}, parts.delivery.dtype
        )  # another process got there first
    discard(parts.folder)


def merge_parts(parts: Parts, path: Path, overwrite: bool) -> bool:
    if not overwrite and holds_study(path, {parts.fingerprint}, parts.delivery.dtype):
        discard(parts.folder)
        return False
    if missing := set(parts.missing(None)):
        raise JaxrelError(_incomplete(parts, path, missing, "missing"))
    remove_abandoned(parts.folder)
    check_room(
        path, parts.layout.stored_bytes(parts.delivery.dtype) * (not parts.delivery.compress)
    )
    with merging(parts, path, overwrite):
        return True


def _read_ahead(parts: Parts, wanted: Iterable[int]) -> Generator[tuple[int, Loaded], None, None]:
    indices = iter(wanted)
    with ThreadPoolExecutor(1) as pool:
        waiting: deque[tuple[int, Future[Loaded]]] = deque()
        while True:
            more = itertools.islice(indices, _READ_AHEAD - len(waiting))
            waiting.extend((index, pool.submit(parts.load, index)) for index in more)
            if not waiting:
                return
            index, future = waiting.popleft()
            yield index, future.result()


def _incomplete(parts: Parts, path: Path, indices: set[int], state: str) -> str:
    count, shards = len(parts.layout.tiling), parts.delivery.shards
    unfinished = {index % shards for index in indices}
    remedy = "Run the study again to compute them."
    if shards > 1:
        remedy = (
            f"Unfinished shards: {ranges_text(unfinished)} (of {shards}). Run each of them, as in "
            f"shards={shards} shard={min(unfinished)}, or submit the study again."
        )
    return f"cannot merge {path}: {len(indices):,} of {count:,} chunks are {state}. {remedy}"
