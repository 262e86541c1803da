import pytest

import jaxrel
from jaxrel.analysis.cubes.summary import summarise
from tests.support.models import assert_close, chain, unit

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_scenarios_are_laid_over_params():
    scenarios = {"base": {}, "weak": {"lam": 4}, "slow": {"params": {"mu": 1}}}
    cube = jaxrel.sweep(unit(), "steady_availability", params={"lam": 1}, scenarios=scenarios)
    assert list(cube.scenario) == list(scenarios)
    assert_close(cube.steady_availability, [2 / 3, 1 / 3, 1 / 2])
    with pytest.raises(jaxrel.JaxrelError, match="both swept"):
        jaxrel.sweep(unit(), scenarios=scenarios, grid={"lam": [1]})


def test_scenarios_with_other_models(tmp_path):
    other = chain(
        {"lam": 0.25}, ["new", "ok"], ["failed"], [("new", "ok", 1), ("ok", "failed", "lam")]
    )
    scenarios = {"unit": {}, "staged": {"model": other}}
    names = ["mttf", "steady_probability"]
    cube = jaxrel.sweep(
        unit(), names, scenarios=scenarios, wrt=["mu", "lam"], out=tmp_path / "c.nc"
    )
    assert list(cube.state) == ["ok", "failed", "new"]
    assert_close(cube.steady_probability, [[0.8, 0.2, 0], [0, 1, 0]])
    assert_close(cube.d_mttf, [[0, -4], [0, -16]])
    assert_close(summarise(cube).rankings["mttf"]["lam"].high, -0.8)


def test_one_at_a_time():
    varied = {"lam": [1, 3], "mu": [8]}
    cube = jaxrel.sweep(unit(), "steady_availability", params={"lam": 2}, one_at_a_time=varied)
    assert list(cube.varied) == ["lam", "lam", "mu"]
    assert_close(cube.steady_availability, [2 / 3, 2 / 5, 8 / 10])
