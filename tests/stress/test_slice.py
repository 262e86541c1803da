"""The cheap families, once each. `.ci/run` takes a wider slice."""

import re
from collections import Counter
from pathlib import Path

import pytest

import jaxrel
from jaxrel.formats.tables import table
from tests.stress import coverage, trial
from tests.stress.__main__ import holds
from tests.stress.families import FAMILIES
from tests.stress.tables import trial as tables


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


def test_too_many_flags_fail_the_run():
    assert holds(Counter(right=990, flagged=10))
    assert not holds(Counter(right=989, flagged=11))
    assert not holds(Counter(right=1000, wrong=1))


def test_the_checks_meet_every_family_and_each_family_every_way():
    script = (Path(__file__).parents[2] / ".ci" / "run").read_text(encoding="utf-8")
    assert set(FAMILIES[: int(re.search(r"--models (\d+)", script)[1])]) == set(FAMILIES)
    for first in range(len(FAMILIES)):
        seeds = range(first, 60 * len(FAMILIES), len(FAMILIES))
        assert len({tuple(trial.ways_of(seed)) for seed in seeds}) == 4


def test_no_spoiled_table_is_misread():
    assert tables.report(range(300))


def test_a_misread_table_would_be_found(monkeypatch):
    monkeypatch.setattr(table, "_is_ambiguous", lambda _: False)
    assert any(tables.run_trial(seed)[1] == "misread" for seed in range(300))


@pytest.mark.slow
@pytest.mark.parametrize("kind", coverage.KINDS)
def test_each_kind_of_fit_has_an_interval_for_each_truth(kind):
    covered, converged = coverage.run_trial((kind, 0))
    assert converged and covered
