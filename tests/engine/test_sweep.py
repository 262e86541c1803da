import jax
import numpy as np
import pytest

import jaxrel
from tests.support.compilations import compilations
from tests.support.models import assert_close, chain, unit


@pytest.mark.parametrize("chunk_size", [None, 1, 7])
def test_grid_points_land_where_they_belong(chunk_size):
    lam, mu = np.geomspace(1e-3, 1, 5), np.array([3.0, 1.0, 2.0])
    grid = {"mu": mu, "lam": {"geomspace": [1e-3, 1, 5]}}
    cube = jaxrel.sweep(unit(), "steady_availability", grid=grid, wrt="all", chunk_size=chunk_size)
    assert cube.d_steady_availability.dims == ("mu", "lam", "wrt")
    assert_close(cube.steady_availability, mu[:, None] / (lam + mu[:, None]))
    assert_close(cube.d_steady_availability.sel(wrt="mu"), lam / (lam + mu[:, None]) ** 2, 1e-10)


def test_bad_and_stiff_points_leave_their_neighbours_alone():
    lam = np.array([0.5, -1, np.nan, 1e12, np.inf, 0.25])
    cube = jaxrel.sweep(
        unit(), ["mttf", "unavailability"], points={"lam": lam}, times=[1], wrt="mu"
    )
    assert cube.status.values.tolist() == [0, 1, 1, 0, 1, 0]
    lam[cube.status.values != 0] = np.nan
    assert_close(cube.mttf, 1 / lam)
    assert_close(cube.unavailability[:, 0], -lam / (lam + 2) * np.expm1(-lam - 2))
    assert np.isnan(cube.d_mttf[[1, 2, 4]]).all()


def test_the_hosts_jax_settings_neither_matter_nor_change():
    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"):
        cube = jaxrel.sweep(unit(), "reliability", params={"lam": 100}, times=[2])
    assert_close(cube.reliability, [np.exp(-200)])
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_one_compilation_serves_every_chunk_and_the_next_sweep(backend):
    def run(count, mu):
        model = chain({"once": 1, "mu": 1}, "a", "b", [("a", "b", "once"), ("b", "a", "mu")])
        grid = {"once": np.linspace(1, 2, count)}
        with compilations() as seen:
            jaxrel.sweep(
                model, "mttf", grid=grid, params={"mu": mu}, chunk_size=30, backend=backend
            )
        return len(seen)

    assert (run(100, 1), run(77, 2)) == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measures": ["mtf"]}, "Did you mean 'mttf'"),
        ({"measures": ["steady_proft"]}, "Did you mean 'steady_profit'"),
        ({"measures": []}, "at least one"),
        ({"params": {"lamda": 1}}, "Did you mean 'lambda'"),
        ({"params": {"mu": "fast"}}, "must be numeric"),
        ({"params": {"mu": [1, 2]}}, "under grid"),
        ({"params": {"coverage": 1.5}}, "above its maximum of 1"),
        ({"grid": {"mu": [1, np.nan, -1]}}, "below its minimum"),
        ({"grid": {"mu": []}}, "no values"),
        ({"grid": {"mu": {"linspace": [0, 1]}}}, "start, stop, count"),
        ({"grid": {"mu": {"geomspace": [0, 1, 3]}}}, "cannot include"),
        ({"grid": {"mu": [1]}, "params": {"mu": 1}}, "both swept"),
        ({"grid": {"mu": [1]}, "points": {"lambda": [1]}}, "not both"),
        ({"points": {"mu": [1, 2], "lambda": [1]}}, "differ in length"),
        ({"measures": ["reliability"]}, "give times"),
        ({"measures": ["reliability"], "times": [1, -1]}, "not negative"),
        ({"wrt": ["nu"]}, "Did you mean 'mu'"),
        ({"chunk_size": 0}, "chunk_size"),
        ({"out": "."}, "a folder"),
        ({"out": f"{__file__}/cube.nc"}, "cannot write"),
    ],
)
def test_bad_input_is_refused_before_compiling(arguments, message):
    with compilations() as seen, pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep("duplex", **arguments)
    assert not seen


@pytest.mark.parametrize("count", [10, 1_200_001])
def test_a_last_point_below_its_minimum_is_refused(count):
    rates = np.r_[np.full(count - 1, 0.5), -2.0]
    with pytest.raises(jaxrel.JaxrelError, match="delta1 = -2 is below its minimum"):
        jaxrel.sweep("hardware_software_standby", "mttf", points={"delta1": rates})


@pytest.mark.parametrize("count", [3, 20_003])
def test_a_cube_keeps_its_own_copy_of_the_points(count):
    points = dict(zip(["eta1", "delta1"], np.random.default_rng(0).uniform(0.1, 1, (2, count))))
    cube = jaxrel.sweep("hardware_software_standby", ["mttf", "mdt"], points=points)
    for name, values in points.items():
        np.testing.assert_array_equal(cube[name], values)
        assert not np.shares_memory(cube[name].values, values)


@pytest.mark.parametrize("count", [1 << 21, (1 << 21) + 3])
def test_long_rows_are_right_whether_or_not_they_align_with_cache_lines(count):
    model = jaxrel.build_model(
        parameters={"a": 1, "b": 1},
        up=["new", "worn"],
        down=["failed"],
        transitions=[["new", "worn", "a"], ["worn", "failed", "b"]],
    )
    a, b = np.random.default_rng(0).uniform(0.1, 1, (2, count))
    cube = jaxrel.sweep(model, "mttf", points={"a": a, "b": b}, wrt="all")
    np.testing.assert_array_equal([cube.a, cube.b], [a, b])
    np.testing.assert_allclose(cube.mttf, 1 / a + 1 / b, rtol=1e-14)
    np.testing.assert_allclose(cube.d_mttf.T, [-1 / a**2, -1 / b**2], rtol=1e-12)
