"""Missions in phases, against closed forms and products of matrix exponentials."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad
from scipy.linalg import expm

import jaxrel
from jaxrel.reasons import Reason
from tests.support.models import assert_close, birth_death, chain, from_text, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

SPACECRAFT = Path(__file__).parents[3] / "scripts/benchmarks/spacecraft.yaml"
TWO = [{"name": "a", "duration": "d"}, {"name": "b", "duration": 3, "params": {"lam": "4 * lam"}}]


def one_unit(**sections):
    moves = [("ok", "failed", "lam"), ("failed", "ok", "mu", "repair")]
    return chain(
        {"lam": 0.1, "mu": 2, "d": 2}, ["ok"], ["failed"], moves, **{"phases": TWO} | sections
    )


def test_the_spacecraft():
    cube = jaxrel.sweep(SPACECRAFT)
    assert cube.phase.values.tolist() == ["launch", "cruise", "insertion", "science"]
    assert_close(cube.mission_unreliability, 0.0138376266746, 1e-11)
    losses = [7.43804583102e-5, 2.63352179229e-4, 9.72440769092e-3, 3.77548634614e-3]
    assert_close(cube.phase_unreliability, losses, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("study", [{}, {"backend": "xla"}, {"method": "collocation"}])
def test_the_spacecraft_over_time(study):
    names = ["mission_unreliability", "unreliability"]
    cube = jaxrel.sweep(SPACECRAFT, names, times=[4380.5, 8000], wrt="cruise", **study)
    assert_close(cube.d_mission_unreliability, [2.02915926509e-6], 1e-9)
    assert_close(cube.unreliability, [0.00970731440131, 0.0115900916507], 1e-10)
    assert np.isnan(cube.d_unreliability[:, 0]).values.tolist() == [True, False]  # at a boundary


def test_a_phase_of_no_length_has_a_derivative_and_a_negative_one_is_flagged():
    cube = jaxrel.sweep(one_unit(), "mission_reliability", grid={"d": [0, 1, -1]}, wrt="d")
    alive = np.exp(-0.1 * np.array([0, 1]) - 1.2)
    assert_close(cube.mission_reliability[:2], alive)
    assert_close(cube.d_mission_reliability[:2, 0], -0.1 * alive)
    assert cube.reason.values.tolist() == [0, 0, Reason.INVALID_RATE]


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "collocation"])
def test_the_life_goes_on_in_the_last_phase(method):
    cube = jaxrel.sweep(one_unit(), ["mttf", "ttf_std"], wrt="d", method=method)
    left = np.exp(-0.2)
    mean = 10 * (1 - left) + left / 0.4
    square = 2 * (100 * special.gammainc(2, 0.2) + left * (2 / 0.4 + 1 / 0.16))
    assert_close([cube.mttf, cube.ttf_std], [mean, np.sqrt(square - mean**2)], 1e-9)
    assert_close(cube.d_mttf, [left * 0.75], 1e-9)


@pytest.mark.slow
def test_hazards_and_stages_go_through_the_phases():
    law = {"fail": {"law": "erlang", "stages": 2, "mean": "2 / lam"}}
    sections = {"phases": TWO, "durations": law, "hazards": {"wear": "(t / 9)^2"}}
    model = chain(
        {"lam": 0.1, "d": 2}, ["ok"], ["failed"], [("ok", "failed", 1, "fail")], **sections
    )

    def alive(t):
        return special.gammaincc(2, 0.1 * t + 0.3 * np.maximum(t - 2, 0)) * np.exp(-((t / 9) ** 2))

    cube = jaxrel.sweep(model, ["phase_unreliability", "reliability", "mttf"], times=[1, 4])
    assert_close(cube.phase_unreliability, -np.diff(alive(np.array([0, 2, 5]))))
    assert_close(cube.reliability, alive(np.array([1, 4])))
    assert_close(cube.mttf, sum(quad(alive, *x)[0] for x in ((0, 2), (2, 80))), 1e-9)


@pytest.mark.slow
def test_a_million_shifts_keep_their_digits():
    model = one_unit(repeat_phases=True)
    cube = jaxrel.sweep(model, "unreliability", params={"lam": 1e-30}, times=[5e6 + 3])
    assert_close(cube.unreliability, [1e-30 * (14e6 + 6)])


@pytest.mark.slow
def test_seasons_of_a_unit_that_ages():
    moves = [("ok", "failed", "lam * t")]
    model = chain({"lam": 1e-3, "d": 2}, ["ok"], ["failed"], moves, phases=TWO, repeat_phases=True)

    def alive(time):
        edges = np.minimum(np.cumsum([0, *[2, 3] * 100]), time)
        return np.exp(-5e-4 * np.diff(edges**2) @ np.tile([1, 4], 100))

    cube = jaxrel.sweep(model, ["reliability", "mttf"], times=[1, 12, 53.5])
    assert_close(cube.reliability, list(map(alive, [1, 12, 53.5])), 1e-9)
    assert_close(cube.mttf, sum(quad(alive, k, k + 1)[0] for k in range(200)), 1e-9)


@pytest.mark.slow
def test_a_large_chain_in_phases():
    size, phases = 450, [TWO[0] | {"duration": 40}, TWO[1] | {"duration": 30}]
    text = birth_death(size, 120).source.text[:-1] + f', "phases": {phases}}}'
    row = np.eye(size)[0]
    for lam, span in ((1, 40), (4, 20)):
        q = lam * np.eye(size, k=1) + 2 * np.eye(size, k=-1)
        row = row @ expm((q - np.diag(q.sum(axis=1))) * span)
    cube = jaxrel.sweep(from_text(text), "availability", times=[60])
    assert_close(cube.availability, [row[:120].sum()], 1e-9)
    assert cube.attrs["backend"] == "native"


@pytest.mark.slow
@pytest.mark.parametrize(("form", "size"), [("blocks", 300), ("components", 3)])
def test_many_pairs_that_are_never_repaired(form, size):
    """One of each pair will do, but for the second phase. The lives are Weibull's."""
    scales, count = np.linspace(900, 5000, size), "copies" if form == "blocks" else "count"
    pairs = {
        f"p{k}": {count: 2, "needed": 1, "life": {"law": "weibull", "shape": "k", "scale": x}}
        for k, x in enumerate(scales)
    }
    phases = [{"name": x, "duration": d} for x, d in zip("abc", (10, "d", 30))]
    phases[1]["needed"] = dict.fromkeys(pairs, 2)
    sections = {"blocks": pairs} if form == "blocks" else {"components": {"groups": pairs}}
    model = jaxrel.build_model(parameters={"k": 2, "d": 1}, phases=phases, **sections)

    def log_alive(d):
        first, second, third = ((t / scales) ** 2 for t in (10, 10 + d, 40 + d))
        one_will_do = [np.log1p(-(np.expm1(-x) ** 2)).sum() for x in (first, third - second)]
        return np.array([0, one_will_do[0], -2 * second.sum(), one_will_do[1] - 2 * second.sum()])

    names = ["mission_unreliability", "phase_unreliability", "reliability"]
    cube, logs = jaxrel.sweep(model, names, times=[10.5, 41], wrt="d"), log_alive(1)
    assert_close(cube.phase_unreliability, np.exp(logs[:-1]) * -np.expm1(np.diff(logs)), 1e-11)
    assert_close(cube.reliability, np.exp([log_alive(0.5)[2], logs[3]]))
    slope = -np.expm1(log_alive(1 + 1e-30j)[3]).imag * 1e30
    assert_close(cube.d_mission_unreliability, [slope], 1e-10)


