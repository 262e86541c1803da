"""Which method solves a point, what it says when it gives up, and what is then still given."""

import numpy as np
import pytest

import jaxrel
from jaxrel.methods.fallback import merged
from jaxrel.methods.kernels import Results
from jaxrel.reasons import Reason
from tests.support.models import assert_close, birth_death, chain, unit


def down_at(time, lam=0.5, mu=2.0):
    return lam / (lam + mu) * -np.expm1(-(lam + mu) * np.asarray(time))


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_the_cube_names_the_methods_of_each_point(backend):
    measures, grid = ["mttf", "unavailability"], {"mu": [1, 1e9, -1]}
    cube = jaxrel.sweep(unit(), measures, grid=grid, times=[1], backend=backend, chunk_size=1)
    found = jaxrel.diagnose(cube)
    assert found.method.values.tolist() == [
        "elimination, uniformisation",
        "elimination, squaring",
        "",
    ]
    assert cube.reason.values.tolist() == [0, 0, Reason.INVALID_RATE]
    assert "negative" in found.reason[2].item() and "jaxrel check" in found.advice[2].item()


@pytest.mark.parametrize(
    "method", ["elimination", "elimination_on_germs", "discounted_elimination", "iteration"]
)
def test_a_study_insists_on_a_method_for_the_long_run(method):
    cube = jaxrel.sweep(birth_death(4, 3), "steady_unavailability", wrt="lam", method=method)
    assert jaxrel.diagnose(cube).method.item() == method
    assert_close(
        [cube.steady_unavailability, cube.d_steady_unavailability[0]], [1 / 15, 34 / 225], 1e-9
    )


@pytest.mark.parametrize(
    "method", ["uniformisation", "squaring", "resolvent_series", "sparse_steps"]
)
def test_a_study_insists_on_a_method_over_time(method):
    cube = jaxrel.sweep(unit(), "unavailability", times=[0.1, 100], method=method)
    assert jaxrel.diagnose(cube).method.item() == method
    assert_close(cube.unavailability, down_at([0.1, 100]), 1e-9)


def test_groups_are_solved_as_a_chain_or_as_blocks():
    groups = {"a": {"failure": 1, "repair": 3}, "b": {"failure": 1, "repair": 4}}
    model = jaxrel.build_model(components={"groups": groups})
    for method in ("elimination", "decision_diagram"):
        cube = jaxrel.sweep(model, "steady_availability", method=method)
        assert jaxrel.diagnose(cube).method.item() == method
        assert_close(cube.steady_availability, 0.6)


def test_a_method_that_does_not_apply_is_refused_and_none_is_in_the_fingerprint(cli):
    with pytest.raises(jaxrel.JaxrelError, match=r"squaring cannot solve mttf.*can: elimination"):
        jaxrel.sweep(unit(), ["mttf", "availability"], times=[1], method="squaring")
    with pytest.raises(jaxrel.JaxrelError, match="Did you mean 'uniformisation'"):
        jaxrel.sweep(unit(), method="uniformization")
    assert "Methods: iteration (1 point)" in cli("run", "model=duplex", "method=iteration")[1]
    assert "up to date" in cli("run", "model=duplex")[1]


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_a_time_that_is_too_far_is_nan_alone(backend):
    measures = ["unavailability", "mttf", {"both": "unavailability * mttf"}]
    methods = ["uniformisation", "elimination"]
    cube = jaxrel.sweep(
        unit(), measures, times=[1, 1e9], wrt="lam", method=methods, backend=backend
    )
    assert (cube.status, cube.reason) == (2, Reason.TOO_MANY_STEPS)
    assert_close(cube.unavailability, [down_at(1), np.nan])
    assert_close(cube.both, [2 * down_at(1), np.nan])
    assert np.isnan(cube.d_unavailability[:, 0]).values.tolist() == [False, True]
    assert_close([cube.mttf, cube.d_mttf[0]], [2, -4])


def test_a_hazard_that_underflows_is_nan_alone():
    model = chain({"lam": 1}, [0, 1], [2], [(0, 1, "lam"), (1, 2, "lam")])
    cube = jaxrel.sweep(model, ["hazard", "unreliability"], times=[1, 700], method="sparse_steps")
    assert cube.reason == Reason.UNDERFLOW
    assert_close(cube.hazard, [0.5, np.nan], 1e-8)
    assert_close(cube.unreliability, [1 - 2 / np.e, 1], 1e-8)


def test_a_block_that_gives_up_at_one_time_leaves_the_others(x64):
    tested = {"count": 1, "hidden_failure": 1e-3, "restored_by_test": True, "test_interval": 10}
    blocks = {"a": {"model": {"components": {"groups": {"g": tested}}}}, "b": {"probability": 0.5}}
    model = jaxrel.build_model(blocks=blocks)
    exact = [0.5 * np.exp(-5e-3), np.nan]
    cube = jaxrel.sweep(model, ["availability", "steady_availability"], times=[15, 1e12 + 5])
    assert cube.reason == Reason.TOO_MANY_STEPS
    assert_close(cube.availability, exact)
    assert_close(cube.steady_availability, -50 * np.expm1(-0.01))
    assert_close(jaxrel.measure(model, "availability", [15, 1e12 + 5])(), exact)


def test_two_methods_complete_each_other():
    def results(values, reason):
        arrays = {"x": np.array(values, dtype=float)}
        return Results(arrays, [{"x": 10 * arrays["x"]}], np.array(reason, dtype=np.int8))

    nan = np.nan
    found = merged(
        results([[1, 1, 1], [1, nan, nan]], [0, 4, 4]),
        results([[2, nan, nan], [2, 2, nan]], [0, 6, 6]),
    )
    assert_close(found.values["x"], [[1, 1, 1], [1, 2, nan]])
    assert_close(found.slopes[0]["x"], [[10, 10, 10], [10, 20, nan]])
    assert found.reason.tolist() == [0, 0, 6]


def test_a_parameter_may_be_called_method(folder):
    model = chain({"method": 1, "reason": 2}, [0], [1], [(0, 1, "method"), (1, 0, "reason")])
    cube = jaxrel.sweep(model, "mttf", grid={"method": [2], "reason": [1]}, out="cube.nc")
    assert (cube.method.item(), cube.mttf.item()) == (2, 0.5)
    assert jaxrel.diagnose("cube.nc").method.item() == "elimination"


def test_a_system_that_starts_down_has_no_life_under_iteration():
    model = chain(
        {"p": 0.25}, [0, 1], [2], [(0, 1, 1), (1, 0, 1), (2, 0, 1)], initial={0: "p", 2: "1 - p"}
    )
    cube = jaxrel.sweep(
        model, ["mttf", "failure_mode_probability"], grid={"p": [0, 0.1]}, method="iteration"
    )
    assert_close(cube.mttf, [0, np.inf])
    assert_close(cube.failure_mode_probability[:, 0], [1, 0.9])
