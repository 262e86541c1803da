"""Dynamic fault trees. `tests/stress/dynamic_trees.py` draws random ones."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxrel
from jaxrel.model.trees import chains
from tests.stress.dynamic_trees import Tree
from tests.support.models import assert_close, from_text

FOLDER = Path(os.environ.get("JAXREL_GALILEO", Path(__file__).parents[3] / "shared" / "galileo"))
ONE = -np.expm1(-1)  # that an event of rate 1 has failed by time 1
TWO = 1 - 2 / np.e  # and two of them, one after the other
EVENTS = "A lambda=1 dorm=0; B lambda=1 dorm=0; X lambda=1 dorm=0;"
SHARED = "toplevel T; T and G H; G or X S; S wsp A C; H wsp B C; C lambda=1 dorm=0.5;" + EVENTS


def tree(text):
    return from_text(text.replace(";", ";\n"), ".dft")


@pytest.mark.parametrize(
    ("gates", "chance"),
    [
        ("T wsp A B;", TWO),
        ("T pand A B;", ONE**2 / 2),
        ("T por A B;", (1 - np.exp(-2)) / 2),
        ("T wsp X G; G pand N M; N prob=0; M prob=1;", 0),
        ("T or B; Q seq A B;", TWO),
        ("T and A B; Q mutex A B;", 0),
        ("T or E; E lambda=1 phases=2;", TWO),
        ("T and P A; P prob=0.25;", ONE / 4),
        ("T and N M D; D pdep=0.5 X N M; N lambda=0; M lambda=0;", ONE / 2),
        ("T pand X N; D fdep X N; N lambda=0;", ONE),
        ("T pand N X; D fdep X N; N lambda=0;", 0),
        ("T and A B; D fdep A B; E fdep B A;", 1 - np.exp(-2)),
    ],
)
def test_each_gate(gates, chance):
    assert_close(
        jaxrel.sweep(tree(f"toplevel T; {gates} {EVENTS}"), times=1).unreliability, [chance]
    )


def test_a_declared_parameter_is_swept():
    model = tree(
        'param x; toplevel "T"; "T" wsp "A" "B"; "A" lambda=2 * x dorm=0; "B" lambda=x dorm=0;'
    )
    cube = jaxrel.sweep(model, grid={"x": [1e-3, 2]}, wrt="x")
    assert_close(cube.mttf, [1500, 0.75], 1e-8)
    assert_close(cube.d_mttf[:, 0], [-1.5e6, -0.375], 1e-8)


def test_only_an_order_that_matters_gets_a_notice():
    with pytest.warns(UserWarning, match="depends on the order"):
        tree("toplevel T; T pand A B; D fdep X A B;" + EVENTS)
    with warnings.catch_warnings(action="error"):
        tree(
            "toplevel T; T and G H; G wsp A C; H wsp B C; C lambda=1 dorm=0; D fdep X A B;" + EVENTS
        )


@pytest.mark.slow
def test_a_module_that_is_too_large_is_simulated(monkeypatch):
    exact = jaxrel.sweep(tree(SHARED), ["unreliability", "mttf"], times=1, wrt="C")
    monkeypatch.setattr(chains, "MOST_STATES_OF_A_MODULE", 3)
    monkeypatch.setattr(chains, "_chain_of", chains._chain_of.__wrapped__)
    with pytest.raises(jaxrel.JaxrelError, match=r"module T is too large.*simulate"):
        jaxrel.sweep(model := tree(SHARED + " // again"), times=1)
    found = jaxrel.sweep(model, ["unreliability", "mttf"], times=1, wrt="C", simulate=True)
    for name in ("unreliability", "mttf", "d_mttf"):
        assert abs(found[name] - exact[name]).item() < 4 * found[f"se_{name}"].item() < 0.1


def test_importance_and_the_report(tmp_path):
    model = tree("toplevel T; T or S X; S wsp A B;" + EVENTS)
    assert_close(jaxrel.importance(model, 1).probability, [TWO, ONE])
    jaxrel.report(jaxrel.sweep(model, times=1), tmp_path / "a.html")
    assert "The main cause is X" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        ("T 2insp0.25 A;", ":2: the gate '2insp0.25' of T is not supported"),
        ("T or R; R lambda=1 repair=2;", ":3: repair is not supported"),
        ("T or R; R lambda=-1;", "outside its range"),
        ("T or R; R lambda=1,5;", "lambda"),
        ("T or Z;", "unknown element 'Z'"),
        ("T 2of3 A B;", "does not suit"),
        ("T or U; U and T A;", "gates"),
        ("T or A\nU and B X;", "unknown element 'U'"),
        ("T and G H; G wsp A X; H wsp A B;", "serves another spare gate"),
        ("T or A; D fdep X T;", "fails basic events"),
    ],
)
def test_what_is_not_read_is_named(gates, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        tree(f"toplevel T; {gates} {EVENTS}")


@pytest.mark.slow
@pytest.mark.skipif(not FOLDER.is_dir(), reason="the benchmark trees are absent")
@pytest.mark.parametrize(
    ("name", "time", "chance"),
    [
        ("cabinets.2-1-false", 1, 0.001699389782),
        ("ftpp.1-1-false", 1, 8.736257955e-10),
        ("hecs.false-1-1", 1, 1.09993954e-4),
        ("hecs.false-3-2", 1, 3.629334822e-8),
        ("hecs.false-8-8", 1, 1 - (1 - 1.09993954e-4) ** 8),
        ("mcs.1-1-2-false", 1, 0.998962779),
        ("mcs.2-1-3-false", 1, 0.9968922401),
        ("sf.1-4", 1, 0.2860835554),
        ("sf.5-2", 1, 0.8153516317),
        ("sms.3-false", 1, 0.02383491265),
        ("vgs.5", 10_000, 0.05990995),
    ],
)
def test_the_benchmark_set(name, time, chance):
    cube = jaxrel.sweep(FOLDER / f"{name}.dft", times=time)
    assert_close(cube.unreliability, [chance], 1e-7)
    if name == "vgs.5":
        assert_close(jaxrel.sweep(FOLDER / f"{name}.dft").mttf, 69_176.89, 1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_trees_are_simulated_as_they_are_solved(seed, monkeypatch):
    monkeypatch.setattr(chains, "MOST_STATES_OF_A_MODULE", 1)
    monkeypatch.setattr(chains, "_chain_of", chains._chain_of.__wrapped__)
    drawn = Tree(np.random.default_rng([seed, 7]))
    drawn.restrictions = [x for x in drawn.restrictions if set(x[1]) <= drawn.events.keys()]
    point = dict.fromkeys(drawn.events, 0.7)
    found = jaxrel.sweep(tree(drawn.text), times=2, params=point, simulate={"histories": 20_000})
    gap = found.unreliability.item() - drawn.unreliability(point, 2).real
    assert abs(gap) < 4 * found.se_unreliability.item() < 0.02
