"""Dense linear algebra for the oracles: on mpmath numbers, or on complex floats."""

import mpmath as mp
import numpy as np

DIGITS = 520
_BITS = 900


def zeros(shape, like):
    return np.full(shape, like * 0, dtype=object if isinstance(like, mp.mpf) else complex)


def identity(size, like):
    return zeros((size, size), like) + np.eye(size, dtype=int)


def inverse(matrix):
    return np.array(mp.inverse(mp.matrix(matrix.tolist())).tolist(), dtype=object)


def exponential(matrix):
    """By a shifted series and squaring, so that no entry is lost beside a larger one."""
    if matrix.dtype == object:
        return _in_fixed_point(matrix)
    shift = -matrix.diagonal().real.min()
    squarings = max(
        int(np.log2(np.abs(matrix).sum(axis=1).max() + 1)) + 2, len(matrix).bit_length()
    )
    small = (matrix + shift * np.eye(len(matrix))) / 2**squarings
    result = term = np.eye(len(matrix), dtype=complex) * np.exp(-shift / 2**squarings)
    for k in range(1, 30):
        term = term @ small / k
        result = result + term
    return np.linalg.matrix_power(result, 2**squarings)


def _in_fixed_point(matrix):
    """Whole numbers multiply far faster than mpmath's."""
    squarings = int(mp.log(np.abs(matrix).sum() + 1, 2)) + 30
    small = np.frompyfunc(lambda x: int(mp.ldexp(x, _BITS - squarings)), 1, 1)(matrix)
    result = term = np.eye(len(matrix), dtype=int).astype(object) << _BITS
    for k in range(1, _BITS // 30):
        term = (term @ small >> _BITS) // k
        result = result + term
    for _ in range(squarings):
        result = result @ result >> _BITS
    return np.frompyfunc(lambda x: mp.ldexp(x, -_BITS), 1, 1)(result)


def function_of(matrix, scalar):
    roots, vectors = mp.eig(mp.matrix(matrix.tolist()))
    result = vectors * mp.diag([scalar(x) for x in roots]) * mp.inverse(vectors)
    return np.array(result.apply(mp.re).tolist(), dtype=object)
