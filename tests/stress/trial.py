"""Draw one model, sweep it, and hold each result against the oracle."""

import itertools
import math
import time
import warnings
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import mpmath as mp
import numpy as np

import jaxrel
from jaxrel.backends.native import program
from jaxrel.measures.catalogue import BUILT_IN
from tests.stress import linear
from tests.stress.families import FAMILIES
from tests.support.forcing import forced
from tests.support.models import from_text

_SMALLEST = 1e-100  # the promise ends here
_PLAIN_MEASURES = {measure.name for measure in BUILT_IN if not measure.axis}


def _floats(values):
    """With the places that the oracle knows."""
    array = np.array(values, dtype=object)
    known = np.array([x is not None for x in array.ravel()]).reshape(array.shape)
    return np.where(known, array, np.nan).astype(complex), known


def expected_of(trial, point, *instant):
    """For each measure: its values, where they are known, and the slopes by each parameter."""
    if trial.arithmetic == "complex":
        at = {name: complex(x) for name, x in point.items()}
        moved = [trial.oracle(at | {x: at[x] + 1e-40j}, *instant) for x in trial.wrt]
        return {
            name: (*_floats(value), [_floats(m[name])[0].imag * 1e40 for m in moved])
            for name, value in trial.oracle(at, *instant).items()
        }
    with mp.workdps(trial.digits or linear.DIGITS):
        at = {name: mp.mpf(x) for name, x in point.items()}
        step = mp.mpf(10) ** -min(mp.mp.dps // 2 - 4, 60)
        values = trial.oracle(at, *instant)
        moved = [trial.oracle(at | {x: at[x] + step}, *instant) for x in trial.wrt]

        def slope(before, after):
            if before is None or after is None or not (mp.isfinite(before) and mp.isfinite(after)):
                return mp.nan
            jumps = abs(after - before) > mp.sqrt(mp.sqrt(step)) * (abs(before) + 1)
            return mp.nan if jumps else (after - before) / step

        slopes = np.frompyfunc(slope, 2, 1)
        return {
            name: (*_floats(value), [_floats(slopes(value, m[name]))[0].real for m in moved])
            for name, value in values.items()
        }


def _verdicts(found, exact, allowed):
    with np.errstate(invalid="ignore"):
        is_right = (np.abs(found - exact) <= allowed) | (found == exact)
    return np.where(is_right | (np.isnan(found) & np.isnan(exact)), "right", "wrong").astype(object)


def _judged(trial, point, cube, expected):
    """(variable, verdicts, found, exact) for one point at one time."""
    slowest = min(x for x in point.values() if x)  # stands in for a parameter that is 0
    for name, answer in expected.items():
        found = cube[name].values
        if trial.arithmetic == "simulation":
            yield name, _verdicts(found, *answer), found, answer[0]
            continue
        exact, known, slopes = answer[0].real, *answer[1:]
        allowed = np.where(
            np.abs(exact) < _SMALLEST, 2 * _SMALLEST, trial.tolerances[0] * np.abs(exact)
        )
        allowed = np.where(np.isinf(exact), 0, allowed)
        yield name, _verdicts(found, exact, allowed)[known], found[known], exact[known]
        promised = known & ~((np.abs(exact) < _SMALLEST) & (exact != 0))
        for by, slope in zip(trial.wrt, slopes):
            found = cube[f"d_{name}"].sel(wrt=by).values
            size = np.maximum(np.abs(slope), np.abs(exact) / (point[by] or slowest))
            # The oracle's own step leaves this much of a second derivative.
            verdicts = _verdicts(
                found, slope, trial.tolerances[1] * size + 1e-45 * (point[by] == 0) + _SMALLEST
            )
            verdicts[np.isnan(found) & ~np.isnan(slope)] = "flagged"
            yield f"d_{name} by {by}", verdicts[promised], found[promised], slope[promised]


def draw(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(seed))


def ways_of(seed):
    """Whether XLA runs as well, and whether native code is written out. They are drawn, as a
    remainder of the seed would tie them to its family."""
    return np.random.default_rng([seed, 1]).random(2) < (1 / 2, 1 / 3)


def model_of(given):
    if isinstance(given, str):
        return from_text(given, {"<": ".xml", "t": ".dft"}.get(given[0], ".prism"))
    return jaxrel.build_model(**given)


def _with_expression(trial, seed):
    """The trial with a measure of the user's own, made of two others and a parameter; and its
    entry in `measures`. Nothing in it cancels, so the promise of its parts holds for it."""
    if trial.analysis or trial.arithmetic == "simulation" or not trial.points[0]:
        return trial, {}
    rng, drawn = np.random.default_rng([seed, 2]), {}

    def oracle(point, *instant):
        found = trial.oracle(point, *instant)
        usable = [x for x in sorted(found) if x in _PLAIN_MEASURES and found[x] is not None]
        if not drawn and usable:
            drawn.update(zip("ab", rng.choice(usable, 2)), p=rng.choice(sorted(point)))
            entries["own"] = "(1 + {p}^2) * {a} + {a} * {b} / 3".format(**drawn)
        if not drawn:
            return found
        a, b = found[drawn["a"]], found[drawn["b"]]
        is_known = a is not None and b is not None
        return found | {"own": (1 + point[drawn["p"]] ** 2) * a + a * b / 3 if is_known else None}

    entries = {}
    return replace(trial, oracle=oracle), entries


def _cubes(trial, names, on_both):
    model = model_of(trial.sections)
    if trial.analysis:
        return [trial.analysis(jaxrel, model, trial)]
    columns = {name: [point[name] for point in trial.points] for name in trial.points[0]}
    study = {"points": columns, "times": trial.times, "wrt": trial.wrt} | trial.more
    cubes = [jaxrel.sweep(model, names, **study)]
    if on_both and "native" in cubes[0].attrs["backend"]:  # XLA compiles slowly
        cubes.append(jaxrel.sweep(model, names, **study, backend="xla"))
    return cubes


def run_trial(seed):
    """The family, how many results were right, flagged and wrong, and a line for each wrong one."""
    family, trial = draw(seed)
    trial, texts = _with_expression(trial, seed)
    times = [(x,) for x in trial.times] if trial.times else [()]
    oracle = trial.oracle if trial.arithmetic == "simulation" else partial(expected_of, trial)
    expected = [[oracle(point, *x) for x in times] for point in trial.points]
    way = forced(trial.forced) if trial.forced else nullcontext()
    with warnings.catch_warnings(action="ignore"), way:
        names = [{x: texts[x]} if x in texts else x for x in expected[0][0]]
        cubes = _cubes(trial, names, ways_of(seed)[0])

    counts, mistakes = Counter(), []
    if (cubes[0].status != cubes[-1].status).any():
        counts["wrong"] += 1
        mistakes.append(f"seed {seed} ({family}): the back ends flag different points")
    for cube, (k, j) in itertools.product(cubes, np.ndindex(len(trial.points), len(times))):
        at = cube.isel(point=k, time=j, missing_dims="ignore")
        for name, verdicts, found, exact in _judged(trial, trial.points[k], at, expected[k][j]):
            if at.status:  # what such a point does give must be right
                verdicts[np.isnan(found) & ~np.isnan(exact)] = "flagged"
            counts.update(verdicts.ravel().tolist())
            if (verdicts == "wrong").any():
                place = f"seed {seed} ({family}, {cube.attrs['backend']}), point {k}, time {j}"
                mistakes.append(f"{place}: {name} is {found}, not {exact}")
    return family, counts, mistakes


def run_in_worker(seed):
    program._FEWEST_POINTS_WRITTEN_OUT = 0 if ways_of(seed)[1] else math.inf
    try:
        start = time.process_time()
        family, counts, mistakes = run_trial(seed)
        return family, counts + Counter(seconds=time.process_time() - start), mistakes
    except Exception as error:
        return "crashed", Counter(wrong=1), [f"seed {seed}: {error!r}"]
