"""Read the numbers that users pass in."""

import re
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


def check_separators(text: str) -> None:
    """In a list, 1,000 would be two numbers, and so would 0,5."""
    for listed in re.findall(r"\[([^\[\]{}]*)\]", text):
        groups = re.split(r"\s*,\s+|\s+,", listed.strip())
        is_spaced = len(groups) > 1
        thousands = [
            x for x in groups if is_spaced and re.fullmatch(r"-?\d{1,3}(,\d{3})+(\.\d*)?", x)
        ]
        padded = re.findall(r"(?<![\w.])\d+,0\d+", listed)
        decimals = (
            groups if is_spaced and all(re.fullmatch(r"-?\d+,\d+", x) for x in groups) else []
        )
        for found in (*thousands, *padded, *decimals):
            raise JaxrelError(
                f"'{found}' in a list would be several numbers. Write numbers with a decimal point "
                "and no thousands separators, and put a space after each comma between them."
            )
