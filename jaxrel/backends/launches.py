"""How many points one call of a compiled program solves."""

import math
from collections.abc import Callable
from typing import NamedTuple

from jaxrel.methods.kernels import Kernel

# Loops pass over their arrays many times, so these should stay in a core's own cache.
_CACHE_FLOATS = 1 << 17
_SHARED_TABLES, _MOST_SHARED_FLOATS = 8, 2e7  # points that read a sparse table together
_LARGEST_CPU_BATCH = 1 << 11
_LARGEST_CPU_LAUNCH = 1 << 16
_CPU_OPERATIONS = 1e8  # some milliseconds, beside which the call itself costs nothing

_LARGEST_DEVICE_LAUNCH = 1 << 20
_SMALLEST_DEVICE_LAUNCH = 16  # if memory allows; fewer points would take no less time
_DEVICE_SECONDS = 10  # a call runs to its end, even once a stopped run has ceased to wait for it
# Operations a second, from an A100's data sheet: its arithmetic; and where tables send each
# operation to memory, its bandwidth.
_DEVICE_SPEED, _DEVICE_SPEED_BY_TABLES = 1e13, 1e11
_GROWTH = 8  # from one size of launch to the next, as each size is compiled


class Launch(NamedTuple):
    """One call solves `rounds` batches, one after another."""

    batch: int
    rounds: int = 1

    @property
    def size(self) -> int:
        return self.batch * self.rounds


def _power_of_two(most: float) -> int:
    return 1 << max(int(math.log2(most)), 0)


def _operations(kernel: Kernel, times: int) -> float:
    return kernel.cost(times).operations * (1 + kernel.directions)


def cpu_launch(kernel: Kernel, times: int, most: float) -> Launch:
    floats = kernel.cost(times).floats
    shared = min(_SHARED_TABLES, _MOST_SHARED_FLOATS / floats) if kernel.shares_tables else 1
    cached = 1 if kernel.takes_turns else max(_CACHE_FLOATS / floats, shared)
    batch = _power_of_two(min(cached, _LARGEST_CPU_BATCH, most))
    size = min(_CPU_OPERATIONS / _operations(kernel, times), _LARGEST_CPU_LAUNCH, most)
    return Launch(batch, _power_of_two(size / batch))


def size_for(points: float) -> int:
    """The least of the few sizes that holds so many points."""
    size = _SMALLEST_DEVICE_LAUNCH
    while size < points:
        size *= _GROWTH
    return size


def seconds_of(kernel: Kernel, times: int, points: int) -> float:
    """A guess, for a GPU."""
    speed = _DEVICE_SPEED_BY_TABLES if kernel.shares_tables else _DEVICE_SPEED
    return points * _operations(kernel, times) / speed


def device_launch(
    kernel: Kernel, times: int, most: float, room: float, bytes_of: Callable[[Launch], float]
) -> Launch:
    """The largest of up to `most` points that fits in `room`. The kernel's own count of its floats
    is a first guess; `bytes_of` compiles it, and so tells the truth."""
    timely = max(_DEVICE_SECONDS / seconds_of(kernel, times, 1), 1)
    most = min(most, timely, _LARGEST_DEVICE_LAUNCH)
    size = _power_of_two(min(most, room / (8 * kernel.cost(times).floats)))
    while True:
        fitting = _power_of_two(min(most, size * room / bytes_of(Launch(size))))
        if fitting == size:
            return Launch(size)
        if fitting < size:
            most = size / 2
        size = fitting
