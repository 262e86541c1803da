"""The methods for large chains, against closed forms."""

import re
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxrel
from jaxrel.backends.compiling import Compiler
from jaxrel.backends.native.dataflow import steps_of
from jaxrel.backends.native.runner import NativeRunner
from jaxrel.backends.watching import Watch
from jaxrel.measures.finding import find_measure
from jaxrel.methods import markov_methods
from jaxrel.methods.selection import kernels_for
from jaxrel.reasons import Reason
from jaxrel.solvers.sparse import steps
from jaxrel.solvers.sparse.series import ERROR, FOR_FEW_TIMES, FOR_MANY_TIMES, LONG
from tests.support.forcing import forced
from tests.support.models import assert_close, assert_elasticity, chain, chain_alone, from_text


def walks(rows, up, more=""):
    """Independent walks from 0, each as (top, rate up, rate down)."""
    modules = "".join(
        f"module m{k} x{k}:[0..{top}]; [] x{k}<{top} -> {rise}:(x{k}'=x{k}+1); "
        f"[] x{k}>0 -> {fall}:(x{k}'=x{k}-1); endmodule\n"
        for k, (top, rise, fall) in enumerate(rows)
    )
    return from_text(
        f"ctmc const double a = 1; const double b = 1;\n{modules}{more}", ".prism", up=up
    )


def method_of(cube):
    [method] = set(np.ravel(jaxrel.diagnose(cube).method))
    return method


def test_one_minute_repairs_over_ten_years():
    rows = [(2, 1e-4, 60), (3, 2e-4, 1 / 720), (1, 3e-4, 60)]
    groups = {
        f"g{k}": {"count": 10, "needed": needed, "failure": failure, "repair": repair}
        for k, (needed, failure, repair) in enumerate(rows)
    }
    model = chain_alone(jaxrel.build_model(parameters={"a": 1}, components={"groups": groups}))
    cube = jaxrel.sweep(model, "unavailability", times=[87_600])
    assert method_of(cube) == "resolvent_series"
    assert_close(cube.unavailability, [0.03413197836], 2e-10)


def test_a_start_that_is_1e_360_as_likely_as_the_rest():
    cube = jaxrel.sweep(walks([(24, 1e5, 1)] * 3, "x0=24"), "steady_unavailability")
    assert_close(cube.steady_unavailability, 1e-5, 1e-8)


@pytest.mark.slow
def test_elimination_does_not_overflow_from_either_end():
    for rise, fall, up in (("1e9 * a", 1, "x0>10"), (1, "1e9 * a", "x0<10")):
        with forced("discounted"):
            cube = jaxrel.sweep(walks([(20, rise, fall)] * 2, up), "steady_unavailability", wrt="a")
        assert_close(cube.steady_unavailability, 1e-90, 1e-8)
        assert_close(cube.d_steady_unavailability, [-10e-90], 1e-8)


@pytest.mark.slow
def test_a_wide_chain_with_seven_decades_of_pace():
    rows = [
        (1, f"{10 ** (2 - k * 0.6):.9f} * a", f"{2 * 10 ** (2 - k * 0.6):.9f}") for k in range(13)
    ]
    ratio = float(rows[-1][1][:-4]) / float(rows[-1][2])
    cube = jaxrel.sweep(walks(rows, "x12=0"), "steady_unavailability", wrt="a")
    assert (cube.attrs["backend"], method_of(cube)) == ("native", "iteration")
    assert_close(cube.steady_unavailability, ratio / (1 + ratio), 1e-8)
    assert_close(cube.d_steady_unavailability, [ratio / (1 + ratio) ** 2], 1e-8)


@pytest.mark.slow
def test_levels_are_merged_by_each_points_own_rates_if_need_be():
    names = [f"p{k}" for k in range(11)]
    model = walks(
        [(1, x, f"2 * {x}") for x in names],
        "x10=0",
        "".join(f"const double {x} = 1;" for x in names),
    )
    paces = {name: [10.0 ** -(7 * k % 11), 10.0**-k] for k, name in enumerate(names)}
    cube = jaxrel.sweep(model, "steady_unavailability", points=paces, method="iteration")
    assert_close(cube.steady_unavailability, [1 / 3] * 2, 1e-8)


