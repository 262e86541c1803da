"""Proof tests that cannot find every failure, against each channel's own closed form."""

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import linalg

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

YEAR = 8760
GIVEN = {"lambda_dd": 0, "beta": 0, "proof_test_coverage": 0.9, "overhaul_interval": "10 years"}
RENEWED = {"hidden_failure": 1e-6, "restored_by_test": True, "proof_test_coverage": 0.9}


def channel(t, every, overhaul=10 * YEAR, first=None):
    age, first = t % overhaul, every if first is None else first
    untested = age if age < first else (age - first) % every
    return -mp.expm1(-1e-6 * (0.9 * untested + 0.1 * age))


def mean(curve, step, span=10 * YEAR):
    edges = [*mp.arange(0, span, step), span]
    return mp.quad(curve, edges, method="gauss-legendre") / span


def sweep(measures, n=1, m=1, **study):
    constants = {"m": m, "n": n, "instant_restoration": 1}
    return jaxrel.sweep("safety_function", measures, constants=constants, params=GIVEN, **study)


def test_one_channel():
    every = [YEAR, 3 * YEAR, 20 * YEAR]
    cube = sweep(["steady_unavailability", "steady_tests"], grid={"test_interval": every})
    assert_close(cube.steady_unavailability[0], 8.28115790582e-3, 1e-11)
    exact = [mean(lambda t, x=x: channel(t, x), x) for x in every]
    assert_close(cube.steady_unavailability, exact, 1e-11)
    assert_close(cube.steady_tests * 10 * YEAR, [10, 3, 0])


@pytest.mark.slow
def test_a_vote_and_its_derivatives():
    def pfd(every):
        return mean(lambda t: 3 * channel(t, every) ** 2 - 2 * channel(t, every) ** 3, every)

    grid = {"test_interval": [7000, YEAR]}
    cube = sweep("steady_unavailability", 3, 2, grid=grid, wrt=["test_interval", "lambda_du"])
    with mp.workdps(30):
        assert_close(cube.steady_unavailability, [pfd(7000), pfd(YEAR)], 1e-10)
        slope = (pfd(mp.mpf("7000.001")) - pfd(mp.mpf("6999.999"))) * 500
    assert_close(cube.d_steady_unavailability[0, 0], slope, 1e-8)
    # Where a test falls on the overhaul, the mean has a corner.
    assert np.isnan(cube.d_steady_unavailability[1]).values.tolist() == [True, False]


@pytest.mark.slow
def test_over_time_and_until_failure():
    times = np.array([0, 0.5, 1, 9.5, 10, 1234.25]) * YEAR
    cube = sweep(["unavailability", "cumulative_tests", "mttf", "ttf_std"], times=times)
    assert_close(cube.unavailability, [channel(t, YEAR) for t in times], 1e-10)
    assert_close(cube.cumulative_tests, times // YEAR, 1e-10)
    assert_close([cube.mttf, cube.ttf_std], [1e6, 1e6], 1e-10)


@pytest.mark.slow
def test_groups_with_schedules_of_their_own():
    groups = {
        "a": RENEWED | {"test_interval": "1 year"},
        "b": RENEWED | {"test_interval": "3 years", "first_test": "6 months"},
    }
    model = jaxrel.build_model(
        components={"groups": groups, "structure": "parallel", "overhaul_interval": "10 years"},
        rewards={"stops": [{"per": "overhaul", "amount": 1}]},
    )
    exact = mean(lambda t: channel(t, YEAR) * channel(t, 3 * YEAR, first=YEAR / 2), YEAR / 2)
    cube = jaxrel.sweep(
        model, ["steady_unavailability", "interval_unavailability"], times=[20 * YEAR]
    )
    assert_close([cube.steady_unavailability, cube.interval_unavailability[0]], [exact] * 2, 1e-8)
    assert_close(jaxrel.importance(model).attrs["unavailability"], exact, 1e-8)


@pytest.mark.slow
def test_the_bundled_function_gains_its_states_when_asked(x64):
    constants = {"n": 1, "instant_restoration": 1}
    model = jaxrel.load_model("safety_function", constants=constants)
    assert model.states == ("channel=0", "channel=1", "channel=0+1?")
    block = {"model": "safety_function", "constants": constants, "params": GIVEN}
    found = [
        jax.jit(jaxrel.measure(model, "steady_unavailability"))(
            GIVEN | {"overhaul_interval": 87600.0}
        ),
        jaxrel.sweep(
            jaxrel.build_model(blocks={"a": block}), "steady_unavailability"
        ).steady_unavailability,
        jaxrel.importance(model, params=GIVEN).attrs["unavailability"],
    ]
    assert_close(found, [8.28115790582e-3] * 3, 1e-9)


def test_a_coverage_needs_an_overhaul():
    with pytest.raises(jaxrel.JaxrelError, match="needs an overhaul_interval"):
        jaxrel.sweep("safety_function", grid={"proof_test_coverage": [1, 0.9]})
    with pytest.raises(jaxrel.JaxrelError, match="needs an overhaul_interval"):
        jaxrel.build_model(components={"groups": {"a": RENEWED}, "test_interval": 1})


def test_what_is_found_goes_to_repair():
    """The states are working, under repair, hidden until a test, and hidden until the overhaul."""
    rates = np.array([[0, 0.01, 0.016, 0.004], [0.3, 0, 0, 0], [0, 0, 0, 0.004], [0, 0, 0, 0]])
    rates -= np.diag(rates.sum(axis=1))
    augmented = np.block([[rates, np.eye(4)], [np.zeros((4, 8))]])
    test, overhaul, now = np.eye(4)[[0, 1, 1, 3]], np.eye(4)[[0, 1, 1, 1]], np.eye(4)[0]
    for _ in range(50):
        down = 0.0
        for gap, ring in ((10, test), (10, test), (5, overhaul)):
            now, spent = (now @ linalg.expm(augmented * gap)[:4]).reshape(2, 4)
            now, down = now @ ring, down + spent[1:].sum()
    group = {"failure": 0.01, "hidden_failure": 0.02, "proof_test_coverage": 0.8, "repair": 0.3}
    sections = {"groups": {"a": group}, "test_interval": 10, "overhaul_interval": 25}
    cube = jaxrel.sweep(jaxrel.build_model(components=sections), "steady_unavailability")
    assert_close(cube.steady_unavailability, down / 25, 1e-10)


@pytest.mark.slow
def test_a_loop_with_too_many_states_for_one_clock():
    group = RENEWED | {"count": 4, "needed": 1}
    sections = {"groups": dict.fromkeys("abc", group), "test_interval": YEAR}
    model = jaxrel.build_model(components=sections | {"overhaul_interval": "10 years"})
    assert model.size > 1000
    exact = mean(lambda t: -mp.expm1(3 * mp.log1p(-(channel(t, YEAR) ** 4))), YEAR)
    assert_close(jaxrel.sweep(model, "steady_unavailability").steady_unavailability, exact, 1e-8)
