"""Print each notice, and each account of what was read, once and as a plain line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxrel.errors import Notice, listeners


@contextmanager
def notices_as_lines() -> Iterator[None]:
    seen: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, Notice):
            show_other(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"jaxrel: warning: {message}", file=sys.stderr)

    def tell(account: str) -> None:
        if account not in seen:
            seen.add(account)
            print(account)

    listeners.append(tell)
    try:
        with warnings.catch_warnings(action="always", category=Notice):
            warnings.showwarning = show
            yield
    finally:
        listeners.remove(tell)
