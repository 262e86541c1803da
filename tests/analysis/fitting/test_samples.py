"""A fit as the sample of a study."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxrel
from tests.support import field_data as simulated
from tests.support.models import assert_close, unit

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_a_sample_has_the_intervals_and_the_correlations():
    model = jaxrel.build_model(**simulated.MACHINE)
    found = jaxrel.fit(model, simulated.histories(np.random.default_rng(0), 150, 15))
    cube = jaxrel.sweep(model, "mttf", sample={"fit": found, "n": 1 << 15})
    for name, ends in found.intervals.items():
        drawn = np.quantile(cube[name], [0.025, 0.975, 0.5])
        assert_close(drawn, [*ends, found.params[name]], 0.02)
    ranks = stats.spearmanr(np.column_stack([cube[x] for x in found.params])).statistic
    assert found.correlation[0][1] > 0.2
    assert 2 * np.sin(np.pi * ranks / 6) == pytest.approx(np.array(found.correlation), abs=0.01)


def test_the_sample_of_a_rate_with_no_failures():
    found = jaxrel.fit(unit(), {"parameter": ["lam"], "events": [0], "exposure": [100]})
    law = {"mu": {"law": "uniform", "low": 1, "high": 2}}
    cube = jaxrel.sweep(unit(), "mttf", sample={"fit": found, "n": 1 << 14, "distributions": law})
    levels = [0.05, 0.5, 0.95]
    assert_close(np.quantile(cube.lam, levels), stats.gamma(0.5, scale=0.01).ppf(levels), 0.01)
    assert abs(np.corrcoef(cube.lam, cube.mu)[0, 1]) < 0.01


def test_from_a_file_to_a_report(cli, folder):
    (folder / "in").mkdir()
    Path("c.csv").write_text("parameter,events,exposure\nlambda,0,5 years\nmu,9,3 d\n")
    status, text = cli(
        "fit", "duplex", "c.csv", "--free", "lambda,mu", "-o", "in/f.json", "--plot", "f.png"
    )
    assert status == 0 and "only an upper bound for lambda" in text and Path("f.png").exists()
    assert jaxrel.load_fit("in/f.json").params["mu"] == pytest.approx(1 / 8)
    Path("in/s.yaml").write_text(
        "model: duplex\nmeasures: downtime_per_year\nsample: {fit: f.json, n: 256}\n"
    )
    assert "97.5%" in cli("run", "in/s.yaml", "out=a.nc")[1]
    Path("in/f.json").unlink()
    assert "is up to date" in cli("run", "a.nc", "out=a.nc")[1]
    assert cli("run", "a.nc", "out=b.nc", "chunk_size=50")[0] == 0
    xr.testing.assert_equal(jaxrel.open_cube("a.nc"), jaxrel.open_cube("b.nc"))
    assert cli("report", "a.nc")[0] == 0
    page = Path("a.html").read_text()
    assert "Its 95% interval is" in page and "<td>mu</td><td>0.125</td>" in page
    assert 'alt="observed against expected"' in page


def test_a_fit_must_suit_the_study(folder):
    found = jaxrel.fit(unit(), {"parameter": ["lam"], "events": [3], "exposure": [100]})
    Path("other.json").write_text("{}")
    for model, sample, message in (
        (unit(time_unit="year"), {"fit": found}, "time unit is h"),
        ("duplex", {"fit": found}, "none of the fit's parameters"),
        (unit(), {"fit": found, "method": "saltelli"}, "independent parameters"),
        (unit(), {"fit": "other.json"}, "is not a fit"),
    ):
        with pytest.raises(jaxrel.JaxrelError, match=message):
            jaxrel.sweep(model, "mttf", sample={"n": 4, **sample})