@pytest.mark.slow
def test_a_structure_follows_the_end_of_each_cycle_as_it_moves():
    """Each phase needs another unit. A first phase of no length has no derivative by its length."""
    blocks = {"a": {"failure": 0.2, "repair": 1}, "b": {"failure": 0.5, "repair": 1}}
    phases = [{"name": x, "duration": d, "structure": x} for x, d in (("a", "d"), ("b", 3))]
    model = jaxrel.build_model(
        parameters={"d": 2}, blocks=blocks, phases=phases, repeat_phases=True
    )

    def mean_life(d):
        """While one unit is needed, the other fails and is repaired on its own."""
        life, survival = 0, 1
        for needed, other, span in ((0.2, 0.5, d), (0.5, 0.2, 3)):
            life += survival * -np.expm1(-needed * span) / needed
            is_up = (1 + other * np.exp(-(1 + other) * span)) / (1 + other)
            survival *= np.exp(-needed * span) * is_up
        return life / (1 - survival)

    cube = jaxrel.sweep(model, "mttf", grid={"d": [2, 0]}, wrt="d")
    assert_close(cube.mttf, [mean_life(2), mean_life(0)], 1e-8)
    assert_close(cube.d_mttf[0], [mean_life(2 + 1e-30j).imag * 1e30], 1e-8)
    assert np.isnan(cube.d_mttf[1]).all()


