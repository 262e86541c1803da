"""One large chain from the Quantitative Verification Benchmark Set, against Storm."""

import itertools
from pathlib import Path

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side
from benchmarks.storm import built_by_storm, fastest_storm, with_values

_LONG_RUN = {"cluster": 'S=? ["premium"]', "kanban": 'R{"throughput"}=? [S]'}
_STEADY = {"kanban": ("t", 3, "throughput", "in1"), "tandem": ("c", 63, "customers", "kappa")}


def _text(path: Path, constant: str, value: int) -> str:
    return path.read_text().replace(f"const int {constant};", f"const int {constant} = {value};")


def building_row(folder: Path, name: str, constant: str, value: int) -> Contest:
    path, turns = folder / f"{name}.prism", itertools.count()

    def build() -> jaxrel.Model:
        # Another text each time, so that no cache can answer.
        return jaxrel.load_model(path, constants={constant: value}, up=f"{next(turns)} >= 0")

    text = _text(path, constant, value)
    return Contest(
        f"building {name} {constant}={value} ({build().size:,} states)",
        "Storm",
        Side(1, build, lambda model: np.array([model.size])),
        Side(
            1, lambda: built_by_storm(text, [_LONG_RUN[name]]), lambda x: np.array([x[0].nr_states])
        ),
        target=1 / 3,
        tolerance=0,
    )


def steady_row(folder: Path, name: str, count: int, target: float) -> Contest:
    constant, value, reward, swept = _STEADY[name]
    path, measure = folder / f"{name}.prism", f"steady_{reward}"
    model = jaxrel.load_model(path, constants={constant: value}, up="true")
    rates = model.defaults[swept] * np.random.default_rng(0).permutation(np.linspace(1, 2, count))
    texts = [with_values(_text(path, constant, value), {swept: rate}) for rate in rates[:4]]
    return Contest(
        f"long run of {name} {constant}={value} ({model.size:,} states), {count} "
        f"point{'s' * (count > 1)}",
        "Storm",
        Side(
            count,
            lambda: jaxrel.sweep(model, measure, points={swept: rates}),
            lambda cube: cube[measure].values[:, None],
        ),
        fastest_storm(texts, [f'R{{"{reward}"}}=? [S]']),
        target,
        tolerance=1e-3,
    )
