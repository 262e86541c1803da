"""Counts have limits, and a study may hold settings that make no model."""

import numpy as np
import pytest

import jaxrel
from tests.support.compilations import compilations
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

UNIFORM = {"mu": {"law": "uniform", "low": 1, "high": 2}}
LONG = {"linspace": [0.5, 1, 2e6]}


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        ("duplex", {"durations": {"repair": {"law": "erlang", "stages": 10**9, "mean": 1}}}),
        ("duplex", {"measures": "availability", "times": {"linspace": [0, 1, 5e6]}}),
        ("duplex", {"measures": "availability", "times": range(10**12)}),
        ("duplex", {"grid": {"mu": {"linspace": [0, 1, 1e12]}}}),
        ("duplex", {"grid": dict.fromkeys(["mu", "lambda", "coverage"], LONG)}),
        ("duplex", {"grid": {"mu": LONG, "lambda": {"linspace": [0, 1, 10]}}, "chunk_size": 1}),
        ("duplex", {"sample": {"method": "random", "n": 1e30, "distributions": UNIFORM}}),
        ("duplex", {"shards": 10**9, "shard": 0}),
        ("duplex", {"scenarios": dict.fromkeys(range(100_001))}),
        ("erasure_code", {"constants": {"n": list(range(20, 100_020))}}),
        ("erasure_code", {"constants": {"n": range(200, 400), "k": range(1, 200)}}),
        ("erasure_code", {"constants": {"n": 10**9}}),
    ],
)
def test_a_count_is_refused_before_any_work(model, arguments):
    with (
        compilations() as seen,
        pytest.raises(jaxrel.JaxrelError, match=r"limit of \d|from 1 to 100000"),
    ):
        jaxrel.sweep(model, **arguments)
    assert not seen


def test_an_impossible_pair_of_constants_is_flagged(cli):
    constants = ["constants.n=[3,4]", "constants.k=[4,2]"]
    status, text = cli(
        "run", "model=erasure_code", *constants, "measures=[mttf]", "wrt=[mu]", "out=a.nc"
    )
    assert (status, "there is no model at n=3 k=4" in text) == (0, True)
    cube = jaxrel.open_cube("a.nc")
    assert cube.status.values.tolist() == [[1, 0], [0, 0]]
    assert_close(
        cube.mttf.sel(k=4), [np.nan, 1 / (4 * jaxrel.load_model("erasure_code").defaults["lambda"])]
    )
    assert "is up to date" in cli("run", "a.nc", "out=a.nc")[1]
    with pytest.raises(jaxrel.JaxrelError, match="from 1 to 3"):
        jaxrel.sweep("erasure_code", constants={"n": 3, "k": [4, 5]})
