"""Capacities, calendars, queues, stores and costs, against closed forms and simulation."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel
from jaxrel.errors import JaxrelError, Notice
from tests.support.models import assert_close, from_text
from tests.support.simulated import assert_near

TRAINS = """
blocks:
  inlet: {mttf: 5 years, mttr: 24 h}
  a: {mttf: 3000 h, mttr: 45 h, capacity: 50 %, maintenance: {every: 1 year, takes: 5 d, first: 2000 h}}
  b: {mttf: 3000 h, mttr: 45 h, capacity: 50 %, maintenance: {every: 1 year, takes: 5 d, first: 4000 h}}
  c: {mttf: 3000 h, mttr: 45 h, capacity: 50 %, maintenance: {every: 1 year, takes: 5 d, first: 6000 h}}
throughput: min(inlet, a + b + c)
"""  # noqa: E501
WORKSHOP = """
components:
  groups:
    controller: {mttf: 2000 h, mttr: 4 h, crew: fitter}
    pump: {count: 2, mttf: 3000 h, mttr: 120 h, crew: fitter}
  crews: {fitter: {count: 1, order: first_come}}
  structure: controller
"""


def store(lead_time):
    components = {
        "groups": {"pump": {"mttf": 20000, "mttr": 1e-6, "part": "cartridge"}},
        "stores": {"cartridge": {"stock": "spare", "lead_time": lead_time}},
    }
    return {"constants": {"spare": 1}, "components": components}


def erlang_loss(servers, load):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


def test_three_trains_with_yearly_overhauls():
    names = ["production_unavailability", "steady_unavailability", "steady_output_50"]
    cube = jaxrel.sweep(from_text(TRAINS), [*names, "steady_output_0"])
    assert_close([cube[x].item() for x in names[:2]], [1.46705769765e-3, 2.37440665255e-3], 1e-10)
    assert_close(cube.steady_output_50 / 2 + cube.steady_output_0, 1.46705769765e-3, 1e-10)


@pytest.mark.slow
def test_the_trains_simulated():
    cube = jaxrel.sweep(from_text(TRAINS), "production_unavailability", simulate={})
    assert_near(cube, "production_unavailability", 1.46705769765e-3)


def test_a_fitter_who_finishes_each_job():
    cube = jaxrel.sweep(from_text(WORKSHOP), "steady_unavailability")
    assert_close(cube.steady_unavailability, 6.48357768737e-3, 1e-10)


def test_a_store_follows_erlangs_loss_formula():
    model = jaxrel.build_model(**store({"law": "exponential", "mean": 2016}))
    cube = jaxrel.sweep(model, "steady_unavailability", constants={"spare": [0, 1, 2]})
    assert_close(cube.steady_unavailability, [erlang_loss(k, 0.1008) for k in (1, 2, 3)], 1e-6)


def test_a_fixed_lead_time_with_a_stock_is_simulated():
    model = jaxrel.build_model(**store(2016))
    with pytest.raises(JaxrelError, match=r"several orders of cartridge.*simulate"):
        jaxrel.sweep(model, "steady_unavailability")
    cube = jaxrel.sweep(model, "steady_unavailability", simulate={"precision": 0.03})
    assert_near(cube, "steady_unavailability", erlang_loss(2, 0.1008))


@pytest.mark.slow
def test_the_best_stock_is_a_whole_number():
    sections = store({"law": "exponential", "mean": 2016})
    sections["measures"] = {"cost": "1000 * steady_unavailability + spare"}
    best = jaxrel.optimize(jaxrel.build_model(**sections), {"spare": (0, 4)}, minimize="cost")
    costs = [1000 * erlang_loss(k + 1, 0.1008) + k for k in range(5)]
    assert best.params["spare"] == np.argmin(costs) == 2


def test_hundreds_of_blocks():
    """200 turbines of 0.55% each, behind one cable."""
    turbine = {"failure": "lam", "repair": 1, "capacity": 0.0055, "copies": 200}
    model = jaxrel.build_model(
        parameters={"lam": 0.08},
        blocks={"turbine": turbine, "cable": {"probability": 0.001}},
        throughput="min(turbine, cable)",
    )
    cube = jaxrel.sweep(model, "production_unavailability", wrt="lam")

    def loss(lam):
        working = np.arange(201)
        lost = np.maximum(1 - 0.0055 * working, 0)
        return 0.001 + 0.999 * stats.binom.pmf(working, 200, 1 / (1 + lam)) @ lost

    assert_close(cube.production_unavailability, loss(0.08), 1e-10)
    assert_close(cube.d_production_unavailability, (loss(0.080001) - loss(0.079999)) / 2e-6, 1e-6)


def test_maintenance_that_renews():
    life = {"law": "weibull", "shape": 2, "scale": 30}
    plan = {"every": 10, "takes": 1, "renews": True}
    model = jaxrel.build_model(blocks={"seal": {"life": life, "maintenance": plan}})
    up = integrate.quad(lambda t: math.exp(-((t / 30) ** 2)), 0, 9)[0] / 10
    assert_close(jaxrel.sweep(model, "steady_availability").steady_availability, up, 1e-8)
    assert_near(jaxrel.sweep(model, "steady_availability", simulate={}), "steady_availability", up)


def test_the_present_value_of_repairs():
    cost = {"terms": [{"per": "a_failure", "amount": 100}], "unit": "EUR"}
    model = jaxrel.build_model(
        time_unit="year",
        blocks={"a": {"failure": 2, "repair": 8}},
        rewards={"cost": cost | {"initial": 500, "discount": "5 %"}},
    )
    cube = jaxrel.sweep(model, ["discounted_cost", "cumulative_cost"], times=10)

    def paid(force):
        rate = lambda t: 200 * (0.8 + 0.2 * math.exp(-10 * t)) * math.exp(-force * t)  # noqa: E731
        return 500 + integrate.quad(rate, 0, 10, epsrel=1e-12)[0]

    assert_close(cube.discounted_cost, paid(math.log(1.05)), 1e-8)
    assert_close(cube.cumulative_cost, paid(0), 1e-8)
    assert cube.discounted_cost.units == "EUR"


@pytest.mark.parametrize(
    ("block", "throughput", "message"),
    [
        ({}, "a - a", "takes min, max, +"),
        ({}, "b", "unknown block"),
        ({"capacity": -1}, "a", "cannot be negative"),
        ({"maintenance": {"every": 5, "takes": 5}}, "a", "less than every"),
    ],
)
def test_mistakes(block, throughput, message):
    with pytest.raises(JaxrelError, match=message):
        jaxrel.build_model(blocks={"a": {"failure": 1} | block}, throughput=throughput)


def test_a_capacity_without_a_throughput_is_noticed():
    with pytest.warns(Notice, match="counts only in a throughput"):
        jaxrel.build_model(blocks={"a": {"failure": 1, "capacity": 0.5}})
