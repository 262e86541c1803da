"""Phases, rates in the time and age replacement, each against the loop that a user would write."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import jaxrel
from benchmarks.harness import Contest, Side, best_batch

FOLDER = Path(__file__).parent
HORIZON = 40_000.0
Points = dict[str, np.ndarray]


def _points(count: int, **spans: tuple[float, float]) -> Points:
    rng = np.random.default_rng(0)
    return {name: rng.uniform(*span, count) for name, span in spans.items()}


def _swept(name: str, measure: str, points: Points, **study: Any) -> Side:
    model = jaxrel.load_model(FOLDER / f"{name}.yaml")
    return Side(
        len(next(iter(points.values()))),
        lambda: jaxrel.sweep(model, measure, points=points, **study),
        lambda cube: cube[measure].values.reshape(-1, 1),
    )


def _looped(one: Callable[..., float], points: Points, count: int) -> Side:
    rows = list(zip(*(x[:count].tolist() for x in points.values())))

    def run() -> list[list[float]]:
        with threadpool_limits(1):  # threads slow such small matrices
            return [[one(*row)] for row in rows]

    return Side(count, run)


_STATES = list(itertools.product(range(4), range(3)))  # failed computers and thrusters


def _phase(computers: int, thrusters: int) -> tuple[np.ndarray, np.ndarray]:
    """Its up states; and on those and one lost state, a generator for each of the three rates."""
    kept = [x for x in _STATES if x[0] <= 3 - computers and x[1] <= 2 - thrusters]
    parts = np.zeros((3, len(kept) + 1, len(kept) + 1))
    for k, (a, b) in enumerate(kept):
        moves = (((a + 1, b), 3 - a), ((a, b + 1), 2 - b), ((a - 1, b), min(a, 1)))
        for part, (after, factor) in zip(parts, moves):
            part[k, kept.index(after) if after in kept else -1] += factor
            part[k, k] -= factor
    return np.array([*map(_STATES.index, kept), len(_STATES)]), parts


_PHASES = [_phase(*needed) for needed in ((2, 1), (1, 1), (2, 2), (1, 0))]


def _mission_loss(lc: float, cruise: float) -> float:
    now = np.eye(len(_STATES) + 1)[0]
    phases = zip(_PHASES, (0.5, cruise, 2, 8760), (100, 1, 20, 2), (0, 0.01, 0, 0.01))
    for (kept, parts), span, stress, mu in phases:
        start, now[kept] = now[kept], 0.0
        start[-1] += now.sum()
        now[:] = 0.0
        now[kept] = start @ expm(
            span * (stress * (lc * parts[0] + 1e-6 * parts[1]) + mu * parts[2])
        )
    return float(now[-1])


def mission_row() -> Contest:
    points = _points(1 << 19, lc=(2e-5, 3e-4), cruise=(2000, 8000))
    return Contest(
        "spacecraft.yaml, mission unreliability",
        "scipy.linalg.expm per phase",
        _swept("spacecraft", "mission_unreliability", points),
        _looped(_mission_loss, points, 2000),
        target=100,
        tolerance=1e-10,
    )


def _ageing_points(count: int) -> Points:
    return _points(count, shape=(1.5, 3.5), scale=(15_000, 30_000))


def _by_solve_ivp(shape: float, scale: float) -> float:
    """LSODA is the quickest of its methods here, and these tolerances come to 2e-8."""

    def change(time: float, p: np.ndarray) -> tuple[float, float, float]:
        wear, (two, one, _) = shape / scale * (time / scale) ** (shape - 1), p.tolist()
        return 0.05 * one - 2 * wear * two, 2 * wear * two - (0.05 + wear) * one, wear * one

    def jacobian(time: float, _: np.ndarray) -> list[list[float]]:
        wear = shape / scale * (time / scale) ** (shape - 1)
        return [[-2 * wear, 0.05, 0], [2 * wear, -0.05 - wear, 0], [0, wear, 0]]

    found = solve_ivp(
        change, (0, HORIZON), [1, 0, 0], "LSODA", jac=jacobian, rtol=1e-10, atol=1e-13
    )
    return float(found.y[2, -1])


def ageing_row() -> Contest:
    points = _ageing_points(1 << 14)
    return Contest(
        "ageing.yaml, unreliability at 40,000",
        "scipy.integrate.solve_ivp",
        _swept("ageing", "unreliability", points, times=[HORIZON]),
        _looped(_by_solve_ivp, points, 100),
        target=100,
        tolerance=3e-8,
    )


def diffrax_row() -> Contest:
    import diffrax

    def change(time: jax.Array, p: jax.Array, given: tuple[jax.Array, jax.Array]) -> jax.Array:
        shape, scale = given
        wear = shape / scale * (time / scale) ** (shape - 1)
        moved = 2 * wear * p[0] - 0.05 * p[1]
        return jnp.stack([-moved, moved - wear * p[1], wear * p[1]])

    def one(shape: jax.Array, scale: jax.Array) -> jax.Array:
        """Tsit5 beats Dopri8 and the implicit Kvaerno5 here, and these tolerances reach 1e-8."""
        found = diffrax.diffeqsolve(
            diffrax.ODETerm(change),
            diffrax.Tsit5(),
            *(0.0, HORIZON, None, jnp.array([1.0, 0.0, 0.0]), (shape, scale)),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-9),
            max_steps=100_000,
        )
        return found.ys[0, 2:]

    points, solved = _ageing_points(1 << 14), jax.jit(jax.vmap(one))

    def side(batch: int) -> Side:
        parts = [[x[k : k + batch] for x in points.values()] for k in range(0, 4096, batch)]
        return Side(4096, lambda: np.concatenate([solved(*part) for part in parts]))

    ours = _swept("ageing", "unreliability", points, times=[HORIZON])
    return Contest("the same", "diffrax under vmap", ours, best_batch(side, (256, 4096)), 1, 3e-8)


def _cost_by_quad(age: float, shape: float) -> float:
    up = quad(lambda t: math.exp(-((t / 5372) ** shape)), 0, age, epsabs=0, epsrel=1e-8)[0]
    lasts = math.exp(-((age / 5372) ** shape))
    return (20000 * (1 - lasts) + 3000 * lasts) / (up + 26 * (1 - lasts) + 4 * lasts)


def replacement_row() -> Contest:
    points = _points(1 << 20, age=(500, 8000), shape=(1.5, 3.5))
    return Contest(
        "age_replacement.yaml, long-run cost",
        "scipy.integrate.quad",
        _swept("age_replacement", "steady_cost", points),
        _looped(_cost_by_quad, points, 10_000),
        target=100,
        tolerance=1e-8,
    )
