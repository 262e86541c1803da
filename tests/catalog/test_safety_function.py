import mpmath as mp
import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

UNDETECTED_ONLY = {"lambda_dd": 0, "beta": 0, "test_interval": 1000}


@pytest.mark.parametrize(
    ("m", "n", "failed"),
    [(1, 1, lambda q: q), (1, 2, lambda q: q**2), (2, 3, lambda q: 3 * q**2 - 2 * q**3)],
)
@pytest.mark.slow
def test_pfd_and_pfh_match_their_integrals(m, n, failed):
    rates = [1e-18, 1e-6, 3e-3]
    cube = jaxrel.sweep(
        "safety_function",
        ["steady_unavailability", "failure_frequency"],
        constants={"m": m, "n": n, "instant_restoration": 1},
        params=UNDETECTED_ONLY,
        grid={"lambda_du": rates},
        wrt="test_interval",
    )
    with mp.workdps(60):
        for k, rate in enumerate(rates):
            pfd = mp.quad(lambda t, rate=rate: failed(-mp.expm1(-rate * t)), [0, 1000]) / 1000
            before_test = failed(-mp.expm1(-mp.mpf(rate) * 1000))
            assert_close(
                [cube.steady_unavailability[k], cube.failure_frequency[k]],
                [pfd, before_test / 1000],
                1e-10,
            )
            assert_close(cube.d_steady_unavailability[k], [(before_test - pfd) / 1000], 1e-8)


def test_the_saw_tooth_with_imperfect_tests():
    times = np.array([0, 400, 1000, 2500, 1e6 + 10])
    cube = jaxrel.sweep(
        "safety_function",
        ["unavailability", "cumulative_tests", "reliability"],
        constants={"n": 1, "instant_restoration": 1},
        params=UNDETECTED_ONLY | {"lambda_du": 1e-4, "test_coverage": 0.7},
        times=times,
        wrt="test_interval",
    )
    after_test = [0.0]
    for _ in range(1000):
        after_test.append(0.3 * (1 - (1 - after_test[-1]) * np.exp(-0.1)))
    tests, rest = np.divmod(times, 1000)
    assert_close(
        cube.unavailability,
        1 - (1 - np.take(after_test, tests.astype(int))) * np.exp(-1e-4 * rest),
        1e-9,
    )
    assert_close(cube.cumulative_tests, tests, 1e-9)
    assert_close(cube.reliability, np.exp(-1e-4 * times), 1e-9)
    assert np.isnan(cube.d_unavailability[:, 0]).values.tolist() == [
        False,
        False,
        True,
        False,
        False,
    ]


def test_plots_show_the_sil_bands():
    grid = {"lambda_du": np.geomspace(1e-8, 1e-4, 12), "test_interval": np.geomspace(200, 9e4, 12)}
    cube = jaxrel.sweep("safety_function", "steady_unavailability", grid=grid)
    for select in ({}, {"test_interval": 9e4}):
        labels = {text.get_text() for text in jaxrel.plot(cube, select=select).axes[0].texts}
        assert labels == {"SIL 1", "SIL 2", "SIL 3", "SIL 4"}
