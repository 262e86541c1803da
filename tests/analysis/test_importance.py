"""Importance and cut sets, against enumeration."""

import itertools
import math
import re
from fractions import Fraction

import numpy as np
import pytest

import jaxrel
from tests.stress.structures import draw_condition
from tests.support.models import assert_close

pytestmark = [
    pytest.mark.usefixtures("quick_compile"),
    pytest.mark.filterwarnings("ignore:.*does not use"),
]


def random_tree(seed):
    rng = np.random.default_rng(seed)
    chances = {f"e{k}": 10 ** rng.uniform(-20 if seed % 3 else -2, -0.01) for k in range(8)}
    text, holds = draw_condition(rng, list(chances), 4, may_negate=seed % 2)
    model = jaxrel.build_model(
        blocks={x: {"probability": q} for x, q in chances.items()}, fails_when=text
    )
    sets = [set(x) for k in range(9) for x in itertools.combinations(chances, k)]
    return model, chances, [x for x in sets if holds(x)]


@pytest.mark.parametrize("seed", range(12))
def test_importance_has_every_digit(seed):
    model, chances, failing = random_tree(seed)

    def top(**changed):
        exact = {x: Fraction(q) for x, q in (chances | changed).items()}
        return sum(
            math.prod(q if x in down else 1 - q for x, q in exact.items()) for down in failing
        )

    ranks, whole = jaxrel.importance(model), top()
    for name, q in chances.items():
        high, low, found = top(**{name: 1}), top(**{name: 0}), ranks.sel(block=name)
        assert_close(found.birnbaum, high - low)
        if whole:
            exact = [
                1 - low / whole,
                q * high / whole,
                high / whole,
                whole / low if low else np.inf,
            ]
            assert_close([found.criticality, found.fussell_vesely, found.raw, found.rrw], exact)


@pytest.mark.parametrize("seed", range(30))
def test_cut_sets_are_the_least_sets_that_fail_it(seed):
    model, chances, failing = random_tree(seed)
    minimal = [x for x in failing if not any(other < x for other in failing)]
    cuts = jaxrel.cut_sets(model, most=1000)
    assert cuts.count == len(cuts.sets) == len(minimal)
    assert set(map(frozenset, cuts.sets)) == set(map(frozenset, minimal))
    likeliest = sorted((math.prod(chances[x] for x in names) for names in minimal), reverse=True)
    assert_close(jaxrel.cut_sets(model, most=3).probabilities, likeliest[:3])


def test_cut_sets_are_counted_past_any_integer_type():
    blocks = {f"e{k}_{j}": {"probability": 0.01} for k in range(30) for j in range(10)}
    lines = ["(" + " or ".join(f"e{k}_{j}" for j in range(10)) + ")" for k in range(30)]
    cuts = jaxrel.cut_sets(
        jaxrel.build_model(blocks=blocks, fails_when=" and ".join(lines)), most=4
    )
    assert cuts.count == 10**30
    assert_close(cuts.probabilities, [1e-60] * 4)


def test_tested_blocks_are_ranked_by_their_means():
    group = {"hidden_failure": 1e-6, "restored_by_test": True}
    groups = {"a": group, "b": group | {"first_test": 4380}}
    model = jaxrel.build_model(
        components={"groups": groups, "structure": "parallel", "test_interval": 8760}
    )
    ranks, alone = jaxrel.importance(model), 1 + math.expm1(-0.00876) / 0.00876
    assert_close(ranks.birnbaum, [alone] * 2, 1e-9)
    assert_close(ranks.raw, [alone / 1.59032446216e-5] * 2, 1e-9)
    assert (ranks.rrw == np.inf).all()
    assert_close(jaxrel.cut_sets(model).probabilities, [1.59032446216e-5], 1e-9)
    assert_close(jaxrel.importance(model, time=5000).birnbaum, -np.expm1([-620e-6, -5000e-6]))


@pytest.mark.parametrize("others", [0, 20])
def test_a_perfect_group_frees_its_crew(others):
    shared = {"failure": "lam", "repair": 0.5, "crew": "all"}
    groups = {"a": shared, "b": shared} | {
        f"u{k}": {"failure": 1e-30, "repair": 1} for k in range(others)
    }
    model = jaxrel.build_model(
        parameters={"lam": 1}, components={"groups": groups, "crews": {"all": 1}}
    )
    found = jaxrel.importance(model, params={"lam": 0.01}).sel(block="a")
    whole = 0.0408 / 1.0408
    assert_close([found.rrw, found.raw, found.birnbaum], [whole * 51, 1 / whole, 50 / 51])
    assert_close(found.fussell_vesely, 0.0208 / 0.0408)
    cuts = jaxrel.cut_sets(model, most=2, params={"lam": 0.01})
    assert (cuts.count, set(cuts.sets)) == (2 + others, {("a",), ("b",)})
    assert_close(cuts.probabilities, [0.0208 / 1.0408] * 2)


def test_a_plain_chain_has_no_blocks():
    with pytest.raises(jaxrel.JaxrelError, match="transition_importance"):
        jaxrel.importance("duplex")


def test_the_commands(cli, folder):
    (folder / "m.yaml").write_text(
        "parameters: {q: 0.1}\n"
        "blocks: {a: {probability: q}, b: {probability: 0.2}, c: {probability: 0.001}}\n"
        "fails_when: a and b or c\n"
    )
    status, printed = cli("cut-sets", "m.yaml", "params.q=0.5", "--most", 1)
    assert status == 0
    assert re.search(r"2 minimal cut sets.*0\.1 +a, b", printed, re.DOTALL)
    assert re.search(r"unavailability is 0\.02098 ", cli("importance", "m.yaml", "--time", 3)[1])
    assert "3 blocks" in cli("check", "m.yaml")[1]
