"""Values with units, wherever a value can stand."""

import numpy as np
import pytest

import jaxrel
from jaxrel.formats.tables.points import read_points
from tests.support.models import assert_close, from_text

pytestmark = pytest.mark.usefixtures("quick_compile")


def default_of(text, **sections):
    return jaxrel.build_model(
        parameters={"x": text}, up=["a"], transitions=[], **sections
    ).defaults["x"]


def unit(parameters=None, **keys):
    return jaxrel.build_model(parameters=parameters, components={"groups": {"unit": keys}})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(("4000 FIT", 4e-6), ("4000fit", 4e-6), ("3 FPMH", 3e-6), ("2 Hz", 7200)),
        *(("8 h", 8), ("8h", 8), ("90 s", 0.025), ("30 min", 0.5), ("2 days", 48), ("1 week", 168)),
        *(("6 months", 4380), ("0.5 Years", 4380), ("1 h + 30 min", 1.5), ("2 * 3 d", 144)),
        *(("0.2 / year", 0.2 / 8760), ("0.2/yr", 0.2 / 8760), ("0.2 per year", 0.2 / 8760)),
        *(("1e-6/h", 1e-6), ("2 1/d", 1 / 12), ("2 d^-1", 1 / 12), ("2 d⁻¹", 1 / 12)),
        *(("1 / 8 h", 0.125), ("1 / (30 min)", 2), ("5 failures per million hours", 5e-6)),
        *(("5 per 10^6 h", 5e-6), ("2 %", 0.02), ("5 ppm", 5e-6), ("2 % / year", 0.02 / 8760)),
        *(("-2 d", -48), ("min(1 d, 30 h)", 24)),
    ],
)
def test_spellings(text, value):
    assert default_of(text) == value
    if "%" not in text and "ppm" not in text:
        in_days = default_of(text, time_unit="days")
        assert value in (pytest.approx(in_days * 24), pytest.approx(in_days / 24))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4000 FITT", "Did you mean 'FIT'"),
        ("8 m", "unknown unit 'm'"),
        ("4,000 FIT", "no separators"),
        ("4 000 FIT", "no separators"),
        ("8 h^2", "a power beside a unit"),
        ("2^3 h", "a power beside a unit"),
        ("8 h + 4000 FIT", "a time and a rate cannot be added"),
        ({"default": "8 h", "unit": "1/h"}, "is a time, but x is in '1/h'"),
        ({"default": "8 h", "max": "1 FIT"}, "is a rate, but a time belongs"),
        ({"default": "8 h", "max": "1 min"}, "above its maximum"),
    ],
)
def test_doubtful_values_are_refused(text, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        default_of(text)


def test_a_time_unit_that_is_no_time():
    assert default_of("2 %", time_unit="cycles") == 0.02
    with pytest.raises(jaxrel.JaxrelError, match="time_unit, 'cycles'"):
        default_of("8 h", time_unit="cycles")


@pytest.mark.parametrize(
    "keys",
    [
        {"failure": "8 h"},
        {"failure": "2 * time"},
        {"failure": "share * time"},
        {"failure": "1 / rate"},
        {"mttf": "rate"},
        {"failure": 1, "mttr": "4000 FIT"},
        {"failure": 1, "coverage": "time"},
        {"hidden_failure": 1, "test_interval": "1 / year"},
        {"failure": 1, "count": "2 h"},
    ],
)
def test_a_rate_is_no_time(keys):
    with pytest.raises(jaxrel.JaxrelError, match="belongs here"):
        unit({"time": "8 h", "rate": "4000 FIT", "share": 0.5}, **keys)


def test_plain_factors_may_have_any_dimension():
    model = unit({"a": 1e-3, "time": "8 h", "afr": "2 %"}, failure="2 * a * a * time + afr / 8760")
    assert_close(jaxrel.sweep(model, "mttf").mttf, 1 / (16e-6 + 0.02 / 8760))


def test_a_name_of_the_model_comes_before_a_unit():
    model = jaxrel.build_model(
        parameters={"h": 4}, let={"year": 10}, blocks={"a": {"failure": "1 / h + 1 / year"}}
    )
    assert model.time_unit == ""
    assert_close(jaxrel.sweep(model, "mttf").mttf, 1 / 0.35)
    with pytest.raises(jaxrel.JaxrelError, match="unknown name 'd'"):
        unit({"lam": 1}, failure="lam / d")


@pytest.mark.parametrize("section", ["blocks", "components"])
@pytest.mark.parametrize(("time_unit", "hours"), [(None, 1), ("year", 8760)])
def test_mean_times_and_downtime(section, time_unit, hours):
    parts = {"a": {"mttf": "life", "mttr": "8 h"}, "b": {"failure": "4000 FIT", "mttr": "90 min"}}
    model = jaxrel.build_model(
        time_unit=time_unit,
        parameters={"life": "2 years"},
        **{section: parts if section == "blocks" else {"groups": parts}},
    )
    cube = jaxrel.sweep(model, ["mttf", "downtime_per_year"], wrt="life")
    other = 1 / (1 + 4e-6 * 1.5)
    assert_close(cube.mttf * hours, 1 / (1 / 17520 + 4e-6))
    assert_close(cube.downtime_per_year, 525600 * (1 - 17520 / 17528 * other))
    assert_close(cube.d_downtime_per_year, [-525600 * other * 8 / 17528**2 * hours], 1e-10)
    assert (cube.mttf.units, cube.downtime_per_year.units) == (time_unit or "h", "min")


def test_units_in_every_part_of_a_study(x64):
    model = unit({"lam": "1000 FIT", "mttr": "8 h"}, failure="lam", mttr="mttr")
    rates = ["1000 FIT", "1 / year"]
    for design in (
        {"grid": {"lam": rates}},
        {"grid": {"lam": {"geomspace": [*rates, 2]}}},
        {"points": {"lam": np.array(rates)}},
        {"one_at_a_time": {"lam": rates}},
        {"scenarios": {x[:4]: {"lam": x} for x in rates}},
    ):
        cube = jaxrel.sweep(model, "unreliability", times=["6 months"], **design)
        assert_close(cube.unreliability[:, 0], -np.expm1([-0.00438, -0.5]))
        assert (cube.lam.units, cube.time.units) == ("1/h", "h")
    law = {"law": "uniform", "low": "1 d", "high": "2 d"}
    drawn = jaxrel.sweep(model, "mttf", sample={"n": 64, "distributions": {"mttr": law}})
    assert float(drawn.mttr.mean()) == pytest.approx(36, rel=0.01)
    at_once = jaxrel.measure(model, "unreliability", times="1 year")({"lam": "1 / year"})
    assert_close(at_once, -np.expm1(-1))
    assert jaxrel.load_model(model, params={"mttr": "1 d"}).defaults["mttr"] == 24


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"params": {"time": "4000 FIT"}}, "time is a time, but '4000 FIT' is a rate"),
        ({"params": {"time": "2 %"}}, "is a plain number"),
        ({"grid": {"plain": ["8 h"]}}, "plain is a rate, but '8 h' is a time"),
        ({"params": {"labelled": "1 year"}}, "converted twice"),
        ({"times": ["1 / year"]}, "times must be a time"),
        (
            {
                "sample": {
                    "n": 2,
                    "distributions": {"time": {"law": "lognormal", "mu": "8 h", "sigma": 1}},
                }
            },
            "mu of time must be a plain number",
        ),
    ],
)
def test_a_study_cannot_mix_them_up(study, message):
    parameters = {"time": "8 h", "plain": 1, "labelled": {"default": 1, "unit": "years"}}
    model = unit(parameters, failure="2 * plain", mttr="time + labelled * 8760")
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep(model, "mttf", **study)


