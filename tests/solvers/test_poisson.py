import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from jaxrel.solvers.over_time.poisson import poisson, tail_bound
from tests.support.models import assert_close


@pytest.mark.parametrize("mean", [1e-8, 0.3, 31.0, 480.0, 1e6])
def test_probabilities_and_tail(x64, mean):
    counts = np.unique(np.maximum(np.floor(mean + np.sqrt(mean + 1) * np.arange(-5, 9)), 0))
    with mp.workdps(40):
        exact = [mp.exp(-mp.mpf(mean)) * mp.mpf(mean) ** int(k) / mp.factorial(k) for k in counts]
    assert_close(poisson(counts, mean), exact, rtol=1e-13 if mean < 500 else 1e-11)
    assert np.all(tail_bound(counts, mean) >= stats.poisson.sf(counts - 1, mean) * (1 - 1e-9))
