from contextlib import contextmanager
from unittest import mock

import jax.monitoring

from jaxrel.backends.native.runner import NativeRunner

_COUNTERS = []


def _listen(event, *_, **__):
    if event == "/jax/core/compile/backend_compile_duration":
        for counter in _COUNTERS:
            counter.append(event)


jax.monitoring.register_event_duration_secs_listener(_listen)


@contextmanager
def compilations():
    """A list that gains an entry each time either back end compiles."""
    _COUNTERS.append(seen := [])
    native = NativeRunner._compile
    try:
        with mock.patch.object(
            NativeRunner, "_compile", lambda *x: seen.append("native") or native(*x)
        ):
            yield seen
    finally:
        _COUNTERS.pop()


# For many small programs, whose time is nearly all LLVM's.
QUICK_OPTIONS = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    QUICK_OPTIONS["xla_cpu_use_fusion_emitters"] = False
