"""Structures against closed forms."""

import itertools
import math

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel
from jaxrel.reasons import Reason
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

MIRROR = {"model": "erasure_code", "constants": {"n": 2, "k": 1}}
UNIT = {"failure": "lam", "repair": "mu"}
RATES = {"lam": 0.01, "mu": 0.5}
BACK_ENDS = ["native", pytest.param("xla", marks=pytest.mark.slow)]


def blocks(parameters=RATES, structure=None, **named):
    return jaxrel.build_model(parameters=parameters, blocks=named, structure=structure)


def channels(first="T", period="T", **more):
    group = {"hidden_failure": "lam", "restored_by_test": True, "test_interval": "T"}
    other = group | {"first_test": first, "test_interval": period}
    components = {"groups": {"a": group, "b": other}, "structure": "parallel"}
    return jaxrel.build_model(parameters={"lam": 1e-6, "T": 8760} | more, components=components)


@pytest.mark.parametrize("backend", BACK_ENDS)
def test_mirrored_pairs_in_series(backend):
    model = blocks({}, mirror=MIRROR | {"copies": 23})
    cube = jaxrel.sweep(model, ["mttf", "unreliability"], times=[87600], backend=backend)
    assert cube.attrs["backend"] == backend
    assert_close(cube.mttf, 9.05862341795e8, 1e-11)
    assert_close(cube.unreliability, [9.66722722136e-5], 1e-11)


def test_two_weibull_lives_in_parallel():
    life = {"life": {"law": "weibull", "shape": "k", "scale": "s"}}
    model = blocks({"k": 1.5, "s": 1000}, "a or b", a=life, b=life)
    cube = jaxrel.sweep(model, ["mttf", "ttf_std", "hazard"], times=[0, 700], wrt="all")

    def moment(n, k):
        return 1000**n * mp.gamma(1 + n / k) * (2 - 2 ** (-n / k))

    assert_close(cube.mttf, 1236.79668726, 1e-11)
    assert_close(cube.ttf_std, mp.sqrt(moment(2, 1.5) - moment(1, 1.5) ** 2), 1e-10)
    assert_close(cube.d_mttf, [mp.diff(lambda k: moment(1, k), 1.5), 1.23679668726], 1e-9)
    one = stats.weibull_min(1.5, scale=1000)
    assert_close(cube.hazard, [0, 2 * one.cdf(700) * one.pdf(700) / (1 - one.cdf(700) ** 2)])
    assert np.isfinite(cube.d_hazard).all()


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ({"law": "lognormal", "mu": 2, "sigma": 0.7}, stats.lognorm(0.7, scale=math.exp(2))),
        ({"law": "uniform", "low": 2, "high": 11}, stats.uniform(2, 9)),
        ({"law": "weibull", "shape": 0.4, "scale": 8}, stats.weibull_min(0.4, scale=8)),
        ({"law": "erlang", "stages": 3, "mean": 9}, stats.gamma(3, scale=3)),
        pytest.param(
            {"law": "gamma", "shape": 2.5, "scale": 3},
            stats.gamma(2.5, scale=3),
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda x: x["law"] if isinstance(x, dict) else "",
)
def test_each_life_law(law, exact):
    model, times = blocks({}, unit={"life": law, "copies": 2, "needed": 1}), np.array([1e-9, 5, 10])
    cube = jaxrel.sweep(model, ["unreliability", "expected_failures", "mttf"], times=times)
    assert_close(cube.unreliability, exact.cdf(times) ** 2, 1e-11)
    assert_close(cube.expected_failures, exact.cdf(times) ** 2, 1e-8)
    edges = [0, 2, 11, 100, 1e3, 1e4, np.inf]
    pieces = (
        integrate.quad(lambda t: 1 - exact.cdf(t) ** 2, *x)[0] for x in itertools.pairwise(edges)
    )
    assert_close(cube.mttf, sum(pieces), 1e-7)


def test_a_fixed_life_moves_the_mean_with_its_end():
    fixed, random = {"life": {"law": "deterministic", "value": "d"}}, {"failure": 0.1}
    cube = jaxrel.sweep(blocks({"d": 4}, a=fixed, b=random), "mttf", wrt="d", hessian=True)
    found = [cube.mttf, cube.d_mttf[0], cube.d2_mttf[0, 0]]
    assert_close(found, [-10 * math.expm1(-0.4), math.exp(-0.4), -0.1 * math.exp(-0.4)], 1e-10)