def test_a_mean_life_of_1e_60_and_its_spread():
    model = walks([(20, "1e-3 * a", 1), (15, 3, 2), (15, 0.1, "b")], "x0<20")
    cube = jaxrel.sweep(model, ["mttf", "ttf_std"], wrt="all")
    terms = [(20 - k, 1e3 ** (k + 1), k + 1) for k in range(20)]  # count, time, power of 1 / a
    mean = sum(count * time for count, time, _ in terms)
    slope = -sum(count * time * power for count, time, power in terms)
    assert cube.attrs["backend"] == "native"
    for name in ("mttf", "ttf_std"):
        assert_close(cube[name], mean, 1e-8)
        assert_elasticity(cube[f"d_{name}"], [slope, 0], mean, 1, 1e-8)


def routines_in(model, measure, wrt, times, place):
    """The sparse steps of a kernel's native program."""
    with jax.enable_x64():
        [kernels] = kernels_for(model, [find_measure(model, measure)], wrt, times, in_lanes=True)
        runner = NativeRunner(model.defaults, np.ones(times), 1, Compiler(), Watch())
        steps = steps_of(runner.lowered(kernels[place], ()).steps)
        return sum(step.operation.startswith("sweep") for step in steps)


@pytest.mark.parametrize("measure", ["steady_unavailability", "unavailability"])
def test_more_parameters_take_no_more_solutions(measure):
    names = [f"r{k}" for k in range(8)]
    rows = [(1, name, 1) for name in names]
    model = walks(rows, "x0+x1<2", "".join(f"const double {x} = 0.01;" for x in names))
    is_timed = int(measure == "unavailability")
    few, many = (routines_in(model, measure, x, is_timed, is_timed) for x in (names[:2], names))
    assert 0 < few == many
    cube = jaxrel.sweep(model, measure, wrt=names, times=[1e4])
    slopes = [2 * 0.01 / 1.01**3 / 2] * 2 + [0] * 6
    assert_elasticity(cube[f"d_{measure}"].squeeze(), slopes, 1e-4, 0.01, 1e-8)


@pytest.mark.parametrize("series", [FOR_FEW_TIMES, FOR_MANY_TIMES, LONG])
def test_a_series_gives_any_exponential_within_its_span(series, x64):
    rates, times = (
        np.r_[0, np.geomspace(1e-6, 1e9, 400)],
        np.geomspace(series.least, series.most, 9),
    )
    angles = 2 * np.arctan(np.sqrt(rates.astype(np.longdouble)))
    moments = np.cos(np.arange(series.terms)[:, None] * angles).astype(float)[:, None]
    levels, totals = (series.at(moments, 1.0, times[:, None], x)[:, 0] for x in (False, True))
    decay = rates * times[:, None]
    assert np.abs(levels - np.exp(-decay)).max() < 2 * ERROR
    assert np.abs(totals / times[:, None] - special.exprel(-decay)).max() < 2 * ERROR


