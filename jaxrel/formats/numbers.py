"""Read the numbers that users pass in."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import Reals
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import names_in, parse_expression


def real_array(values: Any, what: str) -> Reals:
    """A number or a flat sequence of numbers, as a float64 array that may share its memory."""
    try:
        array = np.asarray(list(values) if isinstance(values, range) else values)
    except ValueError:
        raise JaxrelError(f"{what} must be a flat list of numbers") from None
    if array.dtype.kind not in "fiu":
        items = np.asarray(values, dtype=object)
        array = np.reshape([_number(item, what) for item in items.ravel()], items.shape)
    if array.ndim > 1:
        raise JaxrelError(f"{what} must be a flat list of numbers, not of shape {array.shape}")
    if array.size == 0:
        raise JaxrelError(f"{what} has no values")
    return array.astype(np.float64, copy=False)


def _number(item: object, what: str) -> float:
    """A number, or arithmetic on numbers such as 1/24."""
    if isinstance(item, Real) and not isinstance(item, bool):
        return float(item)
    with suppress(JaxrelError):
        if isinstance(item, str) and not names_in(expression := parse_expression(item)):
            return float(Scope({}, {}, numpy_functions())(expression))
    raise JaxrelError(f"{what} must be numeric, not {item!r}")
