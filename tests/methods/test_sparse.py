"""The methods for large chains, against closed forms."""

import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel
from jaxrel.reasons import Reason
from jaxrel.solvers.sparse import visits
from jaxrel.solvers.sparse.sharpening import FEWEST_STEPS, sharpened, steps_for
from tests.support.forcing import forced
from tests.support.models import assert_close, assert_elasticity, chain_alone, from_text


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


def test_one_minute_repairs_over_ten_years():
    rows = [(2, 1e-4, 60), (3, 2e-4, 1 / 720), (1, 3e-4, 60)]
    groups = {
        f"g{k}": {"count": 10, "needed": needed, "failure": failure, "repair": repair}
        for k, (needed, failure, repair) in enumerate(rows)
    }
    model = chain_alone(jaxrel.build_model(parameters={"a": 1}, components={"groups": groups}))
    cube = jaxrel.sweep(model, "unavailability", times=[87_600])
    assert "scipy" in cube.attrs["backend"]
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


def test_a_wide_chain_with_seven_decades_of_pace():
    rows = [
        (1, f"{10 ** (2 - k * 0.6):.9f} * a", f"{2 * 10 ** (2 - k * 0.6):.9f}") for k in range(13)
    ]
    ratio = float(rows[-1][1][:-4]) / float(rows[-1][2])
    cube = jaxrel.sweep(walks(rows, "x12=0"), "steady_unavailability", wrt="a")
    assert cube.attrs["backend"] == "scipy"
    assert_close(cube.steady_unavailability, ratio / (1 + ratio), 1e-8)
    assert_close(cube.d_steady_unavailability, [ratio / (1 + ratio) ** 2], 1e-8)


def test_a_mean_life_of_1e_60_and_its_spread():
    model = walks([(20, "1e-3 * a", 1), (15, 3, 2), (15, 0.1, "b")], "x0<20")
    cube = jaxrel.sweep(model, ["mttf", "ttf_std"], wrt="all")
    terms = [(20 - k, 1e3 ** (k + 1), k + 1) for k in range(20)]  # count, time, power of 1 / a
    mean = sum(count * time for count, time, _ in terms)
    slope = -sum(count * time * power for count, time, power in terms)
    assert cube.attrs["backend"] == "scipy"
    for name in ("mttf", "ttf_std"):
        assert_close(cube[name], mean, 1e-8)
        assert_elasticity(cube[f"d_{name}"], [slope, 0], mean, 1, 1e-8)


def test_more_parameters_take_no_more_solutions(monkeypatch):
    names = [f"r{k}" for k in range(12)]
    rows = [(1, name, 1) for name in names]
    model = walks(rows, "x0+x1<2", "".join(f"const double {x} = 0.01;" for x in names))
    calls, solve = [], visits.Visits.solve

    def counted(self, *arguments, transposed=False, **options):
        calls.append(transposed)
        return solve(self, *arguments, transposed=transposed, **options)

    monkeypatch.setattr(visits.Visits, "solve", counted)
    cube = jaxrel.sweep(model, "failure_frequency", wrt=names)
    assert (sum(calls), len(calls) < 8) == (1, True)
    slope = 2 * 0.01 / 1.01**3
    assert_elasticity(cube.d_failure_frequency, [slope] * 2 + [0] * 10, 2e-4, 0.01, 1e-8)


@pytest.mark.parametrize("rate", [0, 1e-3, 3, 20, 30, 200, 1e5])
def test_sharpening_gives_any_exponential(rate):
    counts = np.arange(1, steps_for(FEWEST_STEPS + 1 + min(rate, 200)) + 1)[:, None]
    decay = (1 + np.longdouble(rate) / FEWEST_STEPS) ** -counts
    found = sharpened(1 + decay, 1 + decay, FEWEST_STEPS)
    assert abs(found.values[0] - 1 - np.exp(-rate)) < 2e-10
    if rate <= 200:
        assert_close(sharpened(decay, decay, FEWEST_STEPS).values, [np.exp(-rate)], 1e-11)


@pytest.mark.parametrize("fastest", [1e3, 1e7])
def test_the_work_does_not_grow_with_the_fastest_rate(fastest, monkeypatch):
    model = walks([(1, "1e-4 * a", 1e-3), (25, 1e-3, fastest), (25, 1e-3, 1e-2)], "x0=0")
    calls, solve = [], visits.Visits.solve
    monkeypatch.setattr(visits.Visits, "solve", lambda *x, **y: calls.append(1) or solve(*x, **y))
    times = np.array([900, 2000])
    cube = jaxrel.sweep(model, ["unavailability", "interval_unavailability"], times=times, wrt="a")

    def down(a):
        pace = 1e-4 * a + 1e-3
        return 1e-4 * a / pace * (1 - np.exp(-pace * times))

    assert_close(cube.unavailability, down(1), 1e-8)
    assert_close(cube.interval_unavailability, 1 / 11 - down(1) / 1.1e-3 / times, 1e-8)
    assert_close(cube.d_unavailability.squeeze(), down(1 + 1e-30j).imag * 1e30, 1e-8)
    assert len(calls) < 800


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


def test_a_point_that_cannot_be_solved_says_why():
    model = walks([(1, 1, 1), (32, 1e4, 1e4), (32, 1, 1)], "x0=0")
    with pytest.warns(UserWarning, match="Treat the fastest transitions as instant"):
        cube = jaxrel.sweep(model, "availability", times=[1e12])
    assert cube.reason == Reason.TOO_STIFF


def test_a_bad_rate_counts_only_where_it_is_reached():
    more = """module g y:[0..2]; [] y=0 -> b:(y'=1); [] y=1 -> (a-2):(y'=2); [] y=2 -> 1:(y'=0);
    endmodule"""
    model = walks([(1, 1, 3)] * 11, "x0=0", more)
    cube = jaxrel.sweep(model, "steady_availability", points={"a": [1, 1], "b": [0, 1]})
    assert cube.status.values.tolist() == [0, 1]
    assert_close(cube.steady_availability[0], 0.75, 1e-8)


def test_a_measure_calls_the_host_from_within_jit(x64):
    model = walks([(1, "a", 3)] + [(1, 1, 2)] * 14, "x0=0")
    function = jaxrel.measure(model, "steady_availability")
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))({"a": np.array([1.0, 2.0])})
    assert_close(values, [3 / 4, 3 / 5], 1e-8)
    assert_close(slopes["a"], [-3 / 16, -3 / 25], 1e-8)
    cube = jaxrel.sweep(model, "steady_availability", wrt="a", hessian=True)
    assert_close(cube.d_steady_availability, [-3 / 16], 1e-8)
    assert cube.d2_steady_availability.isnull().all()


@pytest.mark.slow
def test_a_slow_point_shows_its_steps_and_can_be_stopped(folder):
    Path("slow.prism").write_text(walks([(60, 3e3, 4e3)] * 3, "true").source.text)
    study = ["model=slow.prism", "up='x0<50'", "measures=unreliability", "times=[1,1e2,1e4,1e6]"]
    arguments = [sys.executable, "-m", "jaxrel", "run", *study, "wrt=all"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(" step " in line for line in process.stderr)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()
