"""Open-PSA fault trees. Set JAXREL_ARALIA to the folder of that data set to test its trees."""

import csv
import gzip
import itertools
import math
import os
import re
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, stats

import jaxrel
from jaxrel.solvers.logic import diagrams
from tests.support.models import assert_close, from_text

pytestmark = pytest.mark.usefixtures("quick_compile")

ARALIA = Path(os.environ.get("JAXREL_ARALIA", Path(__file__).parents[3] / "shared" / "aralia"))
TIME = "<system-mission-time/>"
CHANCES = {"a": 0.1, "b-1": 0.2, "c": 0.7}


def tag(name, *children, **attributes):
    parts = (x if isinstance(x, str) else f'<float value="{x}"/>' for x in children)
    stated = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{stated}>{''.join(parts)}</{name}>"


def named(kind, name, *children, **attributes):
    return tag(kind, *children, **attributes).replace(f"<{kind}", f'<{kind} name="{name}"', 1)


def events(*names):
    return [named("basic-event", name) for name in names]


def tree(formula, *definitions, **options):
    inside = "\n".join([named("define-gate", "top", formula), *definitions])
    return from_text(tag("opsa-mef", named("define-fault-tree", "tree", inside)), ".xml", **options)


def event(expression, *definitions, **options):
    return tree(*events("e"), named("define-basic-event", "e", expression), *definitions, **options)


def chance(model, times=None, **options):
    return next(iter(jaxrel.sweep(model, times=times, **options).values())).values


@pytest.mark.parametrize(
    ("connective", "attributes", "count", "holds"),
    [
        ("and", {}, 3, all),
        ("or", {}, 3, any),
        ("nand", {}, 3, lambda x: not all(x)),
        ("nor", {}, 3, lambda x: not any(x)),
        ("not", {}, 1, lambda x: not x[0]),
        ("xor", {}, 3, lambda x: sum(x) % 2),
        ("iff", {}, 2, lambda x: x[0] == x[1]),
        ("imply", {}, 2, lambda x: x[1] or not x[0]),
        ("atleast", {"min": 2}, 3, lambda x: sum(x) >= 2),
        ("cardinality", {"min": 1, "max": 2}, 3, lambda x: 1 <= sum(x) <= 2),
    ],
)
def test_connectives(connective, attributes, count, holds):
    used = dict(list(CHANCES.items())[:count])
    definitions = (named("define-basic-event", *x) for x in used.items())
    model = tree(tag(connective, *events(*used), **attributes), *definitions)
    states = filter(holds, itertools.product((False, True), repeat=count))
    exact = sum(
        math.prod(q if x else 1 - q for x, q in zip(state, used.values())) for state in states
    )
    assert model.defaults == used
    assert_close(chance(model), exact)


def test_a_house_event_is_a_constant():
    house = named("define-house-event", "on", tag("constant", value="true"))
    model = tree(
        tag("and", named("house-event", "on"), *events("a")),
        house,
        named("define-basic-event", "a", 0.1),
    )
    assert_close(chance(model, constants={"on": [0, 1]}), [0, 0.1])


def test_expressions():
    x = named("parameter", "x")
    cases = [
        tag("case", tag("eq", x, 1), 0.5),
        tag("case", tag("and", tag("geq", x, 2), tag("lt", x, 4)), 0.25),
    ]
    rest = tag(
        "div",
        tag("mean", tag("mod", x, 4), tag("asin", 1), tag("pow", 2, tag("neg", x))),
        tag("pi"),
        2,
    )
    model = event(tag("switch", *cases, rest), named("define-parameter", "x", 1))
    exact = [0.5, 0.25, (1 + math.pi / 2 + 1 / 32) / 3 / math.pi / 2]
    assert_close(chance(model, grid={"x": [1, 2, 5]}), exact)
    small = event(tag("sub", 1.0, tag("exp", tag("mul", -1e-30, TIME))))
    assert_close(chance(small, 2), [2e-30])
    with pytest.raises(jaxrel.JaxrelError, match="no known limit"):
        jaxrel.sweep(small, "steady_unavailability")


def glm(t):
    return 0.01 / 0.51 + (0.2 - 0.01 / 0.51) * np.exp(-0.51 * t)


