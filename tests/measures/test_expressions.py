"""Measures that users define, against the closed forms of one unit."""

import jax
import mpmath as mp
import numpy as np
import pytest
import xarray as xr

import jaxrel
from tests.support.models import assert_close, from_text, unit

YEAR = 525_600  # minutes
COST = {"cost": "price * downtime_per_year + 500 * failure_frequency"}
PRISM = """
ctmc
const double lam = 0.5;
const int spares = 2;
module m
  x : [0..1];
  [] x=0 -> lam : (x'=1);
  [] x=1 -> 2 : (x'=0);
endmodule
label "up" = x=0;
label "broken" = x=1;
label "busy" = x=1;
rewards "busy" x=1 : 7; endrewards
"""


def cost(lam=0.5, mu=2.0, price=3.0):
    return (price * YEAR * lam + 500 * lam * mu) / (lam + mu)


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_values_and_derivatives_across_solutions(backend):
    lams, times, wrt = [0.1, 0.5, 3.0], [0.5, 2.0], ["lam", "price"]
    measures = [COST, {"mixed": "cost * unreliability / mttf + price^2 * t"}]
    cube = jaxrel.sweep(
        unit(), measures, grid={"lam": lams}, times=times, wrt=wrt, hessian=True, backend=backend
    )
    assert list(cube)[:2] == ["cost", "mixed"] and "mttf" not in cube
    assert cube.cost.dims == ("lam",)
    for lam, time in zip(lams, [*times, 2.0]):
        at = cube.sel(lam=lam, time=time)

        def mixed(lam, price, t=time):
            return cost(lam, 2, price) * -mp.expm1(-lam * t) * lam + price**2 * t

        assert_close(at.cost, cost(lam))
        assert_close(at.mixed, mixed(lam, 3))
        assert_close(
            at.d_mixed, [mp.diff(mixed, (lam, 3), x) for x in np.eye(2, dtype=int).tolist()], 1e-10
        )
        orders = [[(2, 0), (1, 1)], [(1, 1), (0, 2)]]
        assert_close(
            at.d2_mixed, [[mp.diff(mixed, (lam, 3), x) for x in row] for row in orders], 1e-9
        )


def test_a_complement_and_a_logarithm_keep_their_digits():
    measures = [{"q": "1 - steady_availability", "h": "-log(reliability)"}, "log10(availability)"]
    cube = jaxrel.sweep(unit(), measures, grid={"lam": [1e-30, 3]}, times=[0, 50], wrt="lam")
    assert_close(cube.q, [5e-31, 0.6])
    assert_close(cube.h, [[0, 5e-29], [0, 150]])
    assert_close(cube.d_h.isel(time=1, wrt=0), [50, 50], 1e-10)
    assert_close(cube["log10(availability)"][:, 1], [-5e-31 / np.log(10), np.log10(0.4)])


def test_a_model_file_names_them_and_a_structure_takes_them():
    model = jaxrel.build_model(
        constants={"n": 2},
        parameters={"lam": 0.5, "price": 3},
        let={"each": "price / 2"},
        blocks={"pump": {"failure": "lam", "repair": 2, "copies": "n", "needed": 1}},
        measures={"total": "n * each + loss", "loss": "100 * steady_unavailability"},
    )
    cube = jaxrel.sweep(model, "total", constants={"n": [1, 3]}, wrt="price")
    assert_close(cube.total, [1.5 + 20, 4.5 + 0.8])
    assert_close(cube.d_total.squeeze(), [0.5, 1.5])


def test_labels_are_measures_unless_a_reward_has_the_name():
    names = ["steady_broken", "instant_broken", "cumulative_broken", "steady_busy"]
    model = from_text(PRISM, ".prism")
    cube = jaxrel.sweep(model, [*names, {"x": "spares * steady_up"}], times=[1]).squeeze()
    rise = -np.expm1(-2.5)
    assert_close([cube[x] for x in names], [0.2, 0.2 * rise, 0.2 * (1 - rise / 2.5), 1.4])
    assert_close(cube.x, 1.6)
    erlang = {"repair": {"law": "erlang", "stages": 3, "mean": 0.5}}
    staged = from_text(PRISM.replace("[] x=1", "[repair] x=1"), ".prism", durations=erlang)
    assert_close(jaxrel.sweep(staged, "steady_broken").steady_broken, 0.2)


def test_an_expression_may_have_a_value_for_each_state():
    cube = jaxrel.sweep(unit(), {"days": "365 * steady_probability * t"}, times=[1, 2], wrt="mu")
    assert cube.days.dims == ("time", "state")
    assert_close(cube.days, [[292, 73], [584, 146]])
    assert_close(cube.d_days[0, :, 0], [29.2, -29.2], 1e-10)


def test_they_are_stored_repeated_and_told_apart(cli, folder):
    (folder / "s.yaml").write_text(
        "model: duplex\nmeasures: [mttf / mdt, {cost: 2 * mdt}]\ntargets: [cost > 1, mttf / mdt > "
        "1]"
    )
    assert cli("run", "s.yaml", "out=a.nc")[0] == 0
    assert cli("run", "a.nc", "out=b.nc")[0] == 0
    first, second = jaxrel.open_cube("a.nc"), jaxrel.open_cube("b.nc")
    xr.testing.assert_equal(first, second)
    assert first.cost.attrs["expression"] == "2 * mdt"
    assert "mttf ÷ mdt" in first
    status, text = cli("run", "s.yaml", "out=a.nc", 'measures=["mttf / mdt",{cost:"3 * mdt"}]')
    assert status == 2 and "another study" in text
    assert cli("report", "a.nc")[0] == 0


