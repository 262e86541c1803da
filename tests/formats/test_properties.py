"""PRISM's properties. `tests/stress/properties.py` draws random ones."""

from pathlib import Path

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, chain, unit

BENCHMARKS = Path(__file__).parents[2] / "scripts" / "benchmarks"
OF_SERVERS = {
    "ss": 0.9991205364,
    "full": 0.9957603743,
    "unrel": 0.9946427690,
    "until": 0.0882966295,
    "window": 0.4989141145,
    "first": 0.0892580713,
    "cap": 2155.877486,
    "rec": 1 - 9e-14,
    "nested": 0.9970052537,
    "mttr": 0.5752912201,
}


@pytest.mark.slow
def test_the_properties_of_the_servers():
    cube = jaxrel.sweep(BENCHMARKS / "servers.prism", properties=BENCHMARKS / "servers.props")
    assert_close([cube[name] for name in OF_SERVERS], list(OF_SERVERS.values()), 1e-9)


@pytest.mark.parametrize("backend", ["auto", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_time_bound_is_swept_and_differentiated(backend):
    text = 'const double T; "soon": P=? [ F<=T "down" ]; S=? [ "failed" ] / 2'
    times = np.array([1e-20, 1, 4])
    cube = jaxrel.sweep(unit(), properties=text, grid={"T": times}, wrt="T", backend=backend)
    assert_close(cube.soon, -np.expm1(-times / 2))
    assert_close(cube.d_soon[:, 0], np.exp(-times / 2) / 2, 1e-10)
    assert_close(cube.property_2, [0.1] * 3)


def test_a_reward_until_a_goal_that_may_be_missed_is_infinite():
    model = chain({"b": 1}, ["a"], ["x", "y"], [("a", "x", 2), ("a", "y", "b")])
    cube = jaxrel.sweep(model, properties={"wait": 'T=? [ F "x" ]'}, grid={"b": [0, 1]})
    assert cube.wait.values.tolist() == [0.5, np.inf]


def test_a_nested_threshold_flips_and_has_no_derivative_there():
    """From the failed state, a repair within 1 has the probability 1 - exp(-mu)."""
    rates = np.array([0.5, np.log(2), 1])
    text = {"safe": 'S=? [ P>=0.5 [ F<=1 "up" ] ]'}
    cube = jaxrel.sweep(unit(), properties=text, grid={"mu": rates}, wrt="mu")
    assert_close(cube.safe[[0, 2]], [0.5, 1])
    assert cube.d_safe.values[0, 0] == pytest.approx(0.5)
    assert np.isnan(cube.d_safe.values[1, 0])


def test_a_cube_keeps_its_properties(tmp_path):
    (file := tmp_path / "a.props").write_text('"up": S=? [ "up" ];')
    jaxrel.sweep("duplex", properties=file, out=tmp_path / "a.nc")
    file.unlink()
    jaxrel.report(tmp_path / "a.nc", tmp_path / "a.html", targets="up > 0.5")
    assert "up &gt; 0.5 is met" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('S=? [ "up" ];\nP=? [ F<= ];', "properties:2: "),
        ('P=? [ F G "up" ]', "LTL"),
        ('multi(P=? [ F "up" ], P=? [ F "down" ])', "multi"),
        ('S=? [ "upp" ]', "upp"),
        ('R{"none"}=? [ S ]', "none"),
        ('const double T; P=? [ F<=T "up" ]', "T"),
    ],
)
def test_what_cannot_be_answered_is_named(text, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep(unit(), properties=text)
