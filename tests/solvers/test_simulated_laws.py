"""The simulator's laws and random numbers, as the native back end runs them, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from jaxrel.backends.native.procedures import NativeProcedure
from jaxrel.solvers.simulation.laws import law_named
from jaxrel.solvers.simulation.procedure import Memory, recorded
from jaxrel.solvers.simulation.random_numbers import keyed, uniform

GIVEN, ROW = Memory(float, "all"), Memory(float, "result")
EXPOSURES = np.geomspace(1e-12, 30, 40)


def run(function, count, width, given=()):
    rows = np.zeros((count, width))
    NativeProcedure(recorded(function))({GIVEN: np.array(given)}, {}, 0, rows)
    return rows.T


@pytest.mark.parametrize(
    ("kind", "arguments", "law"),
    [
        ("lognormal", (0.5, 0.8), stats.lognorm(0.8, scale=np.exp(0.5))),
        ("shifted weibull", (0.7, 2.0, 1e-20), stats.weibull_min(0.7, 1e-20, 2)),
        ("gamma", (0.3, 2.0), stats.gamma(0.3, scale=2)),
        ("gamma", (400.0, 2.0), stats.gamma(400, scale=2)),
    ],
)
def test_a_law_in_both_tails(x64, kind, arguments, law):
    def function(k):
        own, values = law_named(kind, len(arguments)), [GIVEN[j] for j in range(len(arguments))]
        ROW[0] = age = own.age_at(GIVEN[len(arguments) + k], values)
        ROW[1], ROW[2] = own.exposure(age, values), own.hazard(age, values)

    ages, exposures, hazards = run(function, len(EXPOSURES), 3, [*arguments, *EXPOSURES])
    expected = np.where(EXPOSURES < 1, law.ppf(-np.expm1(-EXPOSURES)), law.isf(np.exp(-EXPOSURES)))
    np.testing.assert_allclose(ages, expected, rtol=1e-9)
    np.testing.assert_allclose(exposures, EXPOSURES, rtol=1e-8)
    np.testing.assert_allclose(hazards, law.pdf(ages) / law.sf(ages), rtol=1e-8)


def test_streams_are_uniform_and_unrelated(x64):
    def function(history):
        for place, (clock, draw) in enumerate(np.ndindex(3, 3)):
            ROW[place] = uniform(keyed(keyed(0, history), clock), draw)

    numbers = run(function, 100_000, 9)
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 0.01
    together = np.corrcoef(np.r_[numbers[:, 1:], numbers[:, :-1]]) - np.eye(18)
    assert abs(together).max() < 4.5 / np.sqrt(100_000)
