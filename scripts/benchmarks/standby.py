"""The standby system, in jaxrel and as one would write it with stock JAX."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import xarray as xr

import jaxrel
from benchmarks.harness import Contest, Side, best_batch
from benchmarks.storm import storm
from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import usable_cores
from jaxrel.backends.native.program import addresses_of
from jaxrel.backends.native.runner import NativeRunner
from jaxrel.backends.watching import Watch
from jaxrel.cube.pages import forget_dropped
from jaxrel.measures.finding import find_measure
from jaxrel.methods.selection import kernels_for

MODEL = "hardware_software_standby"
RATES = ["delta1", "eta1", "delta2", "eta2"]
EVEN_TIMES = np.linspace(0, 20, 11)
UP = 5
# Batched LAPACK calls can deadlock jaxlib on large batches.
STOCK_BATCHES = (8, 16, 32, 64, 128, 256)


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
    rows = jnp.asarray(rates.T)

    def side(batch: int) -> Side:
        batched = jax.jit(lambda rows: jax.lax.map(function, rows, batch_size=batch))
        return Side(len(rows), lambda: batched(rows).block_until_ready())

    return best_batch(side, STOCK_BATCHES)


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
        target=100,
        tolerance=1e-9,
    )


def fresh_row() -> Contest:
    """As for a process's first result, or when the earlier ones are all kept."""
    contest = mttf_row()

    def run() -> Any:
        forget_dropped()
        return contest.ours.run()

    return replace(
        contest, work="the same, into fresh memory", ours=replace(contest.ours, run=run), target=1
    )


def availability_row() -> Contest:
    rates = mild_rates(1 << 19)
    return Contest(
        "availability at 11 times",
        "JAX expm + stepping",
        swept(rates, "availability", times=EVEN_TIMES),
        stock(rates[:, : 1 << 15], stock_availability),
        target=50,
        tolerance=1e-9,
    )


def kernel_row() -> Contest:
    """Both sides use every core, and take their inputs as they lie in memory."""
    from benchmarks.handwritten import standby_mttf

    rates = mild_rates(1 << 22)
    model = jaxrel.load_model(MODEL)
    kernel = kernels_for(model, [find_measure(model, "mttf")], RATES, 0, in_lanes=True)[0][0]
    fixed = {name: value for name, value in model.defaults.items() if name not in RATES}
    runner = NativeRunner(fixed, np.zeros(0), rates.shape[1], Compiler(), Watch())
    ours, out = np.empty((2, 5, rates.shape[1]))
    status = np.empty(rates.shape[1], dtype=np.int8)
    pool, ends = (
        ThreadPoolExecutor(usable_cores()),
        np.linspace(0, len(status), usable_cores() + 1, dtype=int),
    )

    def run(start: int, end: int) -> None:
        program, rows = (
            runner.program(kernel, tuple(RATES)),
            addresses_of(ours[:, start:end], end - start, np.float64),
        )
        assert program is not None
        runner.run(program, rates[:, start:end], rows, status[start:end])

    return Contest(
        "the same, kernel alone",
        "by hand in Numba",
        Side(rates.shape[1], lambda: list(pool.map(run, ends[:-1], ends[1:])), lambda _: ours.T),
        Side(rates.shape[1], lambda: standby_mttf(rates, out), np.transpose),
        target=1 / 1.5,
        tolerance=1e-9,
    )


def storm_row() -> Contest:
    rates = mild_rates(1 << 19)
    models = (jaxrel.load_model(MODEL, params=dict(zip(RATES, point))) for point in rates.T[:200])
    return Contest(
        "availability at one time",  # Storm takes a query for each
        "Storm",
        swept(rates, "availability", times=[20]),
        storm([jaxrel.to_prism(m) for m in models], ['P=? [F[20,20] "up"]']),
        target=300,
        tolerance=1e-4,
    )


def derivatives_row() -> Contest:
    def with_slopes(rates: jax.Array) -> jax.Array:
        slopes, values = jax.jacfwd(lambda x: (stock_availability(x),) * 2, has_aux=True)(rates)
        return jnp.hstack([values, slopes.ravel()])

    rates = mild_rates(1 << 17)
    return Contest(
        "the same + 4 derivatives",
        "that code under jacfwd",
        swept(rates, "availability", times=EVEN_TIMES, wrt=RATES),
        stock(rates[:, : 1 << 13], with_slopes),
        target=40,
        tolerance=1e-8,
    )


def stiff_row() -> Contest:
    rng, count, times = np.random.default_rng(0), 1 << 17, np.geomspace(1, 1e5, 20)
    rates = np.exp([rng.uniform(*np.log(span), count) for span in [(1e-7, 1e-3), (0.1, 60)] * 2])

    def with_scipy(batch: int) -> np.ndarray:
        # The down states are merged into one that absorbs.
        full = np.tensordot(rates.T[:1000], BASIS, 1)
        merged = np.zeros((len(full), 1, UP + 1, UP + 1))
        merged[:, 0, :UP, :UP], merged[:, 0, :UP, UP] = (
            full[:, :UP, :UP],
            full[:, :UP, UP:].sum(axis=2),
        )
        batches = np.split(merged, len(merged) // batch)
        return np.vstack([scipy.linalg.expm(x * times[:, None, None])[..., 0, UP] for x in batches])

    return Contest(
        "stiff, unreliability at 20 times",
        "scipy.linalg.expm per time",
        swept(rates, "unreliability", times=times),
        best_batch(lambda batch: Side(1000, partial(with_scipy, batch)), (10, 100, 1000)),
        target=500,
        tolerance=1e-6,
    )
