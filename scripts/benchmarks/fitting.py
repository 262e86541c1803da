"""How a fit's time grows with its rows; and the cav data of the R package msm, beside SciPy."""

import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

import jaxrel
from benchmarks.harness import peak_megabytes

PAIRS = ((0, 1), (0, 3), (1, 0), (1, 2), (1, 3), (2, 1), (2, 3))
RATES = np.array([0.128, 0.0425, 0.225, 0.343, 0.0403, 0.131, 0.306])  # about those of cav
START = 0.1
_ROWS = (10_000, 100_000, 1_000_000, 4_000_000)
_VISITS = 10


def _model() -> jaxrel.Model:
    moves = [(a + 1, b + 1, f"q{a + 1}{b + 1}") for a, b in PAIRS]
    parameters = {name: START for _, _, name in moves}
    return jaxrel.build_model(
        parameters=parameters, up=[1, 2, 3], down=[4], transitions=moves, time_unit="year"
    )


def _generator(rates: np.ndarray) -> np.ndarray:
    matrix = np.zeros((4, 4))
    matrix[tuple(zip(*PAIRS))] = rates
    return matrix - np.diag(matrix.sum(axis=1))


def _inspections(rows: int) -> pd.DataFrame:
    """In any order, and no two of them the same time apart."""
    rng, units = np.random.default_rng(0), rows // _VISITS
    roots, axes = np.linalg.eig(_generator(RATES))
    gaps, states = rng.uniform(0.1, 2, (_VISITS, units)), np.zeros((_VISITS, units), dtype=int)
    for k in range(1, _VISITS):
        chances = (axes[states[k - 1]] * np.exp(np.outer(gaps[k], roots))) @ np.linalg.inv(axes)
        states[k] = (chances.real.cumsum(axis=1)[:, :3] < rng.random((units, 1))).sum(axis=1)
    columns = (np.tile(np.arange(units), _VISITS), gaps.cumsum(axis=0).ravel(), states.ravel() + 1)
    return pd.DataFrame(dict(zip(("unit", "time", "state"), columns))).sample(
        frac=1, random_state=0
    )


def _with_scipy(path: Path) -> float:
    """The maximum alone. One batched `expm` serves the distinct gaps."""
    table = pd.read_csv(path)
    later = table.groupby("PTNUM").shift(-1)
    kept = later.state.notna()
    source, target = (x.state[kept].to_numpy(int) - 1 for x in (table, later))
    gaps, gap_of = np.unique((later.years - table.years)[kept], return_inverse=True)

    def loss(logs: np.ndarray) -> float:
        matrix = _generator(np.exp(logs))
        rows = linalg.expm(matrix * gaps[:, None, None])[gap_of, source]
        chances = np.where(target == 3, rows @ matrix[:, 3], rows[np.arange(len(rows)), target])
        return -np.log(chances).sum()

    start = np.full(len(PAIRS), np.log(START))
    return -optimize.minimize(loss, start, method="L-BFGS-B", options={"ftol": 1e-11}).fun


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _cav(path: Path) -> bool:
    def ours() -> float:
        columns = {"unit": "PTNUM", "time": "years"}
        return jaxrel.fit(_model(), path, exact=[4], columns=columns).log_likelihood

    assert jaxrel.fit  # so that the imports are not timed
    cold, height = _timed(ours)
    rounds = [(_timed(ours)[0], *_timed(lambda: _with_scipy(path))) for _ in range(3)]
    warm, theirs, other = map(statistics.median, zip(*rounds))
    print("| cav | cold | warm | -2 log likelihood |\n" + "| --- " * 4 + "|")
    print(f"| jaxrel, with 7 profile intervals | {cold:.1f} s | {warm:.1f} s | {-2 * height:.6f} |")
    print(f"| SciPy's `expm` and L-BFGS-B, no intervals | | {theirs:.1f} s | {-2 * other:.6f} |\n")
    return abs(height - other) < 1e-4


def _orders(rows: int, path: Path) -> None:
    """Weibull lives and lognormal repairs, in any order, with dates to the minute."""
    rng, units = np.random.default_rng(0), rows // _VISITS
    repairs = rng.lognormal(3, 0.8, (_VISITS, units))
    ends = (2000 * rng.weibull(1.7, (_VISITS, units)) + repairs).cumsum(axis=0)
    columns = {"unit": np.tile([f"P-{k}" for k in range(units)], _VISITS)}
    for name, hours in (("down", ends - repairs), ("up", ends)):
        columns[name] = np.datetime64("2020-01-01") + (60 * hours.ravel()).astype("timedelta64[m]")
    pd.DataFrame(columns).sample(frac=1, random_state=0).to_csv(path, index=False)


def _work_orders() -> bool:
    life = {"law": "weibull", "shape": "shape", "scale": "scale"}
    unit = {"life": life, "repair": {"law": "lognormal", "mu": "mu", "sigma": "sigma"}}
    starts = {"shape": 1, "scale": "1 year", "mu": 1, "sigma": 1}
    model, converged = jaxrel.build_model(parameters=starts, blocks={"pump": unit}), True
    print("\n| work orders, from a CSV file | time | memory | shape |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for rows in _ROWS[:3]:
            _orders(rows, path := Path(folder) / "orders.csv")
            fit = partial(jaxrel.fit, model, path, observed=["2020-01-01", "2020-10-01"])
            peak, (took, found) = peak_megabytes(fit), _timed(fit)
            converged &= found.converged
            shape = found.params["shape"]
            print(f"| {rows:,} | {took:.1f} s | {peak:,.0f} MB | {shape:.3f} |", flush=True)
    return converged


def report(cav: Path | None) -> int:
    agrees = cav is None or _cav(cav)
    print("| inspection rows | time | largest error of an estimate |\n" + "| --- " * 3 + "|")
    jaxrel.fit(_model(), _inspections(_ROWS[0]))  # compiles
    seconds = []
    for data in map(_inspections, _ROWS):
        took, found = _timed(lambda data=data: jaxrel.fit(_model(), data))
        error = np.abs(np.array(list(found.params.values())) / RATES - 1).max()
        print(f"| {len(data):,} | {took:.1f} s | {error:.1%} |", flush=True)
        seconds.append(took)
        agrees &= found.converged
    if (np.diff(np.log(seconds)) > 1.2 * np.diff(np.log(_ROWS))).any():
        print("The time grew faster than the rows.")
    return 0 if _work_orders() and agrees else 1
