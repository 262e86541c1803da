import numpy as np

import jaxrel
from jaxrel.analysis.summary import summarise
from jaxrel.measures.status import Status
from tests.support.models import assert_close, unit


def test_ranges_rankings_and_flags(tmp_path):
    lam = np.r_[np.linspace(0.5, 4, 300_000), -1]
    cube = jaxrel.sweep(
        unit(),
        ["mttf", "steady_availability"],
        grid={"lam": lam},
        wrt=["mu", "lam"],
        out=tmp_path / "c.nc",
    )
    summary = summarise(cube)
    assert_close([summary.ranges["mttf"].low, summary.ranges["mttf"].high], [0.25, 2])
    assert list(summary.rankings["mttf"]) == ["lam", "mu"]
    by_repair = summary.rankings["steady_availability"]["mu"]
    assert_close(by_repair.mean_size, np.mean(lam[:-1] / (lam[:-1] + 2)))
    assert summary.flagged == {Status.INVALID: 1}