@pytest.mark.slow
def test_a_jump_in_a_hazard_moves_the_mean():
    model = jaxrel.build_model(
        parameters={"d": 4},
        blocks={"a": {"failure": 0.1}},
        hazards={"shock": "min(floor(t / d), 1)"},
    )
    cube, kept = jaxrel.sweep(model, "mttf", wrt="d"), math.exp(-0.4) * -math.expm1(-1)
    assert_close([cube.mttf, cube.d_mttf[0]], [10 * (1 - kept), kept], 1e-9)


def test_a_life_that_may_never_end_has_no_finite_mean():
    model = blocks(structure="a or b", a={"failure": "lam"}, b={"probability": 0.5})
    cube = jaxrel.sweep(model, ["mttf", "ttf_std"])
    assert cube.mttf == cube.ttf_std == np.inf


@pytest.mark.parametrize("backend", BACK_ENDS)
@pytest.mark.parametrize(("first", "pfd"), [("T", 2.54118295224e-5), ("T / 2", 1.59032446216e-5)])
def test_channels_are_averaged_after_they_are_combined(first, pfd, backend):
    cube = jaxrel.sweep(channels(first), "steady_unavailability", wrt="all", backend=backend)
    assert_close(cube.steady_unavailability, pfd, 1e-11)
    assert_close(*(cube.d_steady_unavailability * [1e-6, 8760]).values, 1e-9)
    assert "sil_measure" not in cube.steady_unavailability.attrs


def down(t, first, period):
    return -mp.expm1(-1e-6 * (t if t < first else (t - first) % period))


def test_an_interval_follows_a_first_test_that_moves():
    def mean(first):
        edges = sorted([0, 8760, 17520, 20000, *(first + 5000 * k for k in range(4))])
        return mp.quad(lambda t: down(t, 8760, 8760) * down(t, first, 5000), edges) / 20000

    model = channels("lead", 5000, lead=1000)
    cube = jaxrel.sweep(
        model, ["interval_unavailability", "unavailability"], times=[900, 20000], wrt="lead"
    )
    assert_close(
        cube.unavailability, [down(t, 8760, 8760) * down(t, 1000, 5000) for t in (900, 20000)]
    )
    assert_close(cube.interval_unavailability[1], mean(1000), 1e-10)
    assert_close(cube.d_interval_unavailability[1, 0], mp.diff(mean, 1000, h=1e-2), 1e-7)


def test_different_periods_are_averaged_over_their_common_one():
    model = channels("U", "U", U=5840)
    cube = jaxrel.sweep(model, "steady_unavailability", grid={"U": [5840]}, wrt="all")
    edges = [0, 5840, 8760, 11680, 17520]
    exact = mp.quad(lambda t: down(t, 8760, 8760) * down(t, 5840, 5840), edges) / 17520
    assert_close(cube.steady_unavailability[0], exact, 1e-10)
    assert np.isnan(cube.d_steady_unavailability[0]).values.tolist() == [False, True, True]


def test_periods_with_no_simple_ratio_meet_at_every_phase():
    def mean(period):
        return 1 + mp.expm1(-1e-6 * mp.mpf(period)) / (1e-6 * mp.mpf(period))

    model = channels("U", "U", U=8760 / math.e)
    cube = jaxrel.sweep(model, "steady_unavailability", wrt=["T", "U"])
    with mp.workdps(40):
        one, other = mean(8760), mean(8760 / math.e)
        slopes = [mp.diff(mean, 8760) * other, mp.diff(mean, 8760 / math.e) * one]
    assert_close(cube.steady_unavailability, one * other, 1e-10)
    assert_close(cube.d_steady_unavailability, slopes, 1e-9)
    assert_close(jaxrel.importance(model).birnbaum, [other, one], 1e-9)


@pytest.mark.slow
def test_a_common_period_that_is_too_long_is_flagged():
    cube = jaxrel.sweep(channels(30_001, 30_001), "steady_unavailability")
    assert (cube.status, cube.reason) == (2, Reason.NO_COMMON_PERIOD)
    assert np.isnan(cube.steady_unavailability)


def test_copies_hold_their_digits_in_the_tail():
    model = blocks(unit=UNIT | {"copies": 200, "needed": 190})
    lam = np.array([1e-11, 1e-3, 0.4])
    measures = ["steady_unavailability", "steady_availability", "failure_frequency"]
    cube, q = jaxrel.sweep(model, measures, grid={"lam": lam}), lam / (lam + 0.5)
    assert_close(cube.steady_unavailability, stats.binom.sf(10, 200, q))
    assert_close(cube.steady_availability, stats.binom.cdf(10, 200, q))
    assert_close(cube.failure_frequency, stats.binom.pmf(10, 200, q) * 190 * lam)


