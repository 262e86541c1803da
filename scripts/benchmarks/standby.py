"""The standby system, in jaxrel and as one would write it with stock JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxrel
from benchmarks.harness import Contest, Side

MODEL = "hardware_software_standby"
RATES = ["delta1", "eta1", "delta2", "eta2"]
EVEN_TIMES = np.linspace(0, 20, 11)
UP = 5
# Batched LAPACK calls can deadlock jaxlib on large batches.
STOCK_BATCH = 256


def generator_basis() -> np.ndarray:
    """Q = rates @ basis, from the paper's list of transitions."""
    hardware = [(0, 1), (2, 4), (1, 5), (3, 9), (4, 10)]
    software = [(0, 2), (1, 3), (2, 6), (3, 7), (4, 8)]
    basis = np.zeros((4, 11, 11))
    for kind, pairs in enumerate((hardware, software)):
        for a, b in pairs:
            basis[2 * kind, a, b] = basis[2 * kind + 1, b, a] = 1
    return basis - basis.sum(axis=2)[:, :, None] * np.eye(11)


BASIS = generator_basis()


def mild_rates(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.05, 1, (4, count))


def swept(rates: np.ndarray, measure: str, **options: Any) -> Side:
    def answer(cube: xr.Dataset) -> np.ndarray:
        arrays = [cube[name].values for name in (measure, f"d_{measure}") if name in cube]
        return np.hstack([array.reshape(len(array), -1) for array in arrays])

    points = dict(zip(RATES, rates))
    return Side(
        rates.shape[1], lambda: jaxrel.sweep(MODEL, measure, points=points, **options), answer
    )


def stock(rates: np.ndarray, function: Callable[[jax.Array], jax.Array]) -> Side:
    """All batches run inside one compiled loop, so Python costs the baseline nothing."""
    batched = jax.jit(lambda rows: jax.lax.map(function, rows, batch_size=STOCK_BATCH))
    rows = jnp.asarray(rates.T)
    return Side(len(rows), lambda: batched(rows).block_until_ready())


def stock_mttf(rates: jax.Array) -> jax.Array:
    def mttf(rates: jax.Array) -> jax.Array:
        return jnp.linalg.solve(-jnp.tensordot(rates, BASIS[:, :UP, :UP], 1), jnp.ones(UP))[0]

    return jnp.hstack(jax.value_and_grad(mttf)(rates))


def stock_availability(rates: jax.Array) -> jax.Array:
    step = jax.scipy.linalg.expm(jnp.tensordot(rates, BASIS, 1) * EVEN_TIMES[1])
    start = jnp.eye(11)[0]
    return jax.lax.scan(lambda p, _: (p @ step, p[:UP].sum()), start, length=len(EVEN_TIMES))[1]


def mttf_row() -> Contest:
    rates = mild_rates(4_000_000)
    return Contest(
        "MTTF + 4 derivatives, 4M points",
        "JAX vmap(solve) + grad",
        swept(rates, "mttf", wrt=RATES),
        stock(rates[:, : 1 << 18], stock_mttf),
        target=20,
        tolerance=1e-9,
    )


def availability_row() -> Contest:
    rates = mild_rates(1 << 19)
    return Contest(
        "availability at 11 times",
        "JAX expm + stepping",
        swept(rates, "availability", times=EVEN_TIMES),
        stock(rates[:, : 1 << 15], stock_availability),
        target=3,
        tolerance=1e-9,
    )