@pytest.mark.parametrize(
    ("law", "numbers", "exact"),
    [
        ("exponential", [1e-3], stats.expon(scale=1000).cdf),
        ("Weibull", [100, 2.5, 4], stats.weibull_min(2.5, 4, 100).cdf),
        ("GLM", [0.2, 0.01, 0.5], glm),
        (
            "periodic-test",
            [1e-3, 10, 4],
            lambda t: -np.expm1(-1e-3 * np.where(t <= 4, t, (t - 4) % 10)),
        ),
    ],
)
def test_built_ins(law, numbers, exact):
    times = np.array([0, 3, 37.0])
    assert_close(chance(event(tag(law, *numbers, TIME)), times), exact(times))
    halved = event(tag("mul", 0.5, tag(law, *numbers, TIME)))
    mean = mp.quad(lambda t: float(exact(float(t))), [0, 4, 14, 24, 34, 37]) / 74
    assert_close(
        jaxrel.sweep(halved, "interval_unavailability", times=37).interval_unavailability,
        [mean],
        1e-9,
    )
    assert_close(chance(event(tag(law, *numbers, 37))), exact(37.0))


@pytest.mark.parametrize("repair", [0.3, 0.02, 1e-3])
def test_the_whole_periodic_test(repair):
    rate, test_rate, shock, finds, botches = 0.02, 0.05, 0.01, 0.9, 0.03

    def flow(failure, span):
        rates = np.zeros((5, 5))  # up, failed, in repair; up and failed after a repair
        rates[0, 1], rates[3, 4], rates[2, 3:] = (
            failure,
            rate,
            repair * np.array([1 - botches, botches]),
        )
        return linalg.expm(span * (rates - np.diag(rates.sum(axis=1))))

    def exact(time):
        state, left = flow(rate, 4)[0], time - 4
        while True:
            state[:2] += np.array([-shock, shock]) * state[0]
            state = state @ flow(test_rate, min(left, 2))
            if left <= 2:
                return 1 - state[3]
            state[1:3] += np.array([-finds, finds]) * state[1]
            state = state @ flow(rate, min(left, 10) - 2)
            state, left = np.r_[state[:2] + state[3:], state[2], 0, 0], left - 10
            if left <= 0:
                return 1 - state[0]

    model = event(
        tag("periodic-test", rate, test_rate, repair, 10, 4, shock, 2, 0, finds, botches, TIME)
    )
    times = [5, 9, 55, 54, 1003]
    assert_close(chance(model, times), [exact(t) for t in times], 1e-11)


def test_periodic_tests_are_averaged_in_the_long_run():
    laws = (
        named("define-basic-event", x, tag("periodic-test", 1e-6, 8760, t, TIME))
        for x, t in (("a", 8760), ("b", 4380))
    )
    cube = jaxrel.sweep(
        tree(tag("and", *events("a", "b")), *laws), ["steady_unavailability", "failure_frequency"]
    )
    one = 1 + math.expm1(-0.00876) / 0.00876
    assert_close(cube.steady_unavailability, 1.59032446216e-5, 1e-10)
    assert_close(cube.failure_frequency, 2e-6 * (one - 1.59032446216e-5), 1e-9)


@pytest.mark.parametrize(
    ("kind", "factors", "shares"),
    [
        ("beta-factor", [0.2], [0.8, 0, 0.2]),
        ("MGL", [0.2, 0.3], [0.8, 0.2 * 0.7 / 2, 0.06]),
        ("alpha-factor", [0.9, 0.07, 0.03], np.array([0.9, 0.07, 0.09]) / 1.13),
        ("phi-factor", [0.9, 0.07, 0.03], [0.9, 0.07, 0.03]),
    ],
)
def test_common_cause_models(kind, factors, shares):
    parts = (
        tag("members", *events(*"abc")),
        tag("distribution", 0.1),
        tag("factors", *(tag("factor", x) for x in factors)),
    )
    model = tree(
        tag("atleast", *events(*"abc"), min=2), named("define-CCF-group", "g", *parts, model=kind)
    )
    one, two, three = 0.1 * np.array(shares)
    assert_close(chance(model), 1 - (1 - three) * (1 - two) ** 3 * stats.binom.cdf(1, 3, one))


@pytest.mark.parametrize(
    ("deviate", "law"),
    [
        (
            tag("lognormal-deviate", 1e-3, 3, 0.95),
            stats.lognorm(0.6679088465180, scale=1e-3 * math.exp(-(0.6679088465180**2) / 2)),
        ),
        (tag("uniform-deviate", 0.1, 0.3), stats.uniform(0.1, 0.2)),
        (tag("normal-deviate", 0.3, 0.01), stats.norm(0.3, 0.01)),
        (tag("gamma-deviate", 2, 0.01), stats.gamma(2, scale=0.01)),
        (tag("beta-deviate", 2, 30), stats.beta(2, 30)),
    ],
    ids=["lognormal", "uniform", "normal", "gamma", "beta"],
)
def test_deviates_are_the_studys_laws(deviate, law):
    model = event(deviate)
    assert_close(chance(model), law.mean(), 1e-9)
    drawn = chance(model, sample={"n": 4096})
    assert_close(np.quantile(drawn, [0.05, 0.5, 0.95]), law.ppf([0.05, 0.5, 0.95]), 0.01)


