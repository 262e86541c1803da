"""Lives whose likelihood is awkward, against its maximum in closed form."""

import mpmath as mp
import numpy as np
import xarray as xr

from tests.stress.drawing import pick
from tests.stress.trials import INVERTED, Trial


def _far_survivor(rng, rate):
    count, far = int(rng.integers(100, 9000)), 10 ** rng.uniform(3, 7) / rate
    lives = {"time": [1 / rate, far], "failed": [1, 0], "count": [count, 1]}
    return {"a": {"failure": "x"}}, lives, lambda: count / (count / mp.mpf(rate) + far)


def _fixed_end(rng, rate):
    end = rng.uniform(0.5, 2) / rate
    times = np.minimum([end / 2, *rng.exponential(1 / rate, 11)], end)
    blocks = {"a": {"failure": "x"}, "b": {"life": {"law": "deterministic", "value": end}}}
    return blocks, {"time": times, "failed": [1] * 12}, lambda: (times < end).sum() / mp.fsum(times)


def _uniform(rng, rate):
    times = rng.uniform(0, rate, rng.integers(3, 40))
    blocks = {"a": {"life": {"law": "uniform", "low": 0, "high": "x"}}}
    return blocks, {"time": times, "failed": [1] * len(times)}, lambda: mp.mpf(times.max())


def _between_inspections(rng, rate):
    gap = rng.uniform(0.2, 1) / rate
    passed = np.r_[1, rng.geometric(1 - np.exp(-rate * gap), 20) - 1]
    lives = {"after": passed * gap, "time": (passed + 1) * gap, "failed": [1] * len(passed)}
    return {"a": {"failure": "x"}}, lives, lambda: mp.log1p(mp.mpf(21) / int(passed.sum())) / gap


def edge_of_a_fit(rng):
    rate = 10 ** rng.uniform(-5, 1)
    draw = pick(rng, [_far_survivor, _fixed_end, _uniform, _between_inspections])
    blocks, lives, best = draw(rng, rate)

    def analysis(jaxrel, model, trial):
        found = jaxrel.fit(model, lives, params=trial.points[0])
        return xr.Dataset({"x": found.params["x"], "status": 0}, attrs={"backend": "fit"})

    sections, start = {"parameters": {"x": 1}, "blocks": blocks}, rate * 10 ** rng.uniform(-2, 2)
    return Trial(sections, [{"x": start}], [], lambda _: {"x": best()}, INVERTED, analysis=analysis)
