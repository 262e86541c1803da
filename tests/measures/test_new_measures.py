"""A new measure is one entry of the catalogue and one formula."""

import numpy as np
import pytest

import jaxrel
from jaxrel.measures import catalogue, formulas
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.readings import (
    DOWN,
    EACH_STATE,
    FAILURES,
    LIFETIME,
    LONG_RUN,
    SURVIVAL,
    TRANSIENT,
    UP,
)
from tests.support.models import assert_close, unit

LAM, MU, TIME = 0.5, 2.0, 0.7
NEW = {
    # question, formula, and the closed form for one unit as a function of its failure rate
    "odds_of_down": (LONG_RUN, lambda r: r.ratio(r.level(DOWN), r.level(UP)), lambda x: x / MU),
    "intensity": (
        TRANSIENT,
        lambda r: r.level(FAILURES),
        lambda x: x * (MU + x * np.exp(-(x + MU) * TIME)) / (x + MU),
    ),
    "downtime": (
        TRANSIENT,
        lambda r: r.total(DOWN),
        lambda x: x / (x + MU) * (TIME + (np.exp(-(x + MU) * TIME) - 1) / (x + MU)),
    ),
    "density": (SURVIVAL, lambda r: r.hazard() * r.level(UP), lambda x: x * np.exp(-x * TIME)),
    "second_moment": (LIFETIME, lambda r: r.spread() ** 2 + r.total(UP) ** 2, lambda x: 2 / x**2),
}


def one_block():
    blocks = {"unit": {"failure": "lam", "repair": "mu"}}
    return jaxrel.build_model(parameters={"lam": LAM, "mu": MU}, blocks=blocks)


@pytest.fixture
def add(monkeypatch):
    def add(name, question, formula, axis=""):
        entry = Measure(name, question, name, "", axis)
        monkeypatch.setattr(catalogue, "BUILT_IN", (*catalogue.BUILT_IN, entry))
        monkeypatch.setitem(formulas.FORMULAS, name, formula)

    return add


@pytest.mark.parametrize("model", [unit, one_block])
def test_it_works_on_a_chain_and_on_a_structure(add, model):
    for name, (question, formula, _) in NEW.items():
        add(name, question, formula)
    cube = jaxrel.sweep(model(), list(NEW), times=[TIME], wrt="lam").squeeze()
    for name, (_, _, exact) in NEW.items():
        assert_close(cube[name], exact(LAM), 1e-10)
        assert_close(cube[f"d_{name}"], exact(LAM + 1e-30j).imag * 1e30, 1e-9)


def test_what_a_model_cannot_supply_is_refused_by_name(add):
    add("percent", LONG_RUN, lambda r: 100 * r.level(EACH_STATE), "state")
    assert_close(jaxrel.sweep(unit(), "percent").percent, [80, 20])
    with pytest.raises(jaxrel.JaxrelError, match="has no percent: a structure has no states"):
        jaxrel.sweep(one_block(), "percent")
    add("endless", LONG_RUN, lambda r: r.total(UP))
    with pytest.raises(jaxrel.JaxrelError, match="has no endless: no method supplies the total"):
        jaxrel.sweep(unit(), "endless")