def test_the_frequency_keeps_the_digits_of_a_block_that_seldom_decides():
    quick, rare, slow = (
        {"failure": a, "repair": b} for a, b in ((1e6, 1e6), (1e-30, 1e-9), (1e-10, 1e-9))
    )
    model = blocks({}, "(b or c) and (a or a and b)", a=slow, b=quick, c=rare)
    exact = 1e-10 / 1.1 + (0.5 * 1e6 * 1e-21 + 0.5 * 1e-30) / 1.1
    assert_close(jaxrel.sweep(model, "failure_frequency").failure_frequency, exact, 1e-14)


def test_a_repairable_pair_takes_its_joint_chain_beside_a_life_in_series():
    life = {"life": {"law": "weibull", "shape": 2, "scale": 3000}}
    model = blocks(pair=UNIT | {"copies": 2, "needed": 1}, fan=life)
    pair = mp.expm(mp.matrix([[-0.02, 0.02], [0.5, -0.51]]) * 900)
    cube = jaxrel.sweep(model, "reliability", times=900)
    assert_close(cube.reliability, [(pair[0, 0] + pair[0, 1]) * math.exp(-0.09)])


def test_every_way_for_a_joint_chain_to_start_down_counts():
    seals = {"probability": "q", "copies": 3}
    model = blocks(
        RATES | {"q": 0.125},
        "seals or (valve and pump)",
        seals=seals,
        valve={"probability": 0.25},
        pump=UNIT,
    )
    times = np.array([0, 30])
    cube = jaxrel.sweep(model, ["reliability", "unreliability"], times=times, wrt="q")
    backup_lost = 1 - 0.75 * np.exp(-0.01 * times)
    exact = (1 - 0.875**3) * backup_lost
    assert_close(cube.unreliability, exact)
    assert_close(cube.reliability, 1 - exact)
    assert_close(cube.d_unreliability.sel(wrt="q"), 3 * 0.875**2 * backup_lost)


@pytest.mark.slow
def test_what_is_not_exact_is_refused_with_what_is():
    life = {"life": {"law": "weibull", "shape": 2, "scale": 3000}}
    with pytest.raises(jaxrel.JaxrelError, match=r"life of b is no chain.*failure_frequency"):
        jaxrel.sweep(blocks(structure="a or b", a=UNIT, b=life), "mttf")
    many = blocks(structure="parallel", **{f"u{k}": UNIT for k in range(40)})
    with pytest.raises(jaxrel.JaxrelError, match="more than 20,000 states"):
        jaxrel.sweep(many, "reliability", times=1)
    assert list(jaxrel.sweep(many)) == ["steady_availability", "status", "method", "reason"]
    with pytest.raises(jaxrel.JaxrelError, match="no states"):
        jaxrel.sweep(many, "steady_probability")
    for function in (jaxrel.to_prism, lambda x: jaxrel.transition_importance(x, "mttf")):
        with pytest.raises(jaxrel.JaxrelError, match="structure of blocks"):
            function(many)


def serviced(*transitions):
    fixed = {x: {"law": "deterministic", "value": y} for x, y in (("stop", 10), ("start", 1))}
    moves = [
        {"from": "on", "to": "off", "event": "stop"},
        {"from": "off", "to": "on", "event": "start"},
    ]
    model = {
        "up": ["on"],
        "down": ["off"],
        "transitions": [*moves, *transitions],
        "durations": fixed,
    }
    return {
        "model": model | {"parameters": {"x": 1}},
        "params": {"x": "lam"},
        "copies": 2,
        "needed": 1,
    }


@pytest.mark.slow
def test_units_that_stay_in_step_are_not_taken_for_independent():
    with pytest.raises(jaxrel.JaxrelError, match="keep step"):
        jaxrel.sweep(blocks(unit=serviced()), "steady_unavailability")
    drifting = blocks(unit=serviced(("on", "off", "x")))
    cube = jaxrel.sweep(drifting, "steady_unavailability", grid={"lam": [0.1, 0]})
    assert_close(cube.steady_unavailability[0], (1 - 10 * math.expm1(-1)) ** -2, 1e-9)
    assert cube.status[1] == 2


@pytest.mark.slow
def test_a_block_with_a_general_repair_is_integrated_over_time():
    law = {"unit_repair": {"law": "gamma", "shape": 2, "scale": 1}}
    unit = {"model": "k_out_of_n", "constants": {"n": 1, "k": 1}, "params": {"lambda": "lam"}}
    model = blocks(unit=unit | {"durations": law, "copies": 2, "needed": 1})
    phases = mp.matrix([[-0.01, 0.01, 0], [0, -1, 1], [1, 0, -1]])
    exact = mp.quad(lambda t: (1 - mp.expm(phases * t)[0, 0]) ** 2, [0, 5, 20]) / 20
    cube = jaxrel.sweep(model, "interval_unavailability", times=20)
    assert_close(cube.interval_unavailability, [exact], 1e-6)


