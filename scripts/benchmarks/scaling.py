"""Points a second from ten states to a million, beside Storm and SciPy, as a table and a plot.

The system has three groups of units, and one crew that serves them in order. Its repairs take 6
minutes, 2 hours and 20 hours, and it is down once two units of a group have failed.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from scipy.sparse.linalg import expm_multiply, splu
from threadpoolctl import threadpool_limits

import jaxrel
from benchmarks.stiff_chains import generator_of
from benchmarks.storm import storm

_UNITS = (1, 2, 3, 4, 5, 7, 9, 12, 15, 21, 31, 45, 67, 99)  # in each group
_TIME = 2000
_QUESTIONS = {
    "steady_unavailability": 'S=? [!"up"]',
    "unavailability": f'P=? [F[{_TIME},{_TIME}] !"up"]',
}
_MOST_DENSE_STATES = 1500  # beyond this, expm_multiply is quicker than expm
_FEWEST_FOR_THREADS = 500  # on fewer states, they slow BLAS down
_MOST_SECONDS = 8.0  # a side that takes longer for one point is spared the larger sizes
_TOLERANCE = 1e-3  # Storm stops at an absolute 1e-6


def _text(units: int) -> str:
    modules = (
        f"module g{k} x{k}:[0..{units}]; [] x{k}<{units} -> "
        f"({units}-x{k})*load/{units}:(x{k}'=x{k}+1); [] "
        f"x{k}>0{''.join(f' & x{j}=0' for j in range(k))} -> {repair}:(x{k}'=x{k}-1); endmodule"
        for k, repair in enumerate((10, 0.5, 0.05))
    )
    up = " & ".join(f"x{k}<{min(units, 2)}" for k in range(3))
    return "\n".join(["ctmc const double load = 0.01;", *modules, f'label "up" = {up};'])


def _speed(points: int, run: Callable[[], Any]) -> tuple[float, Any]:
    """The best of three runs, or of as many as fit the time."""
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < _MOST_SECONDS / 2:
        start, found = time.perf_counter(), run()
        seconds.append(time.perf_counter() - start)
    return points / min(seconds), found


def _by_jaxrel(model: jaxrel.Model, text: str, measure: str) -> tuple[float, float]:
    count = int(
        np.clip(2e6 / model.size / (1 + 4 * (measure == "unavailability")) // 16 * 16, 16, 1e5)
    )
    loads = np.linspace(0.01, 0.02, count if model.size < 200_000 else 2)

    def run(loads: np.ndarray = loads) -> Any:
        return jaxrel.sweep(model, measure, grid={"load": loads}, times=[_TIME])

    run(loads if model.size < 20_000 else loads[:1])
    speed, cube = _speed(len(loads), run)
    assert not cube.status.any()
    return speed, cube[measure].values.ravel()[0]


def _by_storm(model: jaxrel.Model, text: str, measure: str) -> tuple[float, float]:
    side = storm([text], [_QUESTIONS[measure]])
    speed, found = _speed(1, side.run)
    return speed, side.answer(found)[0, 0]


def _by_scipy(model: jaxrel.Model, text: str, measure: str) -> tuple[float, float]:
    generator, is_down = generator_of(model, model.chain.atom_values()), ~model.chain.is_up
    start = np.arange(model.size) == model.chain.initial.state[0]
    inner, first = generator[~start][:, ~start].T.tocsc(), -generator[start][:, ~start].toarray()[0]

    def run() -> float:
        if measure == "steady_unavailability":
            weights = splu(inner, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(first)
            return weights[is_down[~start]].sum() / (1 + weights.sum())
        if model.size <= _MOST_DENSE_STATES:
            return scipy.linalg.expm(_TIME * generator.toarray())[start][0, is_down].sum()
        return expm_multiply(_TIME * generator.T, 1.0 * start)[is_down].sum()

    with threadpool_limits(1 if model.size < _FEWEST_FOR_THREADS else None):
        return _speed(1, run)


_SIDES = {"jaxrel": _by_jaxrel, "Storm": _by_storm, "SciPy": _by_scipy}


def report(path: Path) -> int:
    curves: dict[tuple[str, str], dict[int, float]] = {
        (x, y): {} for x in _QUESTIONS for y in _SIDES
    }
    print("states", *(f"{measure}, {side}" for measure, side in curves), sep=" | ")
    agreed = True
    for units in _UNITS:
        text = _text(units)
        (file := path.with_suffix(".prism")).write_text(text)
        model = jaxrel.load_model(file, up='"up"')
        file.unlink()
        values: dict[str, float] = {}
        for (measure, side), curve in curves.items():
            if side == "jaxrel" or min(curve.values(), default=1) * _MOST_SECONDS > 1:
                curve[model.size], value = _SIDES[side](model, text, measure)
                agreed &= abs(value / values.setdefault(measure, value) - 1) < _TOLERANCE
        print(
            model.size,
            *(f"{x.get(model.size, np.nan):.3g}" for x in curves.values()),
            sep=" | ",
            flush=True,
        )

    figure = Figure(figsize=(10, 4), layout="constrained")
    titles = ("Long-run unavailability", f"Unavailability at {_TIME:,} hours")
    for axes, measure, title in zip(figure.subplots(1, 2, sharey=True), _QUESTIONS, titles):
        for side, marker in zip(_SIDES, "os^"):
            axes.loglog(*zip(*curves[measure, side].items()), marker=marker, label=side)
        axes.set(title=title, xlabel="states", ylabel="points a second")
        axes.label_outer()
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=100)
    print("" if agreed else "The sides DISAGREE.")
    return 0 if agreed else 1
