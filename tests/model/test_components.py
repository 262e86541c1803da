from fractions import Fraction

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

MEASURES = ["mttf", "steady_unavailability", "failure_frequency"]


def one_group(**group):
    return jaxrel.build_model(components={"groups": {"unit": group}})


@pytest.mark.parametrize("name", ["k_out_of_n", "erasure_code"])
def test_fourteen_disks(name):
    cube = jaxrel.sweep(name, "mttf", constants={"n": [12, 14], "k": 10}, params={"lambda": 1e-6})
    passage, total = Fraction(0), Fraction(0)
    for failed in range(5):
        passage = (1 + passage / 24) / Fraction(14 - failed, 10**6)
        total += passage
    assert_close(cube.mttf.sel(n=14), total)
    assert_close(cube.mttf.sel(n=14), 1.255335769e19, 1e-9)
    assert cube.mttf.sel(n=12) < 1e13


def test_raid_with_read_errors():
    ure, lam, mu = np.array([0, 1e-30, 1e-15, 1e-12]), 1e-6, 1 / 24
    cube = jaxrel.sweep("raid", "mttf", constants={"n": 5, "parity": 1}, grid={"ure": ure})
    lost = -np.expm1(4 * 32e12 * np.log1p(-ure))
    assert_close(cube.mttf, (9 * lam + mu) / (5 * lam * (4 * lam + mu * lost)))


def test_cold_standby_with_an_imperfect_switch():
    model = one_group(count=3, spares="cold", switch=0.9, failure=2)
    assert_close(jaxrel.sweep(model, "mttf").mttf, (1 + 0.9 + 0.81) / 2)


def unit_by_unit(groups, shared, is_up, fail_while_down):
    """Every unit has its own flag; the lowest-numbered working units run."""

    def group_up(group, failed, stalled):
        return not stalled and failed.count(False) >= group["needed"]

    def system_up(state):
        return is_up([group_up(g, *part) for g, part in zip(groups, state)])

    def moves(state):
        queue = [
            (g["priority"], k)
            for k, g in enumerate(groups)
            if "crew" in g
            for f in state[k][0]
            if f
        ]
        for k, (group, (failed, stalled)) in enumerate(zip(groups, state)):
            working = [u for u, broken in enumerate(failed) if not broken]
            beta, lam = group["common_cause"], group["failure"]
            found = []
            for rank, u in enumerate(working if fail_while_down or system_up(state) else []):
                after = (*failed[:u], True, *failed[u + 1 :])
                if group["spares"] != "hot" and rank >= group["needed"]:
                    found.append((after, stalled, group.get("standby_failure", 0)))
                    continue
                smooth = (
                    group["coverage"] * group.get("switch", 1)
                    if len(working) > group["needed"]
                    else 1
                )
                found += [
                    (after, stalled, (1 - beta) * lam * smooth),
                    (after, True, (1 - beta) * lam * (1 - smooth)),
                ]
                found += [((True,) * len(failed), stalled, beta * lam)] * (rank == 0)
            for u in (u for u, broken in enumerate(failed) if broken):
                if "crew" in group:
                    ahead = sum(rank < group["priority"] for rank, _ in queue)
                    share = np.clip(
                        (shared - ahead) / sum(rank == group["priority"] for rank, _ in queue), 0, 1
                    )
                else:
                    share = failed[:u].count(True) < group["crews"]
                found.append(
                    (
                        (*failed[:u], False, *failed[u + 1 :]),
                        stalled and "recovery" in group,
                        share * group["repair"],
                    )
                )
            found += [(failed, False, group.get("recovery", 0))] * stalled
            yield from (
                ((*state[:k], (f, s), *state[k + 1 :]), rate) for f, s, rate in found if rate
            )

    states, rates = [tuple(((False,) * g["count"], False) for g in groups)], []
    number = {states[0]: 0}
    for source, state in enumerate(states):
        for target, rate in moves(state):
            if number.setdefault(target, len(states)) == len(states):
                states.append(target)
            rates.append((source, number[target], rate))
    q, up = np.zeros((len(states),) * 2), np.array([system_up(state) for state in states])
    for source, target, rate in rates:
        q[source, target] += rate
        q[source, source] -= rate
    steady = np.linalg.solve(np.vstack([q.T[:-1], np.ones(len(q))]), np.eye(len(q))[-1])
    mttf = np.linalg.solve(-q[up][:, up], np.ones(up.sum()))[0]
    return [mttf, steady[~up].sum(), steady[up] @ q[up][:, ~up].sum(axis=1)]