def test_design_questions_take_them():
    model = unit(measures=COST)
    assert_close(jaxrel.solve_for(model, "lam", "cost", cost(0.25)).value, 0.25, 1e-10)
    assert_close(jaxrel.solve_for(model, "mu", "mttf / mdt", 10).value, 5, 1e-10)
    best = jaxrel.optimize(
        model, {"mu": (0.1, 100)}, minimize="mu", constraints={"mttf / mdt": {"above": 10}}
    )
    assert_close(best.params["mu"], 5, 1e-7)


def test_optimize_takes_a_grid():
    lams, prices = np.array([0.1, 0.4]), np.array([1e-3, 2e-3, 4e-3])
    best = jaxrel.optimize(
        unit(),
        {"mu": (0.1, 100)},
        minimize="price * mu + steady_unavailability",
        grid={"lam": lams, "price": prices},
    )
    assert best.params["mu"].dims == ("lam", "price") and best.feasible.all()
    assert_close(best.params["mu"], np.sqrt(lams[:, None] / prices) - lams[:, None], 1e-5)
    with pytest.warns(UserWarning, match="at 1 of 2 points"):
        limit = {"steady_availability": {"above": 0.9}}
        found = jaxrel.optimize(
            unit(), {"mu": (0.1, 1)}, minimize="mu", constraints=limit, grid={"lam": lams}
        )
    assert found.feasible.values.tolist() == [True, False]


def test_a_finished_cube_takes_them(folder):
    laws = {x: {"law": "uniform", "low": y, "high": y + 1} for x, y in (("lam", 1), ("price", 0))}
    sample = {"method": "saltelli", "n": 2048, "distributions": laws}
    cube = jaxrel.sweep(unit(), "mttf", sample=sample, wrt="all")
    # The variances of the two terms are 1 / 12 and 4 / 12.
    for found in (
        jaxrel.sobol_indices(cube, "1 / mttf + 2 * price"),
        jaxrel.sobol_indices(unit(), "1 / mttf + 2 * price", laws, n=2048),
    ):
        assert_close(found.first_order, [0.2, 0.8], 0.01)
    assert_close(jaxrel.uncertainty(cube, "mu / mttf")["mean"], 3, 1e-3)
    assert_close(jaxrel.elasticities(cube, "price * mttf^2").isel(point=5), [-2, 0, 1], 1e-10)
    assert jaxrel.plot(cube, "mttf * price").axes
    jaxrel.report(cube, "r.html", targets=["mttf * lam < 1.5"])
    assert "mttf * lam &lt; 1.5" in (folder / "r.html").read_text(encoding="utf-8")


def test_the_jax_function_takes_them(x64):
    function = jaxrel.measure(unit(), [COST, "mttf"])
    assert_close(function({"lam": 0.25})["cost"], cost(0.25))
    slope = jax.grad(lambda x: function({"lam": x})["cost"])(0.25)
    assert_close(slope, cost(0.25 + 1e-30j).imag * 1e30, 1e-10)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ([{"x": "2 * mtf"}], "unknown measure or parameter 'mtf'. Did you mean 'mttf'"),
        ([{"mttf": "2 * mut"}], "mttf is a built-in measure"),
        ({"mttf": "2 * mut"}, "mttf is a built-in measure"),
        ([{"lam": "2 * mut"}], "lam is a name in"),
        ([{"status": "mut"}], "the cube uses the name 'status'"),
        ([{"x": "y + 1", "y": "x"}], "circular measures"),
        ([{"x": "mut"}, {"x": "mdt"}], "defined twice"),
        ([{"x": "2 *"}], "cannot read the expression"),
        ([{"x": ["mut"]}], "must be an expression"),
        ([{"a b": "mut"}], "cannot name a measure"),
        (["2 * availability"], "give times"),
        (["steady_probability * failure_mode_probability"], "mixes"),
    ],
)
def test_mistakes_are_named(measures, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep(unit(), measures)


def test_a_name_with_two_meanings_and_a_mistake_in_a_file_are_refused():
    model = jaxrel.build_model(parameters={"mttf": 9}, blocks={"a": {"mttf": "mttf", "copies": 3}})
    with pytest.raises(jaxrel.JaxrelError, match="mttf is both a measure and a name"):
        jaxrel.sweep(model, "2 * mttf")
    with pytest.raises(
        jaxrel.JaxrelError, match=r"mine.yaml:1: unknown measure or parameter 'mtf'"
    ):
        unit(measures={"x": "mtf"})


def test_a_target_with_a_unit_is_refused_for_an_expression(folder):
    model, message = unit(measures={"twice": "2 * downtime_per_year"}), "unit of twice is not known"
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep(model, "twice", targets="twice < 5 min")
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.report(jaxrel.sweep(model, "twice"), "r.html", targets="twice < 5 min")
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.solve_for(model, "mu", "twice", "5 min")
