"""The operations on single numbers: in NumPy for constants, and in LLVM for lanes.

Every number is a float64. Truth values are 0 and 1, and whole numbers are exact below 2^53.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

MULTIPLY_ADD, TWO_PRODUCTS = "a * b + c", "a * b + c * d"  # the interpreter fuses these


class UnsupportedError(Exception):
    """The native back end does not take this kernel."""


class Operation(NamedTuple):
    """One elementwise operation that native code can do."""

    arity: int
    on_constants: Callable[..., Any]
    # LLVM lines that set R from A, B and C. VEC, BITS and MASK are the vector types.
    code: str


def _arithmetic(function: Callable[..., Any], name: str) -> Operation:
    return Operation(2, function, f"R = {name} contract VEC A, B")


def _intrinsic(function: Callable[..., Any], name: str, arity: int = 1) -> Operation:
    return Operation(arity, function, f"R = call VEC @llvm.{name}.SUFFIX({_ARGUMENTS[arity]})")


def _library(function: Callable[..., Any], name: str) -> Operation:
    arity = LIBRARY[name]
    return Operation(arity, function, f"R = call VEC @each.{name}({_ARGUMENTS[arity]})")


def _truth(function: Callable[..., Any], arity: int, code: str) -> Operation:
    return Operation(arity, function, f"{code}\nR = select MASK R.m, VEC ONES, VEC zeroinitializer")


def _comparison(function: Callable[..., Any], name: str) -> Operation:
    return _truth(function, 2, f"R.m = fcmp {name} VEC A, B")


def _logic(function: Callable[..., Any], name: str) -> Operation:
    tests = "R.a = fcmp une VEC A, zeroinitializer\nR.b = fcmp une VEC B, zeroinitializer"
    return _truth(function, 2, f"{tests}\nR.m = {name} MASK R.a, R.b")


def _nearest_power_of_two(x: Any) -> Any:
    return ((np.array(x, dtype=np.float64).view(np.int64) + (1 << 51)) & (-1 << 52)).view(
        np.float64
    )


_ARGUMENTS = {1: "VEC A", 2: "VEC A, VEC B"}
INTRINSICS = dict.fromkeys(("fabs", "sqrt", "floor", "ceil", "trunc"), 1)
INTRINSICS |= {"maximum": 2, "minimum": 2, "fma": 3}
_SAME_IN_NUMPY = (
    "expm1",
    "log",
    "log1p",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
)
# The C library's functions, with their numbers of arguments. They run one lane after another.
LIBRARY = {**dict.fromkeys((*_SAME_IN_NUMPY, "erf", "erfc"), 1), "pow": 2, "fmod": 2}

# By the name of JAX's primitive, where there is one.
OPERATIONS = {
    "add": _arithmetic(np.add, "fadd"),
    "sub": _arithmetic(np.subtract, "fsub"),
    "mul": _arithmetic(np.multiply, "fmul"),
    "div": _arithmetic(np.divide, "fdiv"),
    "neg": Operation(1, np.negative, "R = fneg VEC A"),
    "abs": _intrinsic(np.abs, "fabs"),
    **{name: _intrinsic(getattr(np, name), name) for name in ("sqrt", "floor", "ceil", "trunc")},
    "max": _intrinsic(np.maximum, "maximum", 2),
    "min": _intrinsic(np.minimum, "minimum", 2),
    **{name: _library(getattr(np, name), name) for name in (*_SAME_IN_NUMPY, "pow")},
    **{name: _library(np.vectorize(getattr(math, name)), name) for name in ("erf", "erfc")},
    "exp": Operation(1, np.exp, "R = call VEC @exp.lanes(VEC A)"),
    "rem": _library(np.fmod, "fmod"),
    "eq": _comparison(np.equal, "oeq"),
    "ne": _comparison(np.not_equal, "une"),
    "lt": _comparison(np.less, "olt"),
    "le": _comparison(np.less_equal, "ole"),
    "gt": _comparison(np.greater, "ogt"),
    "ge": _comparison(np.greater_equal, "oge"),
    "and": _logic(np.logical_and, "and"),
    "or": _logic(np.logical_or, "or"),
    "select": Operation(
        3,
        lambda test, no, yes: np.where(test != 0, yes, no),
        "R.m = fcmp une VEC A, zeroinitializer\nR = select MASK R.m, VEC C, VEC B",
    ),
    "power_of_two": Operation(
        1,
        _nearest_power_of_two,
        "R.a = bitcast VEC A to BITS\n"
        f"R.b = add BITS R.a, splat (i64 {1 << 51})\n"
        f"R.c = and BITS R.b, splat (i64 {-1 << 52})\n"
        "R = bitcast BITS R.c to VEC",
    ),
    "copy": Operation(1, np.asarray, "R = bitcast VEC A to VEC"),
}