STRUCTURES = {
    "series": all,
    "parallel": any,
    "k_of_n(2)": lambda up: sum(up) >= 2,
    "a and (b or c)": lambda up: up[0] and (up[1] or up[2]),
}


@pytest.mark.parametrize(("seed", "structure"), list(enumerate(STRUCTURES)))
def test_random_systems_against_their_single_units(seed, structure):
    rng = np.random.default_rng(seed)
    groups = []
    for count, spares in zip((3, 2, 2), rng.permutation(["hot", "warm", "cold"])):
        group = {
            key: rng.uniform(0.2, 0.9) for key in ("failure", "repair", "coverage", "common_cause")
        }
        group |= {"count": count, "needed": int(rng.integers(1, count)), "spares": spares}
        group |= {"standby_failure": 0.1} if spares == "warm" else {}
        group |= {"switch": 0.8} if spares != "hot" else {}
        group |= {"recovery": 3.0} if rng.random() < 0.5 else {}
        is_shared = rng.random() < 0.7
        groups.append(
            group | ({"crew": "team", "priority": rng.integers(2)} if is_shared else {"crews": 2})
        )
    shared, keeps_failing = 1 + seed // 2, seed % 2 == 0
    components = {"groups": dict(zip("abc", groups)), "crews": {"team": shared}}
    model = jaxrel.build_model(
        components=components | {"structure": structure, "fail_while_down": keeps_failing}
    )
    cube = jaxrel.sweep(model, MEASURES)
    exact = unit_by_unit(groups, shared, STRUCTURES[structure], keeps_failing)
    assert_close([cube[name] for name in MEASURES], exact, 1e-10)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"count": 2, "needed": 3}, "from 1 to 2"),
        ({"count": 1.5}, "whole number"),
        ({"spares": "warm"}, "need a standby_failure"),
        ({"spares": "colt"}, "Did you mean 'cold'"),
        ({"switch": 0.9}, "warm or cold"),
        ({"coverage": 1.5}, "cannot exceed 1"),
        ({"repair": 1, "crew": "team"}, "unknown crew"),
    ],
)
def test_mistakes(group, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        one_group(failure=1, **group)


def test_constants(cli):
    assert cli("run", "model=raid", "constants.n=14", "constants.parity=[1,2]", "out=a.nc")[0] == 0
    assert jaxrel.open_cube("a.nc").mttf.dims == ("parity",)
    assert "set it under constants" in cli("run", "model=raid", "params.n=3")[1]
    assert "Did you mean 'parity'" in cli("check", "raid", "constants.partiy=3")[1]
    assert "whole number" in cli("run", "model=raid", "constants.n=2.5")[1]


def test_a_group_that_only_fails_unseen():
    group = {"hidden_failure": 1e-6, "restored_by_test": True}
    model = jaxrel.build_model(components={"groups": {"g": group}, "test_interval": 8760})
    found = jaxrel.sweep(model, "steady_unavailability").steady_unavailability
    assert_close(found, 1 + np.expm1(-8760e-6) / 8760e-6, 1e-8)


@pytest.mark.parametrize(
    ("group", "lives"), [({"failure": 1}, 1), ({}, 1), ({"count": 3, "spares": "cold"}, 3)]
)
def test_a_law_on_the_failure_of_one_unit(group, lives):
    law = {"g_failure": {"law": "weibull", "shape": 1.5, "scale": 1000}}
    model = jaxrel.build_model(components={"groups": {"g": group}}, durations=law)
    assert_close(jaxrel.sweep(model, "mttf").mttf, lives * 902.745292951, 1e-8)
    pair = jaxrel.build_model(
        components={"groups": {"g": {"count": 2, "repair": 1}}}, durations=law
    )
    with pytest.raises(jaxrel.JaxrelError, match="several units"):
        jaxrel.sweep(pair, "mttf")


def test_imperfect_tests_are_pointed_out_once(cli):
    run = ["run", "model=safety_function", "measures=[steady_unavailability]", "dry_run=true"]
    assert "IEC 61508" not in cli(*run)[1]
    for setting in ("params.test_coverage=0.9", "grid.test_coverage=[1,0.9]"):
        assert cli(*run, setting)[1].count("not IEC 61508's proof-test coverage") == 1
