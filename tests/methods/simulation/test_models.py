"""Simulated values against closed forms, for each kind of model."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel
from tests.support.simulated import assert_near, downtime_of_paired_plant, paired_plant

slow = pytest.mark.slow


def simulated(measures, histories=10_000, study=None, **sections):
    model = jaxrel.build_model(**sections)
    return jaxrel.sweep(model, measures, simulate={"histories": histories}, **(study or {}))


UNIT = {
    "parameters": {"lam": 0.2, "mu": 0.5, "price": 3},
    "up": ["working"],
    "down": ["failed"],
    "transitions": [("working", "failed", "lam"), ("failed", "working", "mu", "fix")],
    "rewards": {"cost": [{"per": "fix", "amount": "price"}]},
}


def test_one_unit_has_its_closed_forms():
    names = ["mttf", "ttf_std", "mdt", "steady_cost", "unavailability", "reliability"]
    names += [{"own": "mttf * steady_unavailability * price"}]
    cube = simulated(names, study={"times": [3, 1], "wrt": "all"}, **UNIT)
    times = np.array([3, 1])
    assert_near(cube, "mttf", 5, 0.011)
    assert_near(cube, "ttf_std", 5)
    assert_near(cube, "mdt", 2)
    assert_near(cube, "unavailability", 2 / 7 * -np.expm1(-0.7 * times))
    assert_near(cube, "reliability", np.exp(-0.2 * times))
    assert_near(cube, "own", 3 / 0.7)
    assert_near(cube, "d_steady_cost", [3 * (5 / 7) ** 2, 3 * (2 / 7) ** 2, 1 / 7], 0.15)
    assert_near(cube, "d_own", [-3 / 0.49, -3 / 0.49, 1 / 0.7], 0.15)
    assert cube.se_mttf.item() == pytest.approx(5 / 100, rel=0.12)
    assert cube.histories.item() == 10_000


def test_a_plant_with_queues_agrees_with_a_plain_loop():
    rng = np.random.default_rng(0)
    shares = [downtime_of_paired_plant(rng, 20, 1, 30_000) for _ in range(300)]
    study = {"times": [30_000], "constants": {"crews": 1}}
    cube = simulated("interval_unavailability", 3000, study, **paired_plant(20))
    error = math.hypot(stats.sem(shares), cube.se_interval_unavailability.item())
    assert (
        abs(cube.interval_unavailability.item() - np.mean(shares)) < 4 * error < np.mean(shares) / 4
    )


@slow
def test_the_plant_of_forty_units():
    """Loops by hand in Numba give 0.01006, to about 3e-5."""
    cube = simulated("interval_unavailability", 4000, {"times": [175_200]}, **paired_plant())
    assert cube.interval_unavailability.item() == pytest.approx(0.01006, abs=1.8e-4)


def test_a_fitter_who_finishes_each_job():
    groups = {
        "controller": {"mttf": 2000, "mttr": 4, "crew": "fitter"},
        "pump": {"count": 2, "mttf": 3000, "mttr": 120, "crew": "fitter"},
    }
    crews = {"fitter": {"count": 1, "order": "first_come"}}
    components = {"groups": groups, "crews": crews, "structure": "controller"}
    cube = simulated("steady_unavailability", components=components)
    assert_near(cube, "steady_unavailability", 6.48357768737e-3, 0.03)


LAWS = {
    "weibull": ({"shape": "a", "scale": "b"}, lambda a, b: stats.weibull_min(a, scale=b)),
    "gamma": ({"shape": "a", "scale": "b"}, lambda a, b: stats.gamma(a, scale=b)),
    "lognormal": ({"mu": "log(b)", "sigma": "a / 3"}, lambda a, b: stats.lognorm(a / 3, scale=b)),
    "normal": ({"mu": "a", "sigma": "b"}, lambda a, b: stats.truncnorm(-a / b, np.inf, a, b)),
    "uniform": ({"low": "a / 2", "high": "b"}, lambda a, b: stats.uniform(a / 2, b - a / 2)),
    "erlang": ({"stages": 3, "mean": "a * b"}, lambda a, b: stats.gamma(3, scale=a * b / 3)),
}


@slow
@pytest.mark.parametrize("kind", LAWS)
def test_each_law_and_its_derivatives(kind):
    arguments, law = LAWS[kind]
    sections = {
        "parameters": {"a": 1.7, "b": 2.0},
        "blocks": {"x": {"life": {"law": kind} | arguments}},
    }
    cube = simulated(
        ["mttf", "unreliability", "hazard"], 200_000, {"times": 1.5, "wrt": "all"}, **sections
    )
    for name, value in (
        ("mttf", lambda x: x.mean()),
        ("unreliability", lambda x: x.cdf(1.5)),
    ):
        at, steps = np.array([1.7, 2]), 1e-6 * np.eye(2)
        slopes = [(value(law(*(at + x))) - value(law(*(at - x)))) / 2e-6 for x in steps]
        assert_near(cube, name, value(law(1.7, 2)), 0.01)
        assert_near(cube, f"d_{name}", np.array(slopes), 0.15)
    assert cube.hazard.item() == pytest.approx(law(1.7, 2).pdf(1.5) / law(1.7, 2).sf(1.5), rel=1e-9)


OVERLAPPING = {
    "up": ["both", "left", "right"],
    "down": ["none"],
    "transitions": [
        {"from": source, "to": target, "event": event}
        for source, target, event in (
            ("both", "left", "b"),
            ("both", "right", "a"),
            ("left", "none", "a"),
            ("right", "none", "b"),
        )
    ],
    "durations": {
        "a": {"law": "weibull", "shape": 2, "scale": 1},
        "b": {"law": "lognormal", "mu": 0, "sigma": 0.5},
    },
}


def test_clocks_that_overlap():
    def both_ended(t):
        return -math.expm1(-t * t) * special.ndtr(math.log(t) / 0.5)

    cube = simulated(["mttf", "unreliability"], study={"times": 1.0}, **OVERLAPPING)
    assert_near(cube, "unreliability", both_ended(1.0))
    assert_near(cube, "mttf", integrate.quad(lambda t: 1 - both_ended(t), 1e-9, 50)[0])


@pytest.mark.parametrize("sections", [OVERLAPPING, paired_plant(4, 1)], ids=["chain", "groups"])
def test_without_the_key_it_is_refused_by_name(sections):
    model = jaxrel.build_model(**sections)
    with pytest.raises(jaxrel.JaxrelError, match="simulate: "):
        jaxrel.sweep(model, "mttf")
    with pytest.raises(jaxrel.JaxrelError, match="simulate: "):
        jaxrel.sweep(jaxrel.build_model(blocks={"x": {"model": sections}}), "steady_availability")


@slow
def test_a_general_law_through_phases():
    """The unit keeps its age, and takes the hazard that each phase gives that age."""
    life = {"law": "weibull", "shape": 2, "scale": "c"}
    phases = [
        {"name": "calm", "duration": "first"},
        {"name": "jolt", "duration": 0},
        {"name": "storm", "duration": 1, "params": {"c": "c / 2"}},
    ]
    sections = {"up": ["new"], "down": ["worn"], "parameters": {"c": 4, "first": 2}}
    sections |= {"transitions": [{"from": "new", "to": "worn", "event": "wear"}], "phases": phases}
    names = ["phase_unreliability", "mission_unreliability"]
    cube = simulated(names, 100_000, {"wrt": "all"}, durations={"wear": life}, **sections)
    early, whole = 4 / 16, 4 / 16 + 5 / 4
    kept = cube.isel(phase=[0, 2])
    assert_near(
        kept, "phase_unreliability", [-math.expm1(-early), math.exp(-early) - math.exp(-whole)]
    )
    assert_near(
        cube, "d_mission_unreliability", math.exp(-whole) * np.array([-2 * whole / 4, 0.75])
    )
    assert '"first": "paired differences"' in cube.attrs["derivative_methods"]


@slow
def test_rates_and_rewards_in_the_time():
    sections = {"parameters": {"k": 2.5}, "up": ["new"], "down": ["worn"]}
    sections |= {"transitions": [("new", "worn", "k * t^(k - 1)")]}
    sections |= {"rewards": {"pay": [{"in": "up", "rate": "t^2"}]}}
    cube = simulated(["mttf", "cumulative_pay"], 100_000, {"times": 1.2, "wrt": "k"}, **sections)
    assert_near(cube, "mttf", math.gamma(1.4), 2e-3)
    assert_near(cube, "d_mttf", -math.gamma(1.4) * special.digamma(1.4) / 6.25, 0.3)
    paid = integrate.quad(lambda t: t * t * math.exp(-(t**2.5)), 0, 1.2)[0]
    assert_near(cube, "cumulative_pay", paid, 4e-3)


@slow
def test_a_block_with_no_exact_method_among_others():
    """Two units with fixed repairs and one crew are the queue M/D/1 with two customers."""
    unit = {"failure": "lam", "repair": {"law": "deterministic", "value": 1}, "crew": "one"}
    inner = {"groups": {"a": unit, "b": unit}, "crews": {"one": {"order": "first_come"}}}
    pair = {"parameters": {"lam": 1}, "components": inner | {"structure": "parallel"}}
    pair["rewards"] = {"jobs": [{"per": ["a_repair", "b_repair"], "amount": 1}]}
    blocks = {
        "pair": {"model": pair, "params": {"lam": 0.5}, "copies": 2},
        "fuse": {"probability": 0.1},
    }
    cube = simulated(["steady_availability", "steady_jobs"], blocks=blocks)
    cycle = 1 + math.exp(-0.5)  # from one repair's start to the next
    down = (1 - 2 * -math.expm1(-0.5)) / cycle
    assert_near(cube, "steady_availability", 0.9 * (1 - down) ** 2, 0.01)
    assert_near(cube, "steady_jobs", 2 / cycle, 0.01)


@slow
def test_ages_stand_still_while_the_system_is_down():
    """Barlow and Proschan's series system: each unit is down for its repairs over its lives."""
    groups = {
        "a": {"life": {"law": "weibull", "mean": 10, "cv": 0.4}, "mttr": 1},
        "b": {"life": {"law": "gamma", "mean": 4, "cv": 0.5}, "mttr": 2},
    }
    cube = simulated(
        "steady_availability", 2000, components={"groups": groups, "fail_while_down": False}
    )
    assert_near(cube, "steady_availability", 1 / (1 + 0.1 + 0.5), 0.005)