def test_several_files_private_names_and_a_chosen_top(cli, folder):
    def train(name, q):
        inside = (
            named("define-gate", "lost", *events("pump")),
            named("define-basic-event", "pump", q),
        )
        return named("define-component", name, *inside, role="private")

    both = tag(
        "and", named("gate", "a.lost"), named("gate", "plant.b.lost"), named("event", "grid")
    )
    gates = named("define-gate", "both", both), named("define-gate", "other", *events("grid"))
    (folder / "tree.xml").write_text(
        tag(
            "opsa-mef",
            named("define-fault-tree", "plant", *gates, train("a", 0.1), train("b", 0.2)),
        )
    )
    data = tag(
        "opsa-mef",
        tag("model-data", named("define-basic-event", "grid", tag("label", "Netz für A"), 0.5)),
    )
    (folder / "data.xml").write_text(
        f'<?xml version="1.0" encoding="ISO-8859-1"?>{data}', encoding="latin-1"
    )
    with pytest.raises(jaxrel.JaxrelError, match="several top gates: both, other"):
        jaxrel.load_model(["tree.xml", "data.xml"])
    assert "Netz für A" in cli("check", "tree.xml", "data.xml", "top=both")[1]
    assert cli("run", "model=[tree.xml,data.xml]", "top=both", "out=a.nc")[0] == 0
    for path in folder.glob("*.xml"):
        path.unlink()
    assert cli("run", "a.nc", "params.grid=1", "out=b.nc")[0] == 0
    assert_close(jaxrel.open_cube("b.nc").steady_unavailability, 0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<opsa-mef>\n<define-event-tree name="x"/></opsa-mef>',
            ":2: an event tree has one <initial-state>",
        ),
        ('<!DOCTYPE a [\n<!ENTITY x SYSTEM "other.xml">]><opsa-mef/>', ":2: the XML entity 'x'"),
        ("<opsa-mef>\n\n<a></opsa-mef>", ":3: not valid XML"),
        ("<html/>", "root <opsa-mef>"),
        ("<opsa-mef/>", "defines no gate"),
    ],
)
def test_what_is_no_fault_tree_is_refused(text, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        from_text(text, ".xml")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([tag("histogram", 0)], ":2: <histogram> is not supported"),
        ([1.5], "above its maximum"),
        ([tag("add", 1, 1)], "the probability of e is 2"),
        (['<float value="0,1"/>'], "not a finite number"),
        ([tag("exponential", -1, TIME)], "outside its range"),
        ([tag("exponential", 1)], "takes 2 element"),
        ([named("parameter", "p")], "unknown parameter 'p'"),
        (
            [named("parameter", "p"), named("define-parameter", "p", named("parameter", "p"))],
            "by itself",
        ),
        ([named("parameter", "p"), named("define-parameter", "p", 0.1, unit="fit")], "unit 'fit'"),
        ([0.1, named("define-house-event", "e")], ":3: 'e' is defined twice"),
        ([0.1, named("define-gate", "g", named("gate", "g"))], "circular gates"),
    ],
)
def test_mistakes_are_named(parts, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        event(*parts)


def test_a_deep_tree_needs_no_recursion():
    gates = [
        named("define-gate", f"g{k}", tag("or", named("gate", f"g{k + 1}"), *events(f"e{k}")))
        for k in range(1200)
    ]
    leaves = [named("define-basic-event", f"e{k}", 1e-9) for k in range(1201)]
    model = tree(
        named("gate", "g0"), *gates, named("define-gate", "g1200", *events("e1200")), *leaves
    )
    assert_close(chance(model), -math.expm1(1201 * math.log1p(-1e-9)))


def test_a_diagram_past_the_budget_is_refused(monkeypatch):
    monkeypatch.setattr(diagrams, "_ROUNDS", ((256, 2),))
    names = [f"e{k}" for k in range(60)]
    model = tree(
        tag("atleast", *events(*names), min=30),
        *(named("define-basic-event", x, 0.5) for x in names),
    )
    with pytest.raises(jaxrel.JaxrelError, match="60 entangled events needs more than"):
        jaxrel.sweep(model)


def aralia_rows():
    if not (ARALIA / "references.csv").exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason="no Aralia folder"))]
    with (ARALIA / "references.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["probability_source"] == "computed"]
    return [pytest.param(row, id=row["tree"], marks=pytest.mark.slow) for row in rows]


@pytest.mark.parametrize("row", aralia_rows())
def test_aralia(row):
    path = ARALIA / f"{row['tree']}.xml"
    assert_close(chance(path), float(row["probability"]), 1e-10)
    if "<not>" not in path.read_text():
        assert jaxrel.cut_sets(path, most=1).count == int(row["minimal_cut_sets"])


def yearly(name, value):
    return named("define-parameter", name, value, unit="years-1")


def test_a_label_in_years_converts_nothing():
    ageing = named("define-basic-event", "b", tag("exponential", 1e-4, TIME))
    initiator = named("define-basic-event", "a", named("parameter", "f")), yearly("f", 0.01)
    both = tree(tag("and", *events("a", "b")), ageing, *initiator)
    assert_close(chance(both, ["24 h"]), [-0.01 * math.expm1(-24e-4)])
    for rate in (tag("div", named("parameter", "f"), 8760), named("parameter", "f")):
        model = event(tag("exponential", rate, TIME), yearly("f", 0.1))
        assert_close(chance(model, ["1 year"]), [-math.expm1(-0.1)])
    in_years = named("define-basic-event", "a", tag("exponential", named("parameter", "f"), TIME))
    with pytest.raises(jaxrel.JaxrelError, match="a is in years, and b in hours"):
        tree(tag("and", *events("a", "b")), ageing, in_years, yearly("f", 0.1))


def test_each_side_of_a_periodic_test_has_its_digits():
    cube = jaxrel.sweep(
        event(tag("periodic-test", 5e-3, 8760, 8760, TIME)), "availability", times=8000
    )
    assert_close(cube.availability, [math.exp(-40)])
    assert cube.backend == "native"
    idle = tag("periodic-test", 1e-4, 1e-4, 0.02, 730, 100, 0.02, 20, 0, 0.9, 0.05, TIME)
    assert_close(chance(event(idle), [102]), [1])


def test_a_remainder_has_the_sign_of_its_first_number():
    assert_close(chance(event(tag("add", 0.5, tag("div", tag("mod", -7, 3), 10)))), 0.4)


def test_a_public_name_comes_before_the_private_one_of_a_parent():
    inner = named("define-component", "inner", named("define-gate", "top", *events("x")))
    private = named("define-basic-event", "x", 0.2, role="private")
    public = tag("model-data", named("define-basic-event", "x", 0.3))
    text = tag("opsa-mef", named("define-fault-tree", "tree", private, inner), public)
    assert_close(chance(from_text(text, ".xml")), 0.3)


def test_as_the_specification_allows(tmp_path):
    inside = named("define-gate", "top", tag("and", *events("a", "b")))
    inside += named("define-basic-event", "a", 0.1) + named("define-basic-event", "a", 0.2)
    text = re.sub(r"<(/?)", r"<\1m:", tag("opsa-mef", named("define-fault-tree", "tree", inside)))
    text = text.replace(">", ' xmlns:m="urn:mef">', 1)
    (tmp_path / "tree.xml.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.warns(
        UserWarning, match="last definition counts|basic event with no value"
    ) as seen:
        model = jaxrel.load_model(tmp_path / "tree.xml.gz")
    assert len(seen) == 2
    assert_close(chance(model, params={"b": 0.5}), 0.1)
    with pytest.raises(jaxrel.JaxrelError, match="no value for b"):
        chance(model)


def test_deep_and_long_expressions():
    def deep(levels):
        return "<abs>" * levels + tag("exponential", 0.1, TIME) + "</abs>" * levels

    assert_close(chance(event(deep(90)), [1]), [-math.expm1(-0.1)])
    assert_close(chance(event(tag("add", *[1e-3] * 600))), 0.6)
    for levels in (300, 5000):
        with pytest.raises(jaxrel.JaxrelError, match="nested"):
            event(deep(levels))


def test_a_tree_in_which_one_order_overflows_the_cache():
    if not (path := ARALIA.parent / "open_psa" / "200_event.xml").exists():
        pytest.skip("SCRAM's example is not here")
    assert_close(chance(jaxrel.load_model(path)), 0.5598535, 1e-7)