def test_a_forgotten_unit_is_pointed_out():
    with pytest.warns(UserWarning, match="lam = 5000 has no unit"):
        jaxrel.sweep(unit({"lam": "4000 FIT"}, failure="lam"), "mttf", params={"lam": 5000})


def test_blocks_in_another_time_unit():
    def plant(**params):
        block = {"model": "k_out_of_n", "constants": {"n": 1, "k": 1}, "params": params}
        inline = {"model": {"components": {"groups": {"b": {"mttf": "6 months"}}}}}
        return jaxrel.build_model(time_unit="year", blocks={"a": block, "b": inline})

    assert_close(jaxrel.sweep(plant(**{"lambda": "1 / year"}, mu="1 / d"), "mttf").mttf, 1 / 3)
    with pytest.raises(jaxrel.JaxrelError, match=r"time_unit h\. Give mu under params"):
        plant(**{"lambda": "1 / year"})
    with pytest.raises(jaxrel.JaxrelError, match="a rate belongs"):
        plant(**{"lambda": "1 year"}, mu=1)


@pytest.mark.parametrize(
    ("heading", "cells", "rate"),
    [
        *((f"rate{x}", "4000", 4e-6) for x in (" (FIT)", "_FIT", " [per 10^9 h]")),
        ("Rate [1/year]", "2", 2 / 8760),
        ("rate per day", "2", 1 / 12),
        ("rate/min", "2", 120),
        ("rate", "4000 FIT", 4e-6),
        ("rate", "0.2 / year", 0.2 / 8760),
        ("rate", "0.2/h", 0.2),
        ("rate (FIT)", "0.2 / year", 0.2 / 8760),
        ("rate (FIT)", "1 / (8 h)", 0.125),
        ("rate,unit", "4000,FIT", 4e-6),
    ],
)
def test_transition_lists(heading, cells, rate):
    model = from_text(f"from,to,{heading}\nok,failed,{cells}\n", ".csv", up=["ok"])
    assert_close(
        model.chain.transitions.factor * model.chain.atom_values()[model.chain.transitions.atom],
        [rate],
    )
    assert model.time_unit == "h"


