"""A plant whose ageing units wait for their crews, on one core: against loops by hand."""

import math
import random
from functools import cache, partial
from typing import Any

import numba
import numpy as np
import simpy

import jaxrel
from benchmarks.harness import Contest, Side, on_one_core

UNITS, CREWS, END = 40, 3, 175_200.0
SHAPE, MU, SIGMA = 2.0, math.log(60), 0.8
_NOISE = 0.05  # between two estimates of the unavailability


@cache
def plant(units: int) -> jaxrel.Model:
    """Pairs of units in series, with 3 crews for every 40 units."""
    repair = {"law": "lognormal", "mu": MU, "sigma": SIGMA}
    groups = {
        f"u{k}": {
            "life": {"law": "weibull", "shape": SHAPE, "scale": x},
            "repair": repair,
            "crew": "all",
        }
        for k, x in enumerate(np.linspace(2000, 9000, units).tolist())
    }
    crews = {"all": {"count": CREWS * units // UNITS, "order": "first_come"}}
    structure = " and ".join(f"(u{k} or u{k + 1})" for k in range(0, units, 2))
    return jaxrel.build_model(components={"groups": groups, "crews": crews, "structure": structure})


def _swept(units: int, histories: int, end: float = END) -> Any:
    simulate = {"histories": histories}
    cube = jaxrel.sweep(plant(units), "interval_unavailability", times=end, simulate=simulate)
    return cube.interval_unavailability.values


def _ours(histories: int, units: int = UNITS) -> Side:
    """Its points are histories of 40 units."""
    return Side(histories * units // UNITS, on_one_core(partial(_swept, units, histories)))


@numba.njit
def _by_hand(histories: int, scales: np.ndarray) -> float:
    lost = 0.0
    for _ in range(histories):
        due, is_down = scales * np.random.weibull(SHAPE, UNITS), np.zeros(UNITS, np.bool_)
        free, now, lost_pairs = np.zeros(CREWS), 0.0, 0
        while True:
            unit = due.argmin()
            lost += (min(due[unit], END) - now) * (lost_pairs > 0)
            now = due[unit]
            if now >= END:
                break
            is_down[unit] = not is_down[unit]
            lost_pairs += is_down[unit ^ 1] * (1 if is_down[unit] else -1)
            if is_down[unit]:
                crew = free.argmin()
                due[unit] = free[crew] = max(now, free[crew]) + np.random.lognormal(MU, SIGMA)
            else:
                due[unit] = now + scales[unit] * np.random.weibull(SHAPE)
    return lost / END / histories


class _Simpy:
    """One history."""

    def __init__(self) -> None:
        self._world, self._is_down = simpy.Environment(), [False] * UNITS
        self._crews = simpy.Resource(self._world, CREWS)
        self.lost, self._since, self._lost_pairs = 0.0, 0.0, 0
        for unit, scale in enumerate(np.linspace(2000, 9000, UNITS).tolist()):
            self._world.process(self._lives(unit, scale))
        self._world.run(END)

    def _change(self, unit: int, step: int) -> None:
        self.lost += (self._world.now - self._since) * (self._lost_pairs > 0)
        self._since, self._is_down[unit] = self._world.now, step > 0
        self._lost_pairs += step * self._is_down[unit ^ 1]

    def _lives(self, unit: int, scale: float) -> Any:
        while True:
            yield self._world.timeout(random.weibullvariate(scale, SHAPE))
            self._change(unit, 1)
            with self._crews.request() as turn:
                yield turn
                yield self._world.timeout(random.lognormvariate(MU, SIGMA))
            self._change(unit, -1)


_WORK = "40 units and 3 crews for 20 years, histories on one core"


def numba_row() -> Contest:
    loop = Side(10_000, lambda: [_by_hand(10_000, np.linspace(2000, 9000, UNITS))])
    return Contest(_WORK, "by hand in Numba", _ours(10_000), loop, 1 / 2, _NOISE)


def simpy_row() -> Contest:
    loop = Side(200, lambda: [np.mean([_Simpy().lost for _ in range(200)]) / END])
    return Contest("the same", "SimPy", _ours(10_000), loop, 30, 2 * _NOISE)


def units_row(units: int) -> Contest:
    """The target is the speed that a cost in proportion to the root of the units would leave."""
    large, small = _ours(20_000 * UNITS // units, units), _ours(20_000)
    large, small = (Side(x.points, x.run, None) for x in (large, small))
    return Contest(
        f"{units:,} units, by events", "jaxrel, 40 units", large, small, (UNITS / units) ** 0.5, 0
    )


def memory_row(work: str, histories: int, end: float) -> Contest:
    """Its column of memory is to be read beside that of the first row."""
    longer = Side(
        round(histories * end / END), on_one_core(partial(_swept, UNITS, histories, end)), None
    )
    return Contest(work, "jaxrel, as in the first row", longer, _ours(10_000), 1 / 2, 0)


def rare_row() -> Contest:
    block = {"failure": 1e-4, "repair": 1, "copies": 3, "needed": 1}
    model, names = (
        jaxrel.build_model(blocks={"x": block}),
        ["steady_unavailability", "unreliability"],
    )

    def side(**study: Any) -> Side:
        run = partial(jaxrel.sweep, model, names, times=3, **study)
        return Side(1, on_one_core(run), lambda cube: np.array([[cube[x].item() for x in names]]))

    simulated = side(simulate={"precision": 0.05})
    return Contest("two values near 1e-12, to 5%", "jaxrel, exactly", simulated, side(), 1e-3, 0.2)
