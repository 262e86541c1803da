"""Partial tests, bypasses and spurious trips; and the simplified formulas of IEC 61508-6."""

import math

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close

YEAR, REPAIR = 8760, 8
VALVE = {
    "hidden_failure": "2000 FIT",
    "partial_test": {"every": "3 months", "coverage": "60 %"},
    "test_interval": "1 year",
    "proof_test_coverage": "90 %",
    "overhaul_interval": "10 years",
    "restored_by_test": True,
}


def loop(safety="low_demand", structure="series", more=None, **groups):
    components = {"groups": groups, "structure": structure}
    return jaxrel.build_model(safety=safety, components=components, **(more or {}))


def test_a_valve_with_partial_stroke_tests():
    assert_close(jaxrel.sweep(loop(valve=VALVE)).pfd_avg, 0.01260648461, 1e-9)


@pytest.mark.parametrize("simulate", [None, pytest.param(True, marks=pytest.mark.slow)])
def test_each_kind_of_test_is_paid_for(simulate):
    prices = {"partial_test": 1, "proof_test": 1e3, "overhaul": 1e6}
    rewards = {"cost": [{"per": event, "amount": x} for event, x in prices.items()]}
    model = loop(valve=VALVE, more={"rewards": rewards})
    cube = jaxrel.sweep(model, "cumulative_cost", times="21.6 years", simulate=simulate)
    assert_close(cube.cumulative_cost, [2_021_086], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "needed"), [(1, 1), (2, 1)])
def test_channels_are_bypassed_one_at_a_time(count, needed):
    group = {"count": count, "needed": needed, "hidden_failure": 1e-5, "restored_by_test": True}
    model = loop(g=group | {"test_interval": YEAR, "test_duration": 24})
    nodes, weights = np.polynomial.legendre.leggauss(12)

    def integral(curve, low, high):
        lost = -np.expm1(-1e-5 * (low + (high - low) * (nodes + 1) / 2))
        return curve(lost) @ weights * (high - low) / 2

    down = integral(lambda q: q**count, 0, YEAR - 24)
    down += integral(lambda q: 1 - (1 - q) ** 2 * (count - 1), YEAR - 24, YEAR)
    assert_close(jaxrel.sweep(model).pfd_avg, down / YEAR, 1e-9)


def test_spurious_trips_add_up_in_series_and_are_voted():
    safe = {"safe_failure": 1e-5, "mttr": REPAIR}
    voted = safe | {"count": 3, "needed": 2, "crews": 3}
    one_waits = 3e-5 * REPAIR / (1 + 3e-5 * REPAIR)
    for model, rate in (
        (loop(a=safe, b={"safe_failure": 1e-5, "count": 2}), 3e-5),
        (loop(a=voted), 2e-5 * one_waits),
        (loop(structure="k_of_n(2)", a=safe, b=safe, c=safe), 2e-5 * one_waits),
        (loop(structure="k_of_n(2)", a=safe, b=safe), 2e-10 * REPAIR / (1 + 2e-5 * REPAIR)),
        (loop(structure="a or b", a=safe, b=safe), 2e-5),
    ):
        assert_close(jaxrel.sweep(model, "spurious_trip_rate").spurious_trip_rate, rate)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"partial_test": {"every": 100, "coverage": 0.95}}, "cannot exceed that of the proof"),
        ({"partial_test": {"every": 100}}, "coverage"),
        ({"test_coverage": 0.5}, "not test_coverage"),
        ({"test_duration": "2 years"}, "must fit into"),
        ({"count": 2, "needed": 2, "safe_failure": 1e-6}, "needs an mttr"),
        ({"safe_common_cause": 0.1}, "needs safe_failure"),
    ],
)
def test_what_makes_no_loop_is_refused(group, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        loop(valve=VALVE | group)


@pytest.mark.slow
def test_the_report_of_a_loop(tmp_path):
    logic = {"hidden_failure": "100 FIT", "test_interval": "2 years", "restored_by_test": True}
    jaxrel.report(jaxrel.sweep(loop(valve=VALVE, logic=logic)), tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<td>valve</td><td>1.26e-02</td><td>94%</td><td>SIL 1</td>" in page
    assert "<td>logic</td><td>8.75e-04</td>" in page
    for text in ('alt="PFD over time"', "λDU", "hardware fault tolerance", "A partial test takes"):
        assert text in page


def by_the_standard(needed, count, hidden, detected, beta):
    """PFDavg by IEC 61508-6, B.3.2.2, and PFH by B.3.3.2, with βD = β / 2 and MRT = MTTR."""
    whole, alone = hidden + detected, (1 - beta) * hidden + (1 - beta / 2) * detected
    spare = count - needed
    times = [(hidden * (YEAR / k + REPAIR) + detected * REPAIR) / whole for k in (2, 3, 4)]
    if not spare:
        return count * whole * times[0], count * hidden
    ways = math.perm(count, spare + 1)
    common = beta * hidden * (YEAR / 2 + REPAIR) + beta / 2 * detected * REPAIR
    pfd = ways * alone ** (spare + 1) * math.prod(times[: spare + 1]) + common
    return pfd, ways * alone**spare * (1 - beta) * hidden * math.prod(times[:spare]) + beta * hidden


@pytest.mark.parametrize(
    ("detected", "beta", "gap"),
    [
        (4.5e-6, 0.05, 0.015),
        pytest.param(0, 0, 0.015, marks=pytest.mark.slow),
        pytest.param(4.5e-6, 0, 0.06, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(("needed", "count"), [(1, 1), (1, 2), (2, 2), (2, 3), (1, 3)])
def test_the_simplified_formulas(needed, count, detected, beta, gap):
    """They keep the first order in λDU T1, which is 0.44% here, and so lie a little higher. For
    2oo2 they leave out the common cause, which makes two failures into one. A hidden failure
    beside a detected one counts T1 / 2 + T1 / 3 in them and T1 / 2 in truth, which shows where no
    common cause dominates."""
    hidden = 5e-7
    group = {"count": count, "needed": needed, "crews": count, "mttr": REPAIR}
    group |= {"hidden_failure": hidden, "hidden_common_cause": beta, "test_interval": YEAR}
    group |= {"failure": detected, "common_cause": beta / 2}
    cube = jaxrel.sweep(loop(g=group), ["pfd_avg", "pfh"])
    as_one = 1 - beta / 2 * (needed == count == 2)
    stated = as_one * np.array(by_the_standard(needed, count, hidden, detected, beta))
    for found, simplified in zip((cube.pfd_avg, cube.pfh), stated):
        assert 1 - gap < found.item() / simplified < 1
