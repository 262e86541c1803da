"""Where a sweep runs, and the JAX settings it runs under."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax

Device = Any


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


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe(devices: Sequence[Device]) -> str:
    kind = str(devices[0].device_kind)
    if devices[0].platform == "cpu":
        return f"cpu ({usable_cores()} cores)"
    return f"{devices[0].platform} ({len(devices)} x {kind})"
