"""Put definitions after those that they use."""

import graphlib
from collections.abc import Callable, Iterable, Mapping

from jaxrel.errors import JaxrelError


def in_order_of_use(
    uses: Mapping[str, Iterable[str]], kind: str, error_at: Callable[[str, str], JaxrelError]
) -> list[str]:
    """The names in `uses`. A circle of them is refused, with `error_at(name, message)`."""
    try:
        return [name for name in graphlib.TopologicalSorter(uses).static_order() if name in uses]
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise error_at(circle[0], f"circular {kind}: {' -> '.join(circle)}") from None
