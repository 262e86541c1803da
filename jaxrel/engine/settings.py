"""How a study is run. None of this changes what it means."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from jaxrel.cube.parts import Delivery
from jaxrel.cube.reading import PathLike
from jaxrel.errors import JaxrelError, unknown
from jaxrel.limits import MOST_SHARDS, check_count
from jaxrel.methods.names import BITS


@dataclass(frozen=True)
class Settings:
    """The arguments of `sweep` that are no part of the fingerprint."""

    overwrite: bool = False
    chunk_size: int | None = None
    memory_gb: float | None = None
    device: str = "auto"
    compile_cache: PathLike | bool | None = None
    shards: int | None = None
    shard: int | None = None
    dtype: str = "float64"
    compress: bool = False
    dry_run: bool = False
    progress: bool = False
    backend: str = "auto"
    method: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for key in ("overwrite", "compress", "dry_run", "progress"):
            self._require(key, isinstance(getattr(self, key), bool), "true or false")
        for key in ("chunk_size", "shards"):
            value = getattr(self, key)
            self._require(
                key,
                value is None or (_is(Integral, value) and value >= 1),
                "a whole number above 0",
            )
        check_count(self.shards or 1, MOST_SHARDS, "shards", ("shards",))
        is_folder = isinstance(self.compile_cache, str | os.PathLike)
        self._require("compile_cache", is_folder or self.compile_cache in (None, False), "a folder")
        memory = self.memory_gb
        self._require(
            "memory_gb", memory is None or (_is(Real, memory) and memory > 0), "a number above 0"
        )
        self._require("dtype", self.dtype in ("float64", "float32"), "float64 or float32")
        self._require("backend", self.backend in ("auto", "native", "xla"), "auto, native or xla")
        self._require(
            "backend", (self.backend, self.device) != ("native", "gpu"), "auto or xla on a GPU"
        )
        self._require("method", isinstance(self.method, str | Sequence | None), "a name or a list")
        for name in (x for x in self.families if not isinstance(x, str) or x not in BITS):
            raise JaxrelError(unknown("method", name, BITS), ("method",))
        if self.shard is not None:
            if self.shards is None:
                raise JaxrelError("shard=K needs shards=N, the number of them", ("shard",))
            is_one = _is(Integral, self.shard) and 0 <= self.shard < self.shards
            self._require("shard", is_one, f"from 0 to {self.shards - 1}")

    @staticmethod
    def picked_from(config: Mapping[str, Any]) -> "Settings":
        return Settings(
            **{key: config[key] for key in Settings.__dataclass_fields__ if key in config}
        )

    @property
    def families(self) -> tuple[str, ...]:
        """The methods that the study insists on."""
        named = [self.method] if isinstance(self.method, str) else self.method or ()
        return tuple(name for name in named if name != "auto")

    @property
    def delivery(self) -> Delivery:
        return Delivery(int(self.shards or 1), self.overwrite, self.dtype, self.compress)

    def _require(self, key: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise JaxrelError(f"{key} must be {wanted}, not {getattr(self, key)!r}", (key,))


def _is(kind: type, value: object) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
