"""OxiDD's managers, made so that they fit in memory. Where they do not, Rust aborts the process."""

import mmap
import os
from typing import Any

# Its threads each reserve 1 GiB otherwise. Its recursion takes under 1 kB for each variable.
_STACK_BYTES = 128 << 20
_BYTES_PER_NODE, _BYTES_PER_RESULT = 48, 40  # with the tables that find them


def new_manager(nodes: int, results: int, is_zero_suppressed: bool = False) -> Any:
    """With room for so many `nodes`, and a cache of so many `results`; or a MemoryError."""
    os.environ.setdefault("OXIDD_STACK_SIZE", str(_STACK_BYTES))
    from oxidd.bdd import BDDManager
    from oxidd.zbdd import ZBDDManager

    needed = _STACK_BYTES + nodes * _BYTES_PER_NODE + results * _BYTES_PER_RESULT
    try:  # a mapping that is never touched costs nothing, but counts against the limits
        mmap.mmap(-1, needed, access=mmap.ACCESS_COPY).close()
    except OSError:
        raise MemoryError(f"a decision diagram needs {needed / 1e6:,.0f} MB more") from None
    return (ZBDDManager if is_zero_suppressed else BDDManager)(nodes, results, 1)
