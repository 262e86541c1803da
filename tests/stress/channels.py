"""Groups that are renewed by tests at times of their own, against quadrature of closed forms."""

import itertools
import math

import mpmath as mp
import numpy as np
import xarray as xr

from tests.stress.drawing import pick
from tests.stress.structures import draw_condition
from tests.stress.trials import INTEGRATED, Trial

_NODES = mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(4, 200)  # 24 of them
_PANELS = 2


class Channels:
    """Every interval is a multiple of the parameter d, and every rate one of lam."""

    def __init__(self, rng, largest):
        self.groups = {}
        for name in "abc"[: rng.integers(2, 4)]:
            count = int(pick(rng, [1, 2, largest]))
            self.groups[name] = {
                "count": count,
                "needed": int(rng.integers(max(count - 5, 1), count + 1)),
                "rate": pick(rng, [0.5, 1, 3]),
                "period": pick(rng, [1, 1, 2, 3]),
                "first": pick(rng, [1, 1, 0.5, 0.25]),  # of the period
            }
        while True:  # until the structure uses them all
            self.text, self.works = draw_condition(rng, list(self.groups), 2, may_negate=False)
            if self.groups.keys() <= set(self.text.replace("and", "")):
                break

    @property
    def sections(self):
        groups = {
            name: {"count": x["count"], "needed": x["needed"], "restored_by_test": True}
            | {"hidden_failure": f"{x['rate']} * lam", "test_interval": f"{x['period']} * d"}
            | ({"first_test": f"{x['first'] * x['period']} * d"} if x["first"] < 1 else {})
            for name, x in self.groups.items()
        }
        components = {"groups": groups, "structure": self.text}
        return {"safety": "high_demand", "parameters": {"lam": 1, "d": 1}, "components": components}

    def chances(self, p, time, is_settled=True):
        """For each group: that it is down, that it is up, and its rate of failing."""
        found = {}
        for name, x in self.groups.items():
            period, rate = x["period"] * p["d"], x["rate"] * p["lam"]
            first, count, needed = x["first"] * period, x["count"], x["needed"]
            age = time if time < first and not is_settled else (time - first) % period
            lost, kept = -mp.expm1(-rate * age), mp.exp(-rate * age)
            each = [mp.binomial(count, k) * kept**k * lost ** (count - k) for k in range(count + 1)]
            found[name] = (
                mp.fsum(each[:needed]),
                mp.fsum(each[needed:]),
                each[needed] * needed * rate,
            )
        return found

    def system(self, chances, **forced):
        """Its chances of being down and up. A forced group is up or not, as given."""
        chances = chances | {name: (1 - is_up, is_up) for name, is_up in forced.items()}
        sides = [0, 0]
        for ups in itertools.product((0, 1), repeat=len(chances)):
            working = {name for name, is_up in zip(chances, ups) if is_up}
            sides[self.works(working)] += mp.fprod(x[k] for x, k in zip(chances.values(), ups))
        return sides

    def decides(self, chances, name):
        return self.system(chances, **{name: 0})[0] - self.system(chances, **{name: 1})[0]

    def mean(self, p, curves):
        """In the long run. `curves` takes the chances, and gives an array."""
        span = math.lcm(*(x["period"] for x in self.groups.values()))
        tests = {
            x["period"] * (k + x["first"]) % span for x in self.groups.values() for k in range(span)
        }
        edges, total = [*sorted(tests), min(tests) + span], 0
        for start, end in itertools.pairwise(edges):
            width = mp.mpf(end - start) / _PANELS
            for k, (node, weight) in itertools.product(range(_PANELS), _NODES):
                time = p["d"] * (start + width * (k + (node + 1) / 2))
                total = total + np.array(curves(self.chances(p, time))) * (weight * width / 2)
        return total / span


def _point(rng, least):
    return {"lam": 10 ** rng.uniform(least, -0.7), "d": rng.uniform(0.5, 2)}


def tested_channels(rng):
    channels = Channels(rng, 3)

    def long_run(p):
        def curves(chances):
            failing = mp.fsum(x[2] * channels.decides(chances, name) for name, x in chances.items())
            return [*channels.system(chances), failing]

        down, up, failing = channels.mean(p, curves)
        return {
            "pfd_avg": down,
            "steady_availability": up,
            "failure_frequency": failing,
            "pfh": failing,
        }

    def at_a_time(p, time):
        sides = channels.system(channels.chances(p, mp.mpf(time), is_settled=False))
        return dict(zip(("unavailability", "availability"), sides))

    points, wrt = [_point(rng, -6)], [pick(rng, ["lam", "d"])]
    if rng.random() < 0.6:
        return Trial(channels.sections, points, wrt, long_run, INTEGRATED, digits=120)
    times = (10 ** rng.uniform(-1, 2, 2)).tolist()
    return Trial(channels.sections, points, wrt, at_a_time, INTEGRATED, times)


def importance(rng):
    """A large voted group rises so steeply that no fixed rule follows it."""
    channels = Channels(rng, 24)
    times = pick(rng, [None, None, [float(10 ** rng.uniform(-1, 1))]])

    def curves(chances):
        whole, rows = channels.system(chances)[0], []
        for name, (own, *_) in chances.items():
            decides, if_down = (
                channels.decides(chances, name),
                channels.system(chances, **{name: 0})[0],
            )
            rows.append([own, decides, if_down, whole, own * if_down, own * decides])
        return rows

    def oracle(p, *time):
        found = (
            curves(channels.chances(p, mp.mpf(*time), False)) if time else channels.mean(p, curves)
        )
        own, decides, if_down, whole, together, saved = np.array(found).T
        shares = {"raw": if_down, "fussell_vesely": together, "criticality": saved}
        return {"probability": own, "birnbaum": decides} | {x: y / whole for x, y in shares.items()}

    def analysis(jaxrel, model, trial):
        ranks = jaxrel.importance(model, times and times[0], trial.points[0])
        return ranks.assign(status=xr.DataArray(0)).assign_attrs(backend="importance")

    return Trial(
        channels.sections,
        [_point(rng, -3)],
        [],
        oracle,
        INTEGRATED,
        times,
        digits=150,
        analysis=analysis,
    )
