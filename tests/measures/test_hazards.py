import mpmath as mp
import numpy as np
import pytest
from scipy import special

import jaxrel
from tests.support.models import assert_close, chain, unit

pytestmark = pytest.mark.usefixtures("quick_compile")


def in_series(hazard, **parameters):
    return chain({"lam": 0, **parameters}, "a", "b", [("a", "b", "lam")], hazards={"extra": hazard})


def test_weibull_moments_and_derivatives():
    shape, scale = np.array([0.3, 1, 2.5, 40]), np.array([1e-6, 1, 1e9, 7])
    model = in_series("weibull(t, k, s)", k=1, s=1)
    cube = jaxrel.sweep(
        model, ["mttf", "ttf_std"], points={"k": shape, "s": scale}, wrt=["k", "lam"]
    )
    mean, square = scale * special.gamma(1 + 1 / shape), scale**2 * special.gamma(1 + 2 / shape)
    assert_close(cube.mttf, mean, 1e-8)
    assert_close(cube.ttf_std, np.sqrt(square - mean**2), 1e-8)
    assert_close(cube.d_mttf.sel(wrt="k"), -mean * special.digamma(1 + 1 / shape) / shape**2, 1e-8)
    assert_close(cube.d_mttf.sel(wrt="lam"), -square / 2, 1e-8)


def test_over_time():
    times = np.array([0, 1e-15, 2, 1e6])
    model = in_series("weibull(t, k, s)", k=2, s=4)
    names = ["reliability", "unreliability", "hazard"]
    cube = jaxrel.sweep(model, names, grid={"s": [4, -4], "k": [2, 3]}, times=times, wrt="s")
    assert_close(cube.status, [[0, 0], [0, 1]])
    good = cube.isel(s=0, k=0)
    assert_close(good.unreliability, -np.expm1(-(times**2) / 16))
    assert_close(good.hazard, times / 8)
    assert_close(good.d_reliability[:, 0], times**2 / 32 * np.exp(-(times**2) / 16))


def test_corners_endless_lives_and_rare_long_ones():
    moves = [("a", "slow", "p"), ("a", "b", 1), ("slow", "b", 1e-18)]
    hazards = {"late": "c * max(0, t - 2)", "early": "goel_okumoto(t, n, 1, 0)"}
    model = chain({"p": 0, "c": 0, "n": 0}, ["a", "slow"], "b", moves, hazards=hazards)
    cube = jaxrel.sweep(model, "mttf", points={"p": [0, 1e-15, 0], "c": [3, 0, 0]}, wrt="p")
    assert_close(cube.mttf, [1 - 0.75 * np.exp(-2), 1001, 1], 1e-8)
    assert_close(cube.d_mttf[2], [1e18], 1e-8)
    assert jaxrel.sweep(in_series("goel_okumoto(t, 3, 1, 0)"), "mttf").mttf == np.inf


def test_refusals():
    with pytest.raises(jaxrel.JaxrelError, match=r"no steady_availability: its hazards .* only"):
        jaxrel.sweep("hardware_software_interaction", "steady_availability")
    with pytest.raises(jaxrel.JaxrelError, match="must be a cumulative hazard"):
        unit(hazards={"x": "lam"})
    with pytest.raises(jaxrel.JaxrelError, match="or a hazard, but not here"):
        unit(let={"age": "t / 2"}, initial={"ok": "1 - age", "failed": "age"})


def test_a_jump_that_moves():
    at = np.array([5000, 300])
    model = in_series("0.5 * floor(t / at)", lam=1e-4, at=1)
    cube = jaxrel.sweep(model, "mttf", grid={"at": at}, wrt="at")
    kept, step = np.exp(-1e-4 * at), np.exp(-0.5)
    assert_close(cube.mttf, 1e4 * (1 - kept) / (1 - step * kept), 1e-8)
    assert_close(cube.d_mttf[:, 0], kept * (1 - step) / (1 - step * kept) ** 2, 1e-8)
    assert_close(cube.d_mttf[0], [0.5972605439], 1e-8)


@pytest.mark.slow
def test_a_corner_that_moves():
    model = in_series("(1e-3 - lam) * max(t - knee, 0)", lam=1e-4, knee=5000)
    cube = jaxrel.sweep(model, "mttf", wrt="knee", hessian=True)
    assert_close([cube.d_mttf.item(), cube.d2_mttf.item()], [0.5458775937, -5.458775937e-5], 1e-8)


def test_a_branch_that_is_not_taken_spoils_nothing():
    model = in_series("weibull(max(t - free, 0), 0.5, s)", free=500, s=1000)
    names = ["hazard", "mttf", "ttf_std"]
    cube = jaxrel.sweep(model, names, grid={"free": [500, 0]}, times=[100], wrt=["free", "s"])
    assert_close([cube.hazard[0, 0], *cube.d_hazard[0, 0]], [0, 0, 0])
    assert_close(cube.mttf, [2500, 2000], 1e-8)
    assert_close(cube.d_mttf, [[1, 2], [1, 2]], 1e-8)
    assert_close(cube.ttf_std, [1000 * np.sqrt(20)] * 2, 1e-8)


@pytest.mark.slow
def test_two_jumps_that_pass_each_other_have_no_derivative():
    model = in_series("floor(t / 100) + 2 * min(floor(t / at), 1)", at=200)
    cube = jaxrel.sweep(model, "mttf", grid={"at": [200, 233.21]}, wrt="at")
    assert_close(cube.d_mttf[:, 0], [np.nan, np.exp(-2) - np.exp(-4)], 1e-8)


def test_a_slow_tail_is_not_taken_for_an_endless_one():
    model = in_series("p * log1p(t / 1000)", p=1)
    cube = jaxrel.sweep(model, "mttf", grid={"p": [1.005, 1, 0.5, 1.5]})
    assert_close(cube.mttf, [np.nan, np.inf, np.inf, 2000], 1e-8)
    assert cube.status.values.tolist() == [2, 0, 0, 0]


def test_the_spread_of_a_narrow_life():
    with mp.workdps(40):
        exact = [
            mp.sqrt(mp.gamma(1 + mp.mpf(2) / k) - mp.gamma(1 + mp.mpf(1) / k) ** 2)
            for k in (10**5, 300)
        ]
    cube = jaxrel.sweep(in_series("weibull(t, k, 1)", k=1), "ttf_std", grid={"k": [1e5, 300]})
    assert_close(cube.ttf_std, exact, 1e-8)