@pytest.mark.slow
def test_cold_spares_of_many_groups_need_no_joint_chain():
    group = {"count": 2, "spares": "cold", "failure": "lam"}
    components = {"groups": {f"g{k}": group for k in range(30)}}
    components["structure"] = " and ".join(f"(g{k} or g{k + 1})" for k in range(0, 30, 2))
    model = jaxrel.build_model(parameters={"lam": 0.01, "d": 2}, components=components, phases=TWO)
    alive = (1 - special.gammainc(2, np.array([0, 0.02, 0.06, 0.14])) ** 2) ** 15
    cube = jaxrel.sweep(model, ["phase_unreliability", "reliability"], times=[3])
    assert_close(cube.phase_unreliability, -np.diff(alive[[0, 1, 3]]), 1e-8)
    assert_close(cube.reliability, alive[2:3])


@pytest.mark.slow
def test_as_a_jax_function(x64):
    alive = jaxrel.measure(one_unit(), "reliability", 4.0)
    bend = jax.hessian(lambda d: alive({"d": d}))(2.0)
    assert_close(bend, 0.3**2 * np.exp(-1.0), 1e-10)
    assert_close(jax.grad(lambda time: alive({}, time))(4.0), -0.4 * np.exp(-1.0), 1e-10)


def test_a_parameter_may_still_be_called_phase():
    model = chain({"phase": 1}, ["ok"], ["failed"], [("ok", "failed", "phase")])
    assert_close(jaxrel.sweep(model, "mttf", grid={"phase": [1, 2]}).mttf, [1, 0.5])


def test_show_shares_the_loss_and_check_counts_the_rates_that_change(cli):
    assert "each phase's share" in cli("run", f"model={SPACECRAFT}", "out=s.nc")[1]
    shown = cli("show", "s.nc")[1]
    assert "insertion  4380.5  2      0.009724    70%" in shown and "no ranking" not in shown
    checked = cli("check", SPACECRAFT)[1]
    assert "2 up in every phase" in checked and "changes with the time: 26" in checked


def test_a_report_marks_the_phases_and_shares_the_loss(folder):
    cube = jaxrel.sweep(one_unit(), "reliability", times=np.linspace(0, 5, 11))
    [axes] = jaxrel.plot(cube).axes
    assert [text.get_text() for text in axes.texts] == ["a", "b"]
    assert [line.get_xdata()[0] for line in axes.lines[1:]] == [2]
    jaxrel.report(cube, "r.html")
    share = (1 - np.exp(-0.2)) / (1 - np.exp(-1.4))
    assert f">{share:.0%}<" in (folder / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": -1}, "the phase 'b' has a negative duration"),
        ({"duration": "t"}, "but not here"),
        ({"name": "a"}, "a name of its own"),
        ({"params": {"lamb": 1}}, "Did you mean 'lam'"),
        ({"needed": {"x": 1}}, "needed needs blocks or components"),
        ({"up": ["okay"]}, "unknown state 'okay'"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        one_unit(phases=[TWO[0], TWO[1] | change])


def test_what_has_no_meaning_or_no_method_is_refused():
    fixed = {"repair": {"law": "deterministic", "value": 1}}
    for model, measure, study, message in (
        (one_unit(), "steady_availability", {}, "one mission, which has no long run"),
        (one_unit(), "mttf", {"params": {"d": -2}}, "the phase 'a' has a negative duration"),
        (unit(), "mission_reliability", {}, "it has no `phases`"),
        (one_unit(durations=fixed), "availability", {"times": 1}, "general law of repair"),
    ):
        with pytest.raises(jaxrel.JaxrelError, match=message):
            jaxrel.sweep(model, measure, **study)
