"""Arithmetic on jets, in JAX or in NumPy.

A jet is an array with a value and then its derivatives along the first axis.
"""

from typing import Any

import numpy as np

Jet = Any


def constant(value: Any, like: Jet) -> Jet:
    """A jet of that shape, whose derivatives are 0."""
    return with_value(like.__array_namespace__().zeros_like(like), value)


def is_slope(jet: Jet) -> Any:
    """A mask of the derivatives."""
    return (np.arange(len(jet)) > 0).reshape(-1, *(1,) * (jet.ndim - 1))


def with_value(jet: Jet, value: Any) -> Jet:
    xp = jet.__array_namespace__()
    return xp.concatenate([xp.broadcast_to(value, jet[:1].shape), jet[1:]])


def times_jet(a: Jet, b: Jet) -> Jet:
    return a.__array_namespace__().concatenate([a[:1] * b[:1], a[1:] * b[:1] + a[:1] * b[1:]])


def over_jet(top: Jet, bottom: Jet) -> Jet:
    xp = top.__array_namespace__()
    # 0/0 is spelled out, as a product with a constant 0 may be folded.
    ratio = top[:1] / bottom[:1] + xp.where((top[:1] == 0) & (bottom[:1] == 0), xp.nan, 0.0)
    return xp.concatenate([ratio, (top[1:] - ratio * bottom[1:]) / bottom[:1]])
