"""Seeded random stiff chains: every measure and derivative against mpmath."""

import mpmath as mp
import numpy as np
import pytest

import jaxrel
from tests.support import oracle
from tests.support.models import assert_close, assert_elasticity, chain

NAMES = ["r0", "r1", "r2", "r3", "r4"]
WRT = ["r0", "r3"]


def random_system(rng, size, extra):
    ring = rng.permutation(size)
    pairs = [
        *zip(ring, np.roll(ring, 1)),
        *(rng.choice(size, 2, replace=False) for _ in range(extra)),
    ]
    edges = [(int(a), int(b), int(rng.integers(1, 5)), str(rng.choice(NAMES))) for a, b in pairs]
    ups = size - 2
    start = {0: 0.75, 1: 0.25}
    model = chain(
        dict.fromkeys(NAMES, 1),
        range(ups),
        range(ups, size),
        [(a, b, f"{factor} * {name}") for a, b, factor, name in edges],
        initial=start,
        rewards={"pay": [{"in": "up", "rate": 2}, {"in": [1, ups], "rate": "r0"}]},
    )

    def exact(params, times):
        q = oracle.generator(size, [(a, b, factor * params[name]) for a, b, factor, name in edges])
        pay = np.array([2 * (k < ups) + params["r0"] * (k in (1, ups)) for k in range(size)])
        initial = np.array([mp.mpf(start.get(k, 0)) for k in range(size)])
        return oracle.measures(q, ups, initial, times, pay)

    return model, exact


@pytest.mark.parametrize(
    ("seed", "size", "extra", "count", "times"),
    [(1, 5, 4, 8, [1e7, 1e-6, 3.3]), (2, 7, 6, 4, [0.7, 2e4, 1e12]), (3, 19, 60, 1, [1e3])],
)
@pytest.mark.slow
def test_all_measures_and_derivatives(seed, size, extra, count, times):
    rng = np.random.default_rng(seed)
    model, exact = random_system(rng, size, extra)
    points = {name: 10 ** rng.uniform(-11, 4, count) for name in NAMES}
    if count > 1:
        for column in points.values():
            column[0] = rng.uniform(0.1, 1) / max(times)  # mild enough to be uniformised
    wrt = WRT[: 1 + (size < 10)]
    expected = [
        oracle.with_slopes(lambda p: exact(p, times), {n: points[n][k] for n in NAMES}, wrt)
        for k in range(count)
    ]
    cube = jaxrel.sweep(model, list(expected[0][0]), points=points, times=times, wrt=wrt)
    assert not cube.status.any()
    for k, (values, slopes) in enumerate(expected):
        for measure, value in values.items():
            promised = value > 1e-100
            assert_close(cube[measure].values[k][promised], value[promised])
            for name in wrt:
                slope = cube[f"d_{measure}"].sel(wrt=name).values[k][promised]
                wanted = slopes[name][measure][promised]
                assert_elasticity(slope, wanted, value[promised], points[name][k])