def test_rewards_of_blocks_and_of_the_whole_add_up():
    inner = {
        "parameters": RATES,
        "blocks": {"unit": UNIT},
        "rewards": {"cost": [{"in": "down", "rate": 7}, {"per": "unit_repair", "amount": 3}]},
    }
    model = jaxrel.build_model(
        parameters={"fee": 100},
        blocks={"site": {"model": inner, "copies": 2, "needed": 1}},
        rewards={"cost": [{"per": "failure", "amount": "fee"}, {"rate": 1}]},
    )
    cube = jaxrel.sweep(model, ["steady_cost", "cumulative_cost"], times=9, wrt="fee")

    def rate(t):
        q = -mp.expm1(-0.51 * t) / 51
        return 2 * (7 + 3 * 0.5) * q + 100 * 2 * q * (1 - q) * 0.01 + 1

    assert_close([cube.steady_cost, cube.d_steady_cost[0]], [rate(1e4), 2 * 50 / 51**2 * 0.01])
    assert_close(cube.cumulative_cost, [mp.quad(rate, [0, 9])], 1e-10)


def test_a_point_outside_a_blocks_bounds_is_flagged():
    duplex = {"model": "duplex", "params": {"coverage": "c"}}
    model = blocks({"c": 0.9, "q": 0.1}, a=duplex, b={"probability": "q"})
    points = {"c": [0.9, 1.1, 0.9, np.nan], "q": [0.1, 0.1, -0.1, 0.1]}
    assert jaxrel.sweep(model, "steady_availability", points=points).status.values.tolist() == [
        0,
        1,
        1,
        1,
    ]


def test_a_large_diagram_keeps_the_digits_of_a_tiny_availability():
    names = [f"e{k}" for k in range(80)]
    events = {name: {"probability": "q"} for name in names}
    model, q = blocks({"q": 0.1}, "k_of_n(40)", **events), np.array([1e-2, 0.5, 0.99])
    cube = jaxrel.sweep(
        model, ["steady_availability", "steady_unavailability"], grid={"q": q}, wrt="q"
    )
    assert_close(cube.steady_unavailability, stats.binom.sf(40, 80, q))
    assert_close(cube.steady_availability, stats.binom.cdf(40, 80, q))
    assert_close(cube.d_steady_availability[:, 0], -80 * stats.binom.pmf(40, 79, q), 1e-10)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_measure_composes_with_jax():
    function = jaxrel.measure(blocks(structure="a or b", a=UNIT, b=UNIT), "steady_unavailability")

    def of(lam):
        return function({"lam": lam})

    exact = [mp.diff(lambda x: (x / (x + 0.5)) ** 2, 0.01, n) for n in range(3)]
    found = jax.jit(jax.vmap(of))(np.array([0.01]))[0], jax.grad(of)(0.01), jax.hessian(of)(0.01)
    assert_close(found, exact, 1e-10)


def test_a_design_question():
    model = blocks(structure="a or b", a=UNIT, b=UNIT)
    found = jaxrel.solve_for(model, "mu", "steady_unavailability", 1e-6, bounds=(0.1, 100))
    assert_close(found.value, 9.99, 1e-8)


@pytest.mark.parametrize(("lam", "other"), [(1e-9, 100), (1e-3, 200)])
def test_the_mean_life_of_tested_pairs_in_series(lam, other):
    """Each test renews its pair, so the reliability is geometric over the common period."""
    pair = {"count": 2, "hidden_failure": lam, "restored_by_test": True}
    inner = {"components": {"groups": {"g": pair}, "test_interval": "T"}, "parameters": {"T": 1}}
    model = blocks(
        {}, **{x: {"model": inner, "params": {"T": t}} for x, t in (("a", 100), ("b", other))}
    )

    def alive(t):
        def of_pair(x):
            return 1 - mp.expm1(-lam * x) ** 2

        return mp.fprod(
            of_pair(x) ** int(t // x) * of_pair(t % x) for x in map(mp.mpf, (100, other))
        )

    with mp.workdps(40):
        exact = mp.quad(alive, [0, 100, 200]) / (1 - alive(mp.mpf(200)))
    assert_close(jaxrel.sweep(model, "mttf").mttf, exact, 1e-9)
