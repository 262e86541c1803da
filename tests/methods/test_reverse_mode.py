import mpmath as mp
import numpy as np
import pytest

import jaxrel
from jaxrel.measures.finding import find_measure
from jaxrel.methods.selection import kernels_for
from tests.support import oracle
from tests.support.models import assert_close, assert_elasticity, chain

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_few_results_and_many_parameters():
    pairs = [(0, 1), (1, 2), (2, 3), (1, 0), (2, 1), (3, 0), (0, 2), (2, 0), (1, 3)]
    names = [f"r{k}" for k in range(len(pairs))]
    model = chain(
        dict.fromkeys(names, 1), range(3), [3], [(a, b, r) for (a, b), r in zip(pairs, names)]
    )
    measures = ["reliability", "hazard", "availability", "interval_unavailability"]
    groups = kernels_for(model, [find_measure(model, name) for name in measures], names, 1)
    assert [kernels[0].method.mode for kernels in groups] == ["reverse"] * 2

    rng = np.random.default_rng(0)
    points = {name: 10 ** rng.uniform(-14, 0.4, 2) for name in names}
    points["r3"][1], points["r6"][0] = 11.0, 0.0
    cube = jaxrel.sweep(model, measures, points=points, times=[2], wrt="all")

    def exact(p):
        q = oracle.generator(4, [(a, b, p[r]) for (a, b), r in zip(pairs, names)])
        start = np.array([mp.mpf(k == 0) for k in range(4)])
        return oracle.measures(q, 3, start, [2], start)

    for k in range(2):
        values, slopes = oracle.with_slopes(exact, {name: points[name][k] for name in names}, names)
        for measure in measures:
            assert_close(cube[measure][k], values[measure])
            smaller = np.minimum(values[measure], np.abs(1 - values[measure]) + 1e-16)
            for name in names:
                slope = cube[f"d_{measure}"].sel(wrt=name)[k]
                assert_elasticity(slope, slopes[name][measure], smaller, points[name][k])
