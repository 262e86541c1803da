"""How work is cut for a GPU, tried on a CPU that is taken for one."""

import jax
import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.backends.devices import Hardware
from jaxrel.backends.xla import XlaRunner, bytes_of
from tests.support.models import assert_close, birth_death, unit

LAM = 0.5


@pytest.fixture
def gpu(monkeypatch, quick_compile):
    """The calls, as (method, points, bytes, first column). Above `gpu.most` points they fail."""

    class Calls(list):
        most = np.inf

    calls, program = Calls(), XlaRunner.program

    class Watched:
        def __init__(self, kernel, real):
            self.kernel, self.real, self.memory_analysis = kernel, real, real.memory_analysis

        def __call__(self, columns, *rest):
            if len(columns[0]) > calls.most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            calls.append((self.kernel.name, len(columns[0]), bytes_of(self.real), columns[0]))
            return self.real(columns, *rest)

    monkeypatch.setattr(Hardware, "is_cpu", False)
    monkeypatch.setattr(Hardware, "device_bytes", 1e9)
    monkeypatch.setattr(XlaRunner, "program", lambda *x: Watched(x[1], program(*x)))
    return calls


def down_at(mu, time):
    return LAM / (LAM + mu) * -np.expm1(-(LAM + mu) * time)


@pytest.mark.parametrize("out", [None, "a.nc"])
def test_tiles_are_gathered_into_one_launch(gpu, folder, out):
    grid = {"mu": np.linspace(1, 2, 50), "lam": np.linspace(1, 3, 20)}
    cube = jaxrel.sweep(unit(), "steady_probability", grid=grid, wrt="mu", chunk_size=9, out=out)
    assert [call[1] for call in gpu] == [1024]
    mu, lam = xr.broadcast(cube.mu, cube.lam)
    assert_close(cube.steady_probability.sel(state="failed"), lam / (lam + mu))
    assert_close(cube.d_steady_probability.sel(state="ok", wrt="mu"), lam / (lam + mu) ** 2)


def test_tiles_of_different_models_stay_apart(gpu):
    scenarios = {"a": {"initial": "ok"}, "b": {"initial": "failed"}}
    cube = jaxrel.sweep(unit(), "mttf", grid={"lam": [1, 2, 4]}, scenarios=scenarios, chunk_size=1)
    assert_close(cube.mttf, [[1, 0.5, 0.25], [0, 0, 0]])


def test_a_launch_is_the_largest_that_fits_and_holds_like_points(gpu, monkeypatch):
    monkeypatch.setattr(Hardware, "launch_bytes", 2e5)
    mu = np.random.default_rng(0).uniform(1, 20, 5000)
    cube = jaxrel.sweep(unit(), "unavailability", points={"mu": mu}, times=0.3, chunk_size=16)
    assert_close(cube.unavailability[:, 0], down_at(mu, 0.3))
    assert all(1e5 < needed <= 2e5 for _, _, needed, _ in gpu)
    assert np.median([np.ptp(column) for *_, column in gpu]) < 19 / 3


def test_a_few_hard_points_get_a_small_launch(gpu):
    mu = np.r_[np.linspace(1, 2, 4000), 1e7, 1e8, 1e9]
    cube = jaxrel.sweep(unit(), "unavailability", points={"mu": mu}, times=1)
    assert_close(cube.unavailability[:, 0], down_at(mu, 1))
    assert [call[:2] for call in gpu] == [("uniformisation", 4096), ("squaring", 16)]


def test_running_out_of_memory_halves_the_launch(gpu):
    mu, gpu.most = np.linspace(1, 2, 500), 200
    cube = jaxrel.sweep(unit(), "steady_unavailability", points={"mu": mu})
    assert_close(cube.steady_unavailability, LAM / (LAM + mu))
    assert_close(cube.mu, mu, 0)
    assert [call[1] for call in gpu] == [128] * 4
    gpu.most = 0
    with pytest.raises(jaxrel.JaxrelError, match="does not fit in the device's memory"):
        jaxrel.sweep(unit(), "steady_unavailability", points={"mu": mu[:2]})


@pytest.mark.slow
def test_inversions_run_side_by_side(gpu):
    """A gamma law of shape 2 is two exponential stages."""
    from scipy.linalg import expm

    model = unit(durations={"repair": {"law": "gamma", "shape": 2, "scale": "1 / mu"}})
    cube = jaxrel.sweep(model, "unavailability", grid={"mu": [0.5, 1, 4, 9]}, times=3)
    rows = ([[-LAM, LAM, 0], [0, -x, x], [x, 0, -x]] for x in cube.mu.values)
    assert_close(
        cube.unavailability[:, 0], [expm(3 * np.array(x))[0, 1:].sum() for x in rows], 1e-6
    )
    assert gpu[0][:2] == ("Laplace inversion", 4)


@pytest.mark.slow
def test_large_chains_of_unlike_pace_run_side_by_side(gpu):
    cube = jaxrel.sweep(birth_death(1100, 3), "unavailability", grid={"mu": [2, 4, 3e4]}, times=2e3)
    assert_close(cube.unavailability[:, 0], cube.mu**-3.0, 1e-8)
    assert min(call[1] for call in gpu) > 1
