"""Groups with tests at times of their own, against quadrature and matrix exponentials."""

import numpy as np
import pytest
from scipy import integrate

import jaxrel
from tests.support.models import assert_close

PAIR = {"count": 2, "hidden_failure": 1e-6, "restored_by_test": True}


def groups(structure="series", parameters=None, **own):
    return jaxrel.build_model(
        parameters=parameters, components={"groups": own, "structure": structure}
    )


@pytest.mark.slow
def test_the_importance_beside_a_steep_curve():
    tested = {"restored_by_test": True, "test_interval": 8760}
    many = tested | {"count": 200, "needed": 150, "hidden_failure": 5e-5}
    ranks = jaxrel.importance(groups("a or b", a=many, b=tested | {"hidden_failure": 1e-5}))
    assert_close(ranks.birnbaum.sel(block="b"), 0.32990402, 2e-8)


def mean_over_both(first, second, combine):
    """Over the whole common period, gap by gap."""
    span = np.lcm(first, second)
    edges = np.unique(np.r_[0 : span + 1 : first, 0 : span + 1 : second])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    downs = (np.expm1(-1e-6 * (times % period)) ** 2 for period in (first, second))
    return (combine(*downs) @ weights) @ np.diff(edges) / (2 * span)


@pytest.mark.parametrize(
    ("structure", "combine", "intervals"),
    [
        ("series", lambda a, b: a + b - a * b, [4001, 1000, 4380]),
        pytest.param("parallel", lambda a, b: a * b, [4001, 1000], marks=pytest.mark.slow),
    ],
)
def test_intervals_with_a_long_common_period(structure, combine, intervals):
    a, b = (PAIR | {"test_interval": x} for x in (8760, "T"))
    cube = jaxrel.sweep(
        groups(structure, {"T": 1}, a=a, b=b), "steady_unavailability", grid={"T": intervals}
    )
    assert_close(
        cube.steady_unavailability, [mean_over_both(8760, x, combine) for x in intervals], 1e-9
    )


REPAIRED = {"hidden_failure": 1e-6, "mttr": 8, "test_interval": 8760, "first_test": 2000}


@pytest.mark.parametrize("own", [{"a": REPAIRED | {"count": 2}}, {"a": REPAIRED, "b": REPAIRED}])
def test_a_mean_life_with_an_early_first_test(own):
    assert_close(jaxrel.sweep(groups("parallel", **own), "mttf").mttf, 114_952_097.79, 1e-10)


def test_a_mean_life_of_pieces_with_schedules_of_their_own():
    channel = {"hidden_failure": 1e-4, "restored_by_test": True, "test_interval": 8760}
    model = groups("(a or b) and c", a=channel, b=channel, c=channel | {"test_interval": 4380})
    survives = 1 - np.expm1(-0.876) ** 2
    within = integrate.quad(lambda t: (1 - np.expm1(-1e-4 * t) ** 2) * np.exp(-1e-4 * t), 0, 8760)[
        0
    ]
    assert_close(jaxrel.sweep(model, "mttf").mttf, within / (1 - survives * np.exp(-0.876)), 1e-9)
