"""Work orders, laws from a unit's history, late entry, and the ranking of laws."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel
from jaxrel.formats.fits import tests_of as findings_of
from tests.support import field_data
from tests.support.field_data import WEARING, WINDOW, repaired
from tests.support.models import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CORRECTIVE = {"observed": WINDOW, "where": {"type": "corrective"}}
EXPORT = """Order,Asset,Kind,Began,Ended
1,A,CM,2024-12-31,2025-01-02
2,A,CM,2025-01-05,2025-01-07
3,A,cm,2025-01-06,2025-01-08
4,A,PM,2025-01-09,2025-01-10
5,B,CM,2025-01-09,
6,C,PM,2025-01-03,2025-01-04
7,D,,,
8,A,CM,2025-02-01,2025-02-02
"""


def pump():
    groups = {"pump": {"mttf": "life", "mttr": "repair"}}
    return jaxrel.build_model(
        parameters={"life": "1 d", "repair": "1 h"}, components={"groups": groups}
    )


def test_each_kind_of_order_is_handled_and_counted(cli):
    Path("orders.csv").write_text(EXPORT)
    Path("pump.yaml").write_text(pump().source.text)
    options = ["--columns", "down=Began", "up=Ended", "--where", "Kind=CM"]
    status, text = cli(
        "fit", "pump.yaml", "orders.csv", *options, "--observed", "2025-01-01", "2025-01-11"
    )
    assert status == 0, text
    told = " ".join(text.split())
    assert "5 orders of 4 units, with 2 failures in 960 h" in told
    assert (
        "1 overlapping and merged, 1 open, 1 outside the window, and 2 units with no order" in told
    )
    found = jaxrel.load_fit("orders.fit.json").params
    assert_close([found["life"], found["repair"]], [24 * 34 / 2, 24 * 6 / 2], 1e-6)


def test_a_filter_on_the_units_leaves_the_others_out():
    data = {
        "unit": ["a", "a", "b"],
        "down": [1, 5, 2],
        "up": [2, 6, 3],
        "class": ["pump", "pump", "fan"],
    }
    options = {"observed": [0, 10], "where": {"class": "pump"}}
    with pytest.warns(UserWarning, match="no row of b passes"):
        assert_close(jaxrel.fit(pump(), data, **options).params["life"], 4, 1e-6)
    for units in (3, ["a", "x", "y"]):
        assert_close(jaxrel.fit(pump(), data, units=units, **options).params["life"], 14, 1e-6)


def test_a_filter_points_out_a_near_miss():
    data = {"UNIT": ["a"] * 2, "down": [1, 5], "up": [2, 6], "TYPE": ["CM", "CM."]}
    with pytest.warns(UserWarning, match=r"'CM\.' are left out"):
        jaxrel.fit(pump(), data, observed=[0, 10], where={"type": "CM"}, columns={"unit": "Unit"})


def test_an_order_that_was_never_closed_does_not_swallow_the_later_ones():
    data = {"unit": ["a"] * 3, "down": [2, 5, 8], "up": [np.nan, 6, 9]}
    with pytest.warns(UserWarning, match="row 1: this order has no end"):
        found = jaxrel.fit(pump(), data, observed=[0, 10]).params
    assert_close([found["life"], found["repair"]], [5 / 2, 1], 1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": ["2025-01-01", "2026-01-01"]}, "as numbers too"),
        ({"observed": [5, 1]}, "must end after"),
        ({"where": {"type": "corective"}}, "Did you mean"),
        ({"units": 1}, "units have orders"),
        ({"model": "duplex"}, "more states"),
    ],
)
def test_what_does_not_suit_the_orders_is_refused(change, message):
    data = field_data.orders(np.random.default_rng(0), 3)
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.fit(data=data, **({"model": pump()} | CORRECTIVE | change))


def test_lives_that_entered_late():
    lives = {
        "entry": [500, 800, 1000, 1200, 600, 900, 1500, 700],
        "time": [1400, 1900, 1700, 2600, 2000, 2400, 2900, 1100],
        "failed": [1, 1, 1, 1, 0, 0, 1, 1],
    }
    model = jaxrel.build_model(**WEARING)
    found = jaxrel.fit(model, lives)
    assert_close(list(found.params.values()), [2.97436, 2283.03], 3e-6)
    assert_close(found.checks[0]["curves"]["observed"][1][:2], [5 / 6, 5 / 6 * 5 / 6])
    with pytest.raises(jaxrel.JaxrelError, match="row 1: the entry"):
        jaxrel.fit(model, lives | {"entry": lives["time"]})


@pytest.mark.parametrize("renews", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_laws_straight_from_orders(renews):
    rng = np.random.default_rng(1)
    each = [np.array(list(field_data.stops(rng, renews=renews))) for _ in range(6)]
    down, up = np.concatenate(each).T
    data = {"unit": np.repeat(range(6), list(map(len, each))), "down": down, "up": up}
    found = jaxrel.fit(jaxrel.build_model(**repaired(renews=renews)), data, observed=WINDOW)

    def loss(x):
        life, repair, total = (
            stats.weibull_min(x[0], scale=1e3 * x[1]),
            stats.lognorm(x[3], scale=np.exp(x[2])),
            0,
        )
        for down, up in (own.T for own in each):
            began, ended = np.minimum(np.r_[0, up], WINDOW[1]), np.r_[down, WINDOW[1]]
            began, ended = (0 * began, ended - began) if renews else (began, ended)
            total += life.logpdf(ended[:-1]).sum() + life.logsf(ended[-1]) - life.logsf(began).sum()
            total += np.where(
                up < WINDOW[1], repair.logpdf(up - down), repair.logsf(WINDOW[1] - down)
            ).sum()
        return -total

    best = optimize.minimize(loss, [1.7, 0.9, 3, 0.8])
    assert_close(list(found.params.values()), best.x * [1, 1e3, 1, 1], 1e-4)
    assert_close(found.log_likelihood, -best.fun, 1e-8)
    assert any("more often as they age" in text for text, _ in findings_of(found)) != renews


@pytest.mark.slow
def test_a_log_with_a_law_that_branches():
    rng, rows, now = np.random.default_rng(2), [("ok", 0.0)], 0.0
    lives, is_major = 100 * rng.weibull(2, 30), np.arange(30) % 3 == 0
    for life, major in zip(lives, is_major):
        rows += [("major" if major else "minor", now + life), ("ok", now := now + life + 2)]
    moves = [
        {"from": "ok", "to": "major", "event": "wear", "probability": "p"},
        {"from": "ok", "to": "minor", "event": "wear", "probability": "1 - p"},
        *({"from": x, "to": "ok", "rate": "mu"} for x in ("major", "minor")),
    ]
    model = jaxrel.build_model(
        parameters={"shape": 1, "scale": 10, "p": 0.5, "mu": 1},
        up=["ok"],
        down=["major", "minor"],
        transitions=moves,
        durations={"wear": {"law": "weibull", "shape": "shape", "scale": "scale"}},
    )
    found = jaxrel.fit(model, dict(zip(("state", "time"), zip(*rows))), exact="all")
    shape, _, scale = stats.weibull_min.fit(lives, floc=0)
    assert_close(list(found.params.values()), [shape, scale, 1 / 3, 0.5], 1e-4)


def test_the_check_says_when_a_constant_rate_does_not_fit():
    def complaints(seed, shape):
        data = field_data.orders(
            np.random.default_rng(seed), 9, life={"shape": shape, "scale": 900}
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            jaxrel.fit(pump(), data, **CORRECTIVE)
        return any(
            "constant rate does not fit the stays in pump=0" in str(x.message) for x in caught
        )

    assert all(complaints(seed, 2.3) for seed in range(8))
    assert not any(complaints(seed, 1) for seed in range(8))


@pytest.mark.slow
def test_the_true_laws_rank_first(tmp_path):
    data = field_data.orders(np.random.default_rng(3), 150, life={"shape": 3, "scale": 900})
    found = jaxrel.rank_laws(data, **CORRECTIVE)
    assert [found[x][0].model for x in ("life", "repair")] == ["weibull", "lognormal"]
    assert len(jaxrel.plot(found, out=tmp_path / "laws.png").axes) == 9
