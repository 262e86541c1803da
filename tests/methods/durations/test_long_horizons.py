"""Cycles of nearly one length keep the measures swinging, however long the horizon."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import jaxrel
from tests.support.models import assert_close, assert_elasticity, chain

pytestmark = pytest.mark.usefixtures("quick_compile")


def serviced(law):
    moves = [("run", "service", 1, "due"), ("service", "run", "mu")]
    return chain({"d": 168, "mu": 0.5}, ["run"], ["service"], moves, durations={"due": law})


WEEKLY = serviced({"law": "deterministic", "value": "d"})


def in_service(t, d, mu):
    """After n runs, n - 1 services are over: a Poisson count over the time that is left."""
    n = np.arange(1, t // d + 1)
    left = mu * (t - n * d)
    near = n[special.xlogy(n - 1, left) - left - special.gammaln(n) > -800]
    with mp.workdps(40):
        left = {int(k): mu * (t - int(k) * mp.mpf(d)) for k in near}
        return mp.fsum(x ** (k - 1) * mp.exp(-x) / mp.factorial(k - 1) for k, x in left.items())


@pytest.mark.slow
def test_weekly_service_over_ten_years():
    times = [20_000, 43_800, 100, 169, 300, 1000, 5000, 8760, 87_600, 1.7e6]
    cube = jaxrel.sweep(WEEKLY, "unavailability", times=times)
    assert_close(cube.unavailability[:2], [4.88511622070e-4, 4.35191082246e-3], 1e-7)
    assert_close(cube.unavailability, [in_service(t, 168, 0.5) for t in times], 1e-7)
    assert 0 < cube.unavailability.sel(time=300) < 1e-28


@pytest.mark.slow
def test_other_periods_and_their_derivatives():
    points = {"d": [24, 730, 168], "mu": [4, 0.125, 1]}
    cube = jaxrel.sweep(WEEKLY, "unavailability", points=points, times=[87_011], wrt=["d", "mu"])
    for k, (d, mu) in enumerate(zip(*points.values())):
        value, step = in_service(87_011, d, mu), 2.0**-40
        assert_close(cube.unavailability[k], [value], 1e-7)
        for name, size, moved in (("d", d, (d + step, mu)), ("mu", mu, (d, mu + step))):
            slope = (in_service(87_011, *moved) - value) / step
            assert_elasticity(cube.d_unavailability[k].sel(wrt=name), slope, value, size, 1e-6)


@pytest.mark.slow
def test_a_test_that_stops_during_repairs():
    moves = [("ok", "hidden", 1e-6), ("ok", "ok", 1, "test"), ("hidden", "repair", 1, "test")]
    model = chain(
        {},
        ["ok"],
        ["hidden", "repair"],
        [*moves, ("repair", "ok", 0.125)],
        durations={"test": {"law": "deterministic", "value": 730}},
    )

    def exact(t):
        """After n tests and k repairs, the phase lags by an Erlang time of k stages."""
        found, total = -mp.expm1(-mp.mpf("730e-6")), 0
        for n in range(int(t // 730) - 1, int(t // 730) + 1):
            left = t - 730 * n
            total += (1 - found) ** n * -mp.expm1(-1e-6 * left) * (left < 730)
            for k in range(1, 9):

                def lag(x, k=k):
                    return 0.125**k * x ** (k - 1) * mp.exp(-0.125 * x) / mp.factorial(k - 1)

                def hidden(x, left=left):
                    return -mp.expm1(-1e-6 * (left - x))

                chance = found**k * (1 - found) ** (n - k)
                span = mp.linspace(max(left - 730, 0), left, 12)
                total += mp.binomial(n, k) * chance * mp.quad(lambda x: lag(x) * hidden(x), span)
                total += mp.binomial(n - 1, k - 1) * chance * lag(left) / 0.125
        return total

    times = [88_300, 87_600, 87_601]
    cube = jaxrel.sweep(model, "unavailability", times=times)
    assert_close(cube.unavailability[0], 6.99e-4, 1e-3)
    assert_close(cube.unavailability[::2], [exact(t) for t in times[::2]], 1e-6)
    assert_close(cube.unavailability[1], exact(87_600 + 1e-9), 1e-6)


@pytest.mark.slow
def test_a_narrow_law():
    # With the service's own rate, a run is 8,400 stages of a Poisson process and a service one.
    model = serviced({"law": "gamma", "shape": 8400, "scale": 1 / 50})
    times = np.array([160, 5000, 20_000, 87_600])
    cube = jaxrel.sweep(
        model, ["unavailability", "expected_failures"], params={"mu": 50}, times=times
    )
    stages = 8401 * np.arange(1, 600)[:, None] - 1
    with mp.workdps(30):
        exact = [
            mp.fsum(mp.exp(k * mp.log(x) - x - mp.loggamma(k + 1)) for k in stages[:, 0].tolist())
            for x in (50 * times).tolist()
        ]
    assert_close(cube.unavailability, exact, 1e-6)
    assert_close(cube.expected_failures, special.gammainc(stages, 50 * times).sum(axis=0), 1e-6)


@pytest.mark.slow
def test_a_service_of_fixed_length_until_a_failure():
    moves = [("run", "service", 1, "due"), ("service", "run", 1, "done"), ("run", "dead", 1e-5)]
    laws = {x: {"law": "deterministic", "value": d} for x, d in (("due", 168), ("done", 2.37))}
    model = chain({}, ["run", "service"], ["dead"], moves, durations=laws)
    times = np.array([500 * 170.37 + 100, 500 * 170.37 + 169])
    cube = jaxrel.sweep(model, "reliability", times=times)
    assert_close(cube.reliability, np.exp(-1e-5 * (500 * 168 + np.array([100, 168]))), 1e-6)


@pytest.mark.slow
def test_the_troughs_keep_their_digits_beside_a_state_that_is_never_left():
    moves = [("run", "service", 1, "due"), ("service", "run", 0.5), ("run", "dead", 1e-6)]
    law = {"due": {"law": "deterministic", "value": 168}}
    model = chain({}, ["run"], ["service", "dead"], moves, durations=law)
    found = jaxrel.sweep(model, "probability", times=[300]).probability.sel(state="service")
    assert_close(found, [np.exp(-168e-6 - 66)], 1e-7)