@pytest.mark.parametrize("fastest", [1e3, 1e7])
def test_the_method_does_not_change_with_the_fastest_rate(fastest):
    model = walks([(1, "1e-4 * a", 1e-3), (25, 1e-3, fastest), (25, 1e-3, 1e-2)], "x0=0")
    times = np.array([900, 2000])
    cube = jaxrel.sweep(model, ["unavailability", "interval_unavailability"], times=times, wrt="a")

    def down(a):
        pace = 1e-4 * a + 1e-3
        return 1e-4 * a / pace * (1 - np.exp(-pace * times))

    assert_close(cube.unavailability, down(1), 1e-8)
    assert_close(cube.interval_unavailability, 1 / 11 - down(1) / 1.1e-3 / times, 1e-8)
    assert_close(cube.d_unavailability.squeeze(), down(1 + 1e-30j).imag * 1e30, 1e-8)
    assert method_of(cube) == "resolvent_series"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stages", "turns", "fastest"), [(400, 30.2, 1e3), (25, 15.2, 1e6), (25, 4000.2, 1e6)]
)
def test_a_swing_is_not_averaged_away(stages, turns, fastest):
    ring = f"module ring r:[0..{stages - 1}]; [] true -> {stages}:(r'=mod(r+1,{stages})); endmodule"
    model = walks([(1000 // stages, 1e-3, fastest)], f"r<{stages // 2}", ring)
    counts = np.arange(int(2 * stages * turns))
    exact = stats.poisson.pmf(counts, stages * turns)[counts % stages < stages // 2].sum()
    assert_close(jaxrel.sweep(model, "availability", times=[turns]).availability, [exact], 1e-8)


@pytest.mark.slow
def test_stiffness_alone_flags_no_value_but_may_cost_a_derivative():
    model = walks([(1, "a", 1), (32, "1e4 * b", 1e4), (32, 1, 1)], "x0=0")
    assert_close(jaxrel.sweep(model, "availability", times=[1e12]).availability, [0.5], 1e-8)
    cube = jaxrel.sweep(model, "availability", times=[1e6], wrt="b")
    assert_close(cube.availability, [0.5], 1e-8)
    assert cube.d_availability.isnull().all()


@pytest.mark.slow
def test_a_point_that_cannot_be_solved_says_why():
    ring = "module ring r:[0..1999]; [] true -> 1e5:(r'=mod(r+1,2000)); endmodule"
    with patch.object(steps, "_MOST_STEPS", 300), pytest.warns(UserWarning, match="earlier times"):
        cube = jaxrel.sweep(
            walks([], "r<10", ring), "availability", times=[1e-4, 1e3], method="sparse_steps"
        )
    assert cube.reason == Reason.TOO_SHARP
    assert_close(cube.availability, [stats.poisson.cdf(9, 10), np.nan], 1e-8)


@pytest.mark.parametrize("way", ["direct", "sweeps"])
def test_a_rate_of_zero_makes_a_trap_outside_the_closed_class(way):
    model = chain({"a": 1}, [0, 1], [2], [(0, 1, 3), (0, 2, 1), (1, 2, "a")])
    with forced(way):
        cube = jaxrel.sweep(model, ["steady_availability", "mttf"], grid={"a": [0, 2]})
    assert_close(cube.steady_availability, [0.75, 0], 1e-8)
    assert_close(cube.mttf, [np.inf, 1 / 4 + 3 / 8], 1e-8)


@pytest.mark.slow
def test_a_well_beyond_an_underflow_is_not_overlooked():
    """Both ends are equally likely, and the middle is 1e-400 of that."""
    text = """ctmc module m x:[0..400]; [] x<400 -> (x<200 ? 1 : 100):(x'=x+1);
    [] x>0 -> (x>200 ? 1 : 100):(x'=x-1); endmodule"""
    cube = jaxrel.sweep(from_text(text, ".prism", up="x<200"), "steady_availability")
    assert_close(cube.steady_availability, 0.5, 1e-8)


def test_a_point_gives_the_same_bits_alone_and_in_lanes():
    model = walks([(1, "a", 3)] + [(1, 0.01, 2)] * 9, "x0=0")
    study = {"measures": ["steady_availability", "unavailability"], "times": [1e5]}
    values = np.geomspace(1e-3, 30, 16)
    together = jaxrel.sweep(model, grid={"a": values}, **study)
    assert_close(together.steady_availability, 3 / (3 + values), 1e-8)
    alone = jaxrel.sweep(model, grid={"a": values[5:6]}, **study)
    assert all(np.array_equal(alone[x][0], together[x][5]) for x in study["measures"])


def test_a_large_block_of_a_structure_runs_natively(folder):
    Path("big.prism").write_text(
        walks([(1, "1e-4 * a", 1e-3), (20, 1e-3, 1e4), (20, 1e-3, 1)], "true").source.text
        + 'label "up" = x0=0;'
    )
    blocks = {"big": {"model": "big.prism", "params": {"a": "k"}}, "other": {"probability": 0.25}}
    model = jaxrel.build_model(parameters={"k": 1}, blocks=blocks)
    cube = jaxrel.sweep(model, ["steady_availability", "availability"], times=[900], wrt="k")
    assert cube.attrs["backend"] == "native"
    assert_close(
        [cube.steady_availability, cube.d_steady_availability[0]], [7.5 / 11, -7.5 / 121], 1e-8
    )
    assert_close(cube.availability, [0.75 * (10 + np.exp(-0.99)) / 11], 1e-8)


@pytest.mark.slow
def test_a_mean_life_under_a_hazard_is_integrated_over_series(monkeypatch):
    monkeypatch.setattr(markov_methods, "_MOST_SQUARED_IN_AN_INTEGRAL", 0)
    moves = [(0, 1, 1e6), (1, 0, 1), (0, 2, "a"), (1, 2, "a")]
    model = jaxrel.build_model(
        parameters={"a": 2}, up=[0, 1], down=[2], transitions=moves, hazards={"wear": "t^2"}
    )
    cube = jaxrel.sweep(model, "mttf", wrt="a")
    mean = np.sqrt(np.pi) / 2 * special.erfcx(1)
    assert_close([cube.mttf, cube.d_mttf[0]], [mean, mean - 0.5], 1e-8)


@pytest.mark.slow
def test_a_decayed_hazard_beside_a_long_drift():
    model = walks([(1, 2, 1), (1100, 45, 4.5e5)], "x0=0")
    cube = jaxrel.sweep(model, ["hazard", "reliability"], times=[17])
    assert method_of(cube) == "sparse_steps"
    assert_close([cube.hazard, cube.reliability], [[2], [np.exp(-34)]], 1e-8)


def test_a_bad_rate_counts_only_where_it_is_reached():
    more = """module g y:[0..2]; [] y=0 -> b:(y'=1); [] y=1 -> (a-2):(y'=2); [] y=2 -> 1:(y'=0);
    endmodule"""
    model = walks([(1, 1, 3)] * 11, "x0=0", more)
    cube = jaxrel.sweep(model, "steady_availability", points={"a": [1, 1], "b": [0, 1]})
    assert cube.status.values.tolist() == [0, 1]
    assert_close(cube.steady_availability[0], 0.75, 1e-8)


@pytest.mark.slow
def test_a_measure_iterates_within_jit(x64):
    model = walks([(1, "a", 3)] + [(1, 1, 2)] * 11, "x0=0")
    function = jaxrel.measure(model, "steady_availability")
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))({"a": np.array([1.0, 2.0])})
    assert_close(values, [3 / 4, 3 / 5], 1e-8)
    assert_close(slopes["a"], [-3 / 16, -3 / 25], 1e-8)


@pytest.mark.parametrize("measure", ["steady_availability", "availability"])
def test_a_large_chain_has_second_derivatives(measure):
    model = walks([(1, "a * b", 3)] + [(1, 0.01, 2)] * 8, "x0=0")
    cube = jaxrel.sweep(model, measure, wrt="all", times=[1e4], hessian=True)
    assert cube.attrs["backend"] == "native"
    assert_close(cube[f"d2_{measure}"].squeeze(), np.array([[6, -6], [-6, 6]]) / 64, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["native", "xla"])
def test_a_slow_point_shows_its_method_and_can_be_stopped(folder, backend):
    Path("slow.prism").write_text(walks([(60, 3e3, 4e3)] * 3, "true").source.text)
    study = ["model=slow.prism", "up='x0<50'", "measures=unreliability", "times=[1,1e2,1e4,1e6]"]
    arguments = [sys.executable, "-m", "jaxrel", "run", *study, "wrt=all", f"backend={backend}"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(
                re.search(r"(series|uniformisation|steps), \d+ s", line) for line in process.stderr
            )
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()


def test_a_rate_that_overflows_with_its_factor_is_flagged():
    model = walks([(20, "3 * a", "b"), (20, "a", "b")], up="x0<20")
    cube = jaxrel.sweep(model, "steady_unavailability", params={"a": 1e308}, method="iteration")
    assert np.isnan(cube.steady_unavailability.item())
    assert cube.reason.item() == Reason.INVALID_RATE
