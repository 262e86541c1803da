"""Memory for large results.

Fresh pages cost more than solving a small model. So they are huge, and those of a result that was
dropped serve the next one, unless the system has needed them meanwhile.
"""

import math
import mmap
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_HUGE_PAGE = 1 << 21
_LARGEST_KEPT = 1 << 28
_dropped: deque[mmap.mmap] = deque(maxlen=16)


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.empty(shape, dtype)
    region = _region(size + 2 * _HUGE_PAGE)
    raw = np.frombuffer(region, dtype=np.uint8)
    if len(region) <= _LARGEST_KEPT:
        weakref.finalize(raw, _keep, region).atexit = False  # every view holds on to `raw`
    start = -raw.ctypes.data % _HUGE_PAGE
    return raw[start : start + size].view(dtype).reshape(shape)


def _region(size: int) -> mmap.mmap:
    for region in list(_dropped):
        if len(region) == size:
            with suppress(ValueError):  # another thread was quicker
                _dropped.remove(region)
                return region
    region = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    with suppress(OSError):
        region.madvise(mmap.MADV_HUGEPAGE)
    return region


def _keep(region: mmap.mmap) -> None:
    with suppress(OSError, AttributeError):  # without this advice, it is not kept
        region.madvise(mmap.MADV_FREE)
        _dropped.append(region)


def forget_dropped() -> None:
    _dropped.clear()
