"""The distribution of the downtime, and standard deviations between histories."""

from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, chain, from_text, unit

SERVERS = Path(__file__).parents[2] / "scripts" / "benchmarks" / "servers.prism"
YEAR = {"times": [8760], "params": {"lam": 1 / 2190, "mu": 1}}


def exceedance_of_a_unit(lam, mu, time, level):
    """More failures in the rest of the time than repairs within the level (Takacs, 1957)."""
    failing, mending = mp.mpf(lam) * (time - level), mp.mpf(mu) * level
    return mp.fsum(
        mp.exp(-failing) * failing**n / mp.factorial(n) * mp.gammainc(n, mending, regularized=True)
        for n in range(1, 200)
    )


@pytest.mark.parametrize("backend", ["auto", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_unit_over_a_year(backend):
    levels = [0, 8.76, 50]
    cube = jaxrel.sweep(
        unit(), "downtime_exceedance", levels=[*levels, 9000], wrt="mu", backend=backend, **YEAR
    )
    exact = [exceedance_of_a_unit(1 / 2190, 1, 8760, x) for x in levels]
    assert_close(cube.downtime_exceedance[0], [*exact, 0], 1e-6)
    assert_close(cube.downtime_exceedance[0, 1], 0.0661194692918, 1e-10)
    slope = mp.diff(lambda mu: exceedance_of_a_unit(1 / 2190, mu, 8760, 8.76), 1, h=1e-5)
    assert_close(cube.d_downtime_exceedance[0, 1], [slope], 1e-6)


@pytest.mark.slow
def test_a_stiff_chain_over_a_year():
    cube = jaxrel.sweep(SERVERS, "downtime_exceedance", times=8760, levels=8.76)
    assert cube.downtime_exceedance.item() == pytest.approx(0.324890, abs=1e-6)


def test_deviations_of_a_unit_that_is_never_repaired():
    """It is up for the lesser of its life and the time, and pays once if it fails."""
    pay = {"pay": [{"per": "loss", "amount": 3}]}
    model = chain({"lam": 0.5}, ["ok"], ["failed"], [("ok", "failed", "lam", "loss")], rewards=pay)
    names = ["interval_availability_std", "cumulative_pay_std"]
    cube = jaxrel.sweep(model, names, times=[0, 3])
    failed = -np.expm1(-1.5)
    variance = 8 * (1 - 2.5 * np.exp(-1.5)) - (2 * failed) ** 2
    assert_close(cube.interval_availability_std[1], np.sqrt(variance) / 3, 1e-6)
    assert_close(cube.cumulative_pay_std[1], 3 * np.sqrt(failed * (1 - failed)), 1e-6)
    assert cube.cumulative_pay_std[0] == 0


@pytest.mark.slow
def test_a_simulation_gives_the_same_distribution():
    cube = jaxrel.sweep(
        unit(), "downtime_exceedance", levels=8.76, simulate={"histories": 20_000}, **YEAR
    )
    error = cube.se_downtime_exceedance.item()
    assert abs(cube.downtime_exceedance.item() - 0.0661194692918) < 4 * error < 0.01


def test_a_report_draws_the_distribution_and_judges_a_chance(tmp_path):
    model = unit(time_unit="h")
    cube = jaxrel.sweep(model, "downtime_exceedance", levels="525.6 min", **YEAR)
    jaxrel.report(cube, tmp_path / "a.html", targets="downtime_exceedance < 5 %")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "downtime above 8.76 h at 8,760 h (1 year) is 0.0661" in page
    assert "is NOT met" in page
    assert "has a mean of 4 h" in page


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"measures": "downtime_exceedance"}, "give levels"),
        ({"measures": "availability", "levels": 1}, "not among the measures"),
        ({"measures": "downtime_exceedance", "levels": [1, -1]}, "not negative"),
    ],
)
def test_bad_levels_are_refused(study, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep(unit(), times=1, **study)


def test_a_general_law_is_sent_to_the_simulation():
    model = from_text(
        "components: {groups: {a: {failure: 1, repair: {law: deterministic, value: 1}}}}"
    )
    with pytest.raises(jaxrel.JaxrelError, match="simulate"):
        jaxrel.sweep(model, "interval_availability_std", times=1)


def test_a_measure_of_the_users_keeps_the_name_of_a_spread():
    own = {"interval_availability_std": "2 * steady_availability"}
    assert_close(jaxrel.sweep(unit(), [own]).interval_availability_std, 1.6)