def test_names_in_a_transition_list():
    in_fit = from_text("from,to,rate (FIT)\nok,failed,2 * lam\n", ".csv", up=["ok"])
    assert_close(jaxrel.sweep(in_fit, "mttf", params={"lam": 1000}).mttf, 5e5)
    with pytest.raises(jaxrel.JaxrelError, match="converted twice"):
        jaxrel.sweep(in_fit, "mttf", params={"lam": "1000 FIT"})
    named_like_units = from_text("from,to,rate\nok,failed,1/h + 1/d\n", ".csv", up=["ok"])
    assert_close(jaxrel.sweep(named_like_units, "mttf", params={"h": 4, "d": 4}).mttf, 2)


def test_points(folder):
    parameters = {"lam": "1 FIT", "time": "8 h", "old": {"default": 1, "unit": "FIT"}}
    (folder / "p.csv").write_text("lam (FIT);time;old (FIT)\n4000;1,5 d;7\n1 / year;3;8\n")
    found = read_points(folder / "p.csv", unit(parameters, failure="lam", mttr="time"))
    assert_close(list(found.values()), [[4e-6, 1 / 8760], [36, 3], [7, 8]])


def test_on_the_command_line(cli):
    study = ["model=duplex", "measures=[unreliability]", "times=[1 year,30 d]", "params.mu=1/8 h"]
    assert cli("run", *study, "grid.lambda=[4000 FIT,0.2 / year]", "out=a.nc")[0] == 0
    cube = jaxrel.open_cube("a.nc")
    assert (cube.time.values.tolist(), cube["lambda"][0]) == ([8760, 720], 4e-6)
    assert "is up to date" in cli("run", "a.nc", "out=a.nc")[1]
    assert cli("export", "a.nc", "-s", "time=1 year", "lambda=4000 FIT")[1].endswith("(1 rows)\n")
    assert "at time 8760" in cli("importance", "water_plant", "--time", "1 year")[1]
