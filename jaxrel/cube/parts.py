"""The finished chunks of an unfinished cube, in the folder CUBE.parts/FINGERPRINT.

It holds `layout.json`, written once; the files of `axis_values`; `plan.json`, the latest run's
wishes; and one file for each chunk: a line of JSON, the arrays' bytes, and the SHA-256 of both.
Every file appears whole, so any number of processes can share the folder without locks.
"""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrel.cube.files import atomically, temporary_name
from jaxrel.cube.schema import FORMAT_VERSION, Layout, Tile, check_version
from jaxrel.cube.tiling import box_shape
from jaxrel.cube.writing import Storage
from jaxrel.errors import JaxrelError

_DIGEST_BYTES = 32
_NAME_LENGTH = 16


@dataclass(frozen=True)
class Delivery:
    """How the work is shared out, and how its cube is to be stored."""

    shards: int = 1
    overwrite: bool = False
    dtype: str = "float64"
    compress: bool = False

    @property
    def storage(self) -> Storage:
        return Storage(self.dtype, self.compress)


class Origin(NamedTuple):
    """What computed a chunk."""

    device: str
    backends: Sequence[str]


def parts_root(cube: Path) -> Path:
    resolved = cube.resolve()
    return resolved.with_name(f"{resolved.name}.parts")


def study_folders(cube: Path) -> list[Path]:
    root = parts_root(cube)
    return sorted(path for path in root.glob("?" * _NAME_LENGTH) if path.is_dir())


def folder_for(cube: Path, fingerprint: str) -> Path:
    return parts_root(cube) / fingerprint[:_NAME_LENGTH]


def discard(folder: Path) -> None:
    """Renamed first, so that a kill cannot leave half a set of parts."""
    with suppress(OSError):
        folder.rename(temporary_name(folder.parent))
    for leftover in folder.parent.glob(".jaxrel.*.tmp"):
        shutil.rmtree(leftover, ignore_errors=True)
    with suppress(OSError):
        folder.parent.rmdir()


def _write_sealed(path: Path, content: Any, replace: bool) -> None:
    text = json.dumps(content)
    with atomically(path, replace) as temporary:
        seal = hashlib.sha256(text.encode()).hexdigest()
        temporary.write_text(f"[{text},\n{json.dumps(seal)}]\n", encoding="ascii")


def _read_sealed(path: Path) -> Any:
    """None if the file is missing or damaged."""
    with suppress(OSError, ValueError, TypeError):
        content, seal = json.loads(path.read_text(encoding="ascii"))
        if hashlib.sha256(json.dumps(content).encode()).hexdigest() == seal:
            return content
    return None


class Parts:
    """The folder of one study's finished chunks."""

    def __init__(self, folder: Path, fingerprint: str, layout: Layout, delivery: Delivery) -> None:
        self.folder, self.fingerprint, self.layout, self.delivery = (
            folder,
            fingerprint,
            layout,
            delivery,
        )

    @staticmethod
    def open(folder: Path) -> "Parts":
        stored, delivery = _read_sealed(folder / "layout.json"), _read_sealed(folder / "plan.json")
        if stored is None or delivery is None:
            raise JaxrelError(
                f"the records in {folder} are missing or damaged. Run the study or one of its "
                "shards again to restore them; finished chunks are kept."
            )
        check_version(stored["format_version"], folder)
        return Parts(
            folder,
            stored["fingerprint"],
            Layout.from_record(stored["layout"]),
            Delivery(**delivery),
        )

    @staticmethod
    def begin(folder: Path, fingerprint: str, layout: Layout, delivery: Delivery) -> "Parts":
        """Start, or join what is there. The first run's tiling and variables hold, so its parts
        stay of use."""
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / "layout.json"
        is_damaged = path.exists() and _read_sealed(path) is None
        if is_damaged or not path.exists():
            record = {
                "format_version": FORMAT_VERSION,
                "fingerprint": fingerprint,
                "layout": layout.record(),
            }
            with suppress(FileExistsError):
                _write_sealed(path, record, replace=is_damaged)
        if _read_sealed(folder / "plan.json") != asdict(delivery):
            _write_sealed(folder / "plan.json", asdict(delivery), replace=True)
        return Parts(folder, fingerprint, layout.continuing(Parts.open(folder).layout), delivery)

    def path(self, index: int) -> Path:
        return self.folder / f"{index:08d}.part"

    def present(self) -> set[int]:
        """By name alone; `load` tells whether one is whole."""
        names = (entry.name for entry in os.scandir(self.folder))
        found = {int(name[:-5]) for name in names if name.endswith(".part") and name[:-5].isdigit()}
        return {index for index in found if index < len(self.layout.tiling)}

    def share(self, shard: int) -> range:
        """Dealt out in turn, so that costly regions are spread over the shards."""
        return range(shard, len(self.layout.tiling), self.delivery.shards)

    def missing(self, shard: int | None) -> list[int]:
        """One shard of many asks for its own chunks by name, and never lists the folder."""
        if shard is not None:
            return [index for index in self.share(shard) if not self.path(index).exists()]
        return sorted(set(range(len(self.layout.tiling))) - self.present())

    def unfinished_shards(self) -> list[int]:
        present = self.present()
        return [k for k in range(self.delivery.shards) if not present.issuperset(self.share(k))]

    def remove_damaged(self, indices: Iterable[int]) -> None:
        """They then count as still to do."""
        for index in indices:
            if self.path(index).exists() and self.load(index) is None:
                self.path(index).unlink(missing_ok=True)

    def _identity(self, index: int) -> list[Any]:
        """It has the accounts, so that no release misreads a chunk that has other arrays."""
        accounts = self.layout.accounts
        return [FORMAT_VERSION, self.fingerprint, list(self.layout.tiling.tile), index, *accounts]

    def _contents(self, index: int) -> list[tuple[str, tuple[int, ...], np.dtype[Any]]]:
        layout, box = self.layout, self.layout.tiling.box(index)
        arrays = [
            (v.name, (*layout.inner_shape(v), *box_shape(box)), v.dtype) for v in layout.variables
        ]
        arrays += [(c.name, box_shape((span,)), "float64") for c, span in layout.columns_of(box)]
        return [(name, shape, np.dtype(dtype).newbyteorder("<")) for name, shape, dtype in arrays]

    def store(self, index: int, tile: Tile, origin: Origin) -> None:
        header = (
            json.dumps({"identity": self._identity(index), **origin._asdict()}).encode() + b"\n"
        )
        digest = hashlib.sha256(header)
        with atomically(self.path(index)) as temporary, temporary.open("wb") as file:
            file.write(header)
            for name, _, dtype in self._contents(index):
                data = np.ascontiguousarray(tile[name], dtype).data
                digest.update(data)
                file.write(data)
            file.write(digest.digest())

    def load(self, index: int) -> tuple[Tile, Origin] | None:
        """The arrays and what made them; None if missing, damaged or another study's."""
        try:
            data = self.path(index).read_bytes()
        except FileNotFoundError:
            return None
        if hashlib.sha256(memoryview(data)[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
            return None
        offset = data.index(b"\n") + 1
        header, tile = json.loads(data[:offset]), {}
        if header["identity"] != self._identity(index):
            return None
        for name, shape, dtype in self._contents(index):
            tile[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
            offset += tile[name].nbytes
        return tile, Origin(header["device"], header.get("backends", ["xla"]))