@slow
def test_every_rule_of_a_group_agrees_with_its_chain():
    """The chain counts units and the simulation follows each, by rules that are written apart."""
    groups = {
        "pump": {"count": 4, "needed": 2, "spares": "warm", "standby_failure": 0.05, "switch": "c"},
        "disk": {"count": 3, "needed": 2, "coverage": "c", "recovery": 2, "rebuild_success": 0.8},
        "fan": {"count": 2, "common_cause": 0.2, "priority": 0},
    }
    groups = {x: y | {"failure": "lam", "repair": 1, "crew": "all"} for x, y in groups.items()}
    model = jaxrel.build_model(
        parameters={"lam": 0.15, "c": 0.8},
        components={"groups": groups, "crews": {"all": 2}, "structure": "k_of_n(2)"},
        rewards={"calls": [{"per": ["disk_repair", "pump_failure"], "amount": 1}]},
        phases=[
            {"name": "day", "duration": 3},
            {"name": "night", "duration": 2, "needed": {"pump": 1}},
        ],
        repeat_phases=True,
    )
    names, study = (
        ["unavailability", "cumulative_calls", "expected_failures"],
        {"times": 12, "wrt": "all"},
    )
    exact = jaxrel.sweep(model, names, **study)
    cube = jaxrel.sweep(model, names, **study, simulate={"histories": 15_000})
    for name in names:
        assert_near(cube, name, exact[name].values, 0.06)
        assert_near(cube.sel(wrt="lam"), f"d_{name}", exact[f"d_{name}"].sel(wrt="lam").values)
    assert_near(cube, "d_expected_failures", exact.d_expected_failures.values, 0.3)


def test_a_very_short_fixed_duration_counts():
    """It is 1e-11 of the time that has passed. Each cycle is one life and one repair."""
    unit = {"life": {"law": "deterministic", "value": 1}}
    unit["repair"] = {"law": "deterministic", "value": 1e-9}
    model = jaxrel.build_model(blocks={"x": unit})
    names = ["interval_unavailability", "expected_failures"]
    cube = jaxrel.sweep(model, names, times=100.5, simulate={"histories": 10})
    assert cube.expected_failures.item() == pytest.approx(100)
    assert cube.interval_unavailability.item() == pytest.approx(1e-7 / 100.5, rel=1e-4, abs=0)


def test_a_mission_that_no_history_survives_has_a_bound():
    """The histories fail in different phases, so only their total is the same."""
    phases = [{"name": "short", "duration": 1}, {"name": "long", "duration": 19}]
    model = jaxrel.build_model(blocks={"x": {"failure": 1}}, phases=phases)
    with pytest.warns(UserWarning, match="none survived"):
        cube = jaxrel.sweep(model, "mission_reliability", simulate={"histories": 1000})
    assert cube.mission_reliability.item() == pytest.approx(0, abs=1e-15)
    assert cube.se_mission_reliability.item() == pytest.approx(3 / 1000)
