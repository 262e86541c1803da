"""A user's own generator function, made to look like expressions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.errors import JaxrelError, notify
from jaxrel.model.chain import TIME, WRITTEN_TIME
from jaxrel.model.evaluation import Functions
from jaxrel.model.expressions import Expression, call
from jaxrel.model.namespace import Parameter
from jaxrel.model.switches import gaps_of

# A row's sum, over that of its absolute values. The second allows for six digits, or float32.
_EXACT, _ROUNDED = 1e-9, 1e-5
_PROBED_TIMES = np.geomspace(1e-6, 1e9, 600)  # at the defaults, beside the scattered points
_MOST_SWITCHES = 64  # beyond this, the steps find each jump themselves, and lose the derivatives


class _Values(dict[str, Any]):
    """The parameters. It gives the time too, but only if it is asked for it by name."""

    time: Any = None
    was_asked = False

    def __missing__(self, name: str) -> Any:
        if name != WRITTEN_TIME:
            raise KeyError(name)
        self.was_asked = True
        return self.time


def _takes_the_time(generator: Callable[..., Any]) -> bool:
    """As a second argument, which has no default."""
    try:
        inspect.signature(generator).bind({})
    except TypeError:
        return True
    except ValueError:  # it has no signature to inspect
        pass
    return False


class MatrixFunction:
    """Its arguments are the parameters, and then the time if it uses that."""

    def __init__(self, generator: Callable[..., Any], parameters: Mapping[str, Parameter]) -> None:
        self._ages = takes_the_time = _takes_the_time(generator)

        def given(*values: Any) -> Any:
            named = _Values(zip(parameters, values))
            named.time = values[len(parameters)] if values[len(parameters) :] else jnp.ones(())
            found = generator(named, named.time) if takes_the_time else generator(named)
            self._ages |= named.was_asked
            return jnp.asarray(found)

        self._given: Callable[..., Any] = given
        self._scalar = lambda *values: self._given(*values).astype(jnp.float64)
        self._defaults = [np.float64(p.default) for p in parameters.values()]
        with jax.enable_x64(True):
            try:
                matrix = np.asarray(jax.jit(self._given)(*self._defaults))
            except (jax.errors.JAXTypeError, KeyError) as error:
                raise JaxrelError(
                    "the generator must be a JAX function of a dict of the declared parameters, "
                    f"but it raised {type(error).__name__}: {str(error).splitlines()[0]}"
                ) from None
        self._tolerance = _checked_tolerance(matrix)
        self.size = len(matrix)
        self._parameters = {
            **parameters,
            **({TIME: Parameter(TIME, 1.0, 0.0)} if self._ages else {}),
        }
        self._defaults = [np.float64(p.default) for p in self._parameters.values()]
        self._matrix = call("matrix", *self._parameters)
        self.constraint = call("stray", self._matrix)

    def entry(self, row: int, column: int) -> Expression:
        return call("entry", self._matrix, float(row * self.size + column))

    def _gaps(self, *values: Any) -> jax.Array:
        """Those that switch at 0, and then the others."""
        at_zero, at_whole_numbers = gaps_of(jax.make_jaxpr(self._scalar)(*self._defaults), values)
        return jnp.concatenate([*at_zero, *at_whole_numbers])

    def switches(self) -> tuple[Expression, ...]:
        if not self._ages:
            return ()
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(self._scalar)(*self._defaults)
            found = gaps_of(traced, [jnp.asarray(x) for x in self._defaults])
        at_zero, count = sum(map(len, found.at_zero)), sum(len(x) for own in found for x in own)
        each = call("gaps", *self._parameters)
        gaps = [call("gap", each, float(k)) for k in range(count * (count <= _MOST_SWITCHES))]
        return (
            *(call("less", x, 0.0) for x in gaps[:at_zero]),
            *(call("floor", x) for x in gaps[at_zero:]),
        )

    def program_text(self) -> str:
        with jax.enable_x64(True):
            return str(jax.jit(self._scalar).lower(*self._defaults).as_text())

    def pattern(self, probes: int) -> list[tuple[int, int]]:
        """The entries off the diagonal that are not zero at some of many scattered points."""
        rng = np.random.default_rng(0)
        seen = np.zeros((self.size, self.size), dtype=bool)
        with jax.enable_x64(True):
            function = jax.jit(self._scalar)
            for spread in np.linspace(0, 6, probes):
                point = [_scattered(p, spread, rng) for p in self._parameters.values()]
                seen |= np.asarray(function(*point)) != 0
            for time in _PROBED_TIMES if self._ages else ():
                seen |= np.asarray(function(*self._defaults[:-1], time)) != 0
        np.fill_diagonal(seen, False)
        return [(int(a), int(b)) for a, b in np.argwhere(seen)]

    def functions(self, pairs: Sequence[tuple[int, int]]) -> Functions:
        outside = ~np.eye(self.size, dtype=bool)
        outside[tuple(np.array(pairs, dtype=int).reshape(-1, 2).T)] = False

        def at_each_point(function: Callable[..., Any], shape: str, values: Any) -> jax.Array:
            signature = ",".join(["()"] * len(values)) + f"->({shape})"
            batched = jnp.vectorize(function, signature=signature) if values else function
            return jnp.asarray(batched(*(jnp.asarray(x, dtype=jnp.float64) for x in values)))

        def matrix(*values: Any) -> jax.Array:
            return at_each_point(self._scalar, "n,n", values)

        def gaps(*values: Any) -> jax.Array:
            return at_each_point(self._gaps, "n", values)

        def gap(each: jax.Array, index: float) -> jax.Array:
            return each[..., int(index)]

        def entry(matrices: jax.Array, index: Any) -> jax.Array:
            flat = matrices.reshape(-1, self.size**2).T[np.asarray(index, dtype=int).ravel()]
            return flat if np.ndim(index) else flat.reshape(matrices.shape[:-2])

        def stray(matrices: jax.Array) -> jax.Array:
            """Negative where the matrix is no generator, or has a rate that the probes missed."""
            missed = ((matrices != 0) & outside).any(axis=(-2, -1))
            return jnp.where(
                missed | ~_is_balanced(matrices, jnp, self._tolerance).all(axis=-1), -1.0, 0.0
            )

        return {f.__name__: jax.enable_x64(True)(f) for f in (matrix, entry, stray, gaps, gap)}


def _is_balanced(matrix: Any, numpy: Any, tolerance: Any) -> Any:
    """By row. A zero diagonal is a matrix of rates alone."""
    balanced = numpy.abs(matrix.sum(axis=-1)) <= tolerance * numpy.abs(matrix).sum(axis=-1)
    return balanced | (numpy.diagonal(matrix, axis1=-2, axis2=-1) == 0).all(axis=-1, keepdims=True)


def _checked_tolerance(matrix: np.ndarray) -> Any:
    """How far from 0 its rows may sum. The diagonal is only checked, and never used."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise JaxrelError(f"the generator must be a square matrix, not of shape {matrix.shape}")
    if matrix.dtype.kind not in "fiu" or (matrix.dtype.kind == "f" and matrix.itemsize < 4):
        raise JaxrelError(f"the generator is {matrix.dtype}; compute it in float64")
    is_single, matrix = matrix.dtype == np.float32, matrix.astype(float)
    if is_single:
        notify("the generator is float32, so its rates hold 7 digits")
    if _is_balanced(matrix, np, _EXACT).all():
        return _ROUNDED if is_single else _EXACT

    # Printed to six decimals, each entry is off by up to 5e-7, however small it is.
    sizes, has_six_decimals = (
        np.abs(matrix).sum(axis=1),
        np.allclose(matrix, matrix.round(6), 1e-12, 0),
    )
    printing = has_six_decimals * 5e-7 * (matrix != 0).sum(axis=1) / np.where(sizes > 0, sizes, 1)
    tolerance = np.clip(printing, _ROUNDED, 0.05)
    for row in np.flatnonzero(~_is_balanced(matrix, np, tolerance)):
        is_transposed = bool(_is_balanced(matrix.T, np, _ROUNDED).all())
        hint = ' Its columns do; transpose it, as rows are "from".' * is_transposed
        raise JaxrelError(
            f"row {row} of the generator sums to {matrix[row].sum():g}, not to 0.{hint}"
        )
    row = np.argmax(np.abs(matrix.sum(axis=1)))
    if not is_single:
        notify(
            f"row {row} of the generator sums to {matrix[row].sum():.2g}. That is taken for "
            "rounding, and the diagonal is worked out from the other entries."
        )
    return tolerance


def _scattered(parameter: Parameter, decades: float, rng: np.random.Generator) -> np.float64:
    value = (parameter.default or float(decades > 0)) * 10 ** rng.uniform(-decades, decades)
    low = -np.inf if parameter.min is None else parameter.min
    high = np.inf if parameter.max is None else parameter.max
    return np.float64(np.clip(value, low, high))
