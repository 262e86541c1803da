"""Where a sweep runs, and the JAX settings it runs under."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxrel.errors import JaxrelError, unknown

Device = Any

_CHOICES = ("auto", "cpu", "gpu")
MOST_GPU_WORKERS = 4  # each keeps a launch in every device's memory, and a few keep a GPU busy
_USED_SHARE = 0.8  # of a device's memory; its allocator leaves gaps
_ASSUMED_DEVICE_BYTES = 1 << 32


@contextmanager
def own_jax_settings() -> Iterator[None]:
    """Float64 and JAX's defaults, for this thread only, whatever the host program has set."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
    ):
        yield


@contextmanager
def caching_in(folder: Path | None) -> Iterator[None]:
    """JAX's on-disk cache of compiled programs, with the host's own settings put back after."""
    if folder is None:
        yield
        return
    wanted = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: getattr(jax.config, name) for name in wanted}

    def apply(settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)  # type: ignore[no-untyped-call]
        compilation_cache.reset_cache()

    apply(wanted)
    try:
        yield
    finally:
        apply(before)


def find_devices(choice: object) -> list[Device]:
    if choice not in _CHOICES:
        raise JaxrelError(unknown("device", choice, _CHOICES), ("device",))
    try:
        return list(jax.local_devices(backend=None if choice == "auto" else str(choice)))
    except (RuntimeError, AssertionError):  # JAX asserts that one of JAX_PLATFORMS exists
        platforms = os.environ.get("JAX_PLATFORMS")
        asked = f"device={choice}" + f" with JAX_PLATFORMS={platforms}" * bool(platforms)
        raise JaxrelError(
            f"{asked}, but JAX finds no such device here. For an NVIDIA GPU, install "
            "jaxrel with its 'cuda' extra, and check the driver with nvidia-smi.",
            ("device",),
        ) from None


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Not every Slurm binds a task to the cores that it was given.
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cores or 1, int(granted)) if granted.isdigit() else cores or 1


def describe(devices: Sequence[Device]) -> str:
    if devices[0].platform != "cpu":
        return f"{devices[0].platform} ({len(devices)} x {devices[0].device_kind})"
    cores = usable_cores()
    return (
        f"cpu ({cores} core{'s' * (cores > 1)}"
        + f", {len(devices)} devices" * (len(devices) > 1)
        + ")"
    )


@dataclass(frozen=True)
class Hardware:
    """The devices and the back end that a run uses."""

    choice: str
    compile_cache: Path | None = None
    backend: str = "auto"

    @property
    def is_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")

    @property
    def is_native(self) -> bool:
        return self.is_cpu and self.backend != "xla"

    @cached_property
    def device_bytes(self) -> float:
        """Of the smallest device."""
        reports = (device.memory_stats() or {} for device in self.devices)
        return float(min(x.get("bytes_limit", _ASSUMED_DEVICE_BYTES) for x in reports))

    @property
    def launch_bytes(self) -> float:
        """What one launch may take of a GPU."""
        return _USED_SHARE * self.device_bytes / MOST_GPU_WORKERS

    @cached_property
    def devices(self) -> Sequence[Device]:
        return find_devices("cpu" if self.backend == "native" else self.choice)
