import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.stats import qmc

import jaxrel
from jaxrel import Parameter
from jaxrel.study.distributions import distribution_for
from jaxrel.study.unit_samples import LatinHypercube, Sobol
from tests.support.models import assert_close, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

LAWS = {
    "lambda": {"law": "loguniform", "low": 1e-6, "high": 1e-4},
    "mu": {"law": "gamma", "shape": 2, "scale": 1},
}


def test_any_span_is_scipys_sobol_sequence():
    expected = qmc.Sobol(3, bits=32, rng=5).random_base2(15)[:, 2] + 2.0**-33
    for span in (slice(0, 1), slice(4000, 20001), slice(32767, 32768)):
        assert_close(Sobol(3, 1 << 15, 5).column(2, span), expected[span], rtol=0)


@pytest.mark.parametrize("count", [100, 2_100_000])
def test_a_latin_hypercube_has_one_point_in_each_stratum(count):
    sample = LatinHypercube(2, count, 1)
    first, second = (sample.column(k, slice(0, count)) for k in range(2))
    assert np.array_equal(np.sort(first * count).astype(int), np.arange(count))
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(count)
    assert np.array_equal(sample.column(1, slice(50, 70)), second[50:70])


@pytest.mark.parametrize(
    ("law", "level", "value"),
    [
        ({"law": "uniform", "low": 1, "high": 3}, 0.25, 1.5),
        ({"law": "loguniform", "low": 1e-6, "high": 1e-2}, 0.25, 1e-5),
        ({"law": "normal", "mean": 0, "std": 2}, 0.5, 2 * stats.norm.ppf(0.75)),
        ({"law": "lognormal", "median": 2, "error_factor": 3}, 0.95, 6),
        ({"law": "lognormal", "mu": 0, "sigma": 1, "low": 1}, 0.5, np.exp(stats.norm.ppf(0.75))),
        ({"law": "beta", "a": 2, "b": 1, "low": 1, "high": 3}, 0.25, 2),
        ({"law": "gamma", "shape": 1, "scale": 3}, 0.5, 3 * np.log(2)),
        ({"law": "triangular", "low": 0, "mode": 1, "high": 4}, 0.25, 1),
    ],
)
def test_laws(law, level, value):
    assert_close(distribution_for(Parameter("x", 1, min=0), law).quantile(np.array(level)), value)


@pytest.mark.parametrize("method", ["sobol", "lhs", "random", "saltelli"])
def test_samples_do_not_depend_on_chunks_or_shards(cli, method):
    study = {
        "sample": {"method": method, "n": 50, "seed": 3, "distributions": LAWS},
        "grid": {"coverage": [0.9, 1]},
    }
    for shard in range(3):
        jaxrel.sweep("duplex", "mttf", **study, chunk_size=7, shards=3, shard=shard, out="a.nc")
    jaxrel.merge("a.nc")
    whole = jaxrel.sweep("duplex", "mttf", **study)
    assert whole.mttf.dims == ("coverage", "point")
    xr.testing.assert_equal(jaxrel.open_cube("a.nc"), whole)
    assert (
        cli("run", "a.nc", "out=again.nc")[0]
        == cli("run", "a.nc", "sample.seed=0", "out=other.nc")[0]
        == 0
    )
    xr.testing.assert_equal(jaxrel.open_cube("again.nc"), whole)
    assert not np.isin(jaxrel.open_cube("other.nc").mu, whole.mu).any()


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"n": None}, "sample.n must be"),
        ({"method": "sobel"}, "Did you mean 'sobol'"),
        ({"distributions": {"mu": {"law": "uniform", "low": -1, "high": 1}}}, "outside its bounds"),
        ({"distributions": {"mu": {"law": "loguniform", "low": 0, "high": 1}}}, "impossible"),
        (
            {"distributions": {"mu": {"law": "lognormal", "median": 1}}},
            "takes mu, sigma; or median",
        ),
        ({"distributions": {"nu": LAWS["mu"]}}, "Did you mean 'mu'"),
    ],
)
def test_mistakes(sample, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep("duplex", sample={"n": 8, "distributions": LAWS} | sample)


def test_weibull_and_a_lognormal_by_its_mean():
    laws = {
        "lam": {"law": "lognormal", "mean": 2, "error_factor": 3},
        "mu": {"law": "weibull", "shape": 2, "scale": 5},
    }
    cube = jaxrel.sweep(unit(), "mttf", sample={"n": 1 << 14, "distributions": laws})
    median, high = np.quantile(cube.lam, [0.5, 0.95])
    assert_close([cube.lam.mean(), high / median], [2, 3], 2e-3)
    assert_close([cube.mu.mean(), (cube.mu > 5).mean()], [2.5 * np.sqrt(np.pi), np.exp(-1)], 1e-3)
