from contextlib import contextmanager

import jax.monitoring

_COUNTERS = []


def _listen(event, *_, **__):
    if event == "/jax/core/compile/backend_compile_duration":
        for counter in _COUNTERS:
            counter.append(event)


jax.monitoring.register_event_duration_secs_listener(_listen)


@contextmanager
def compilations():
    """A list that gains an entry each time XLA compiles."""
    _COUNTERS.append([])
    try:
        yield _COUNTERS[-1]
    finally:
        _COUNTERS.pop()


# For many small programs, whose time is nearly all LLVM's.
QUICK_OPTIONS = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    QUICK_OPTIONS["xla_cpu_use_fusion_emitters"] = False
