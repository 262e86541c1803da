"""The cheap families, once each. `.ci/run` takes a wider slice."""

import pytest

import jaxrel
from tests.stress import trial

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.mark.parametrize("seed", [1, 3])
def test_no_result_is_wrong(seed):
    _, counts, mistakes = trial.run_trial(seed)
    assert not mistakes
    assert counts["right"] > counts["flagged"]


def _nudged(array):
    return array * (1 + 1e-11)


def test_a_small_error_would_be_found(monkeypatch):
    sweep = jaxrel.sweep
    monkeypatch.setattr(
        jaxrel, "sweep", lambda *x, **y: sweep(*x, **y).map(_nudged, keep_attrs=True)
    )
    assert trial.run_trial(1)[1]["wrong"]
