"""The workstation cluster of the Quantitative Verification Benchmark Set, against Storm."""

from pathlib import Path

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side
from benchmarks.storm import fastest_storm, with_values

MEASURES = ["steady_availability", "unreliability"]


def cluster_row(folder: Path, size: int, count: int, storm_points: int, target: float) -> Contest:
    path = folder / "cluster.prism"
    model = jaxrel.load_model(path, constants={"N": size}, up='"minimum"')
    rng = np.random.default_rng(0)
    points = {
        name: value * 2 ** rng.uniform(-1, 1, count) for name, value in model.defaults.items()
    }

    def program(k: int) -> str:
        text = path.read_text().replace("const int N;", f"const int N = {size};")
        return with_values(text, {name: column[k] for name, column in points.items()})

    return Contest(
        f"cluster N={size} ({len(model.states):,} states), {count:,} points",
        "Storm",
        Side(
            count,
            lambda: jaxrel.sweep(model, MEASURES, points=points, times=[2000]),
            lambda cube: np.column_stack([cube[name].values for name in MEASURES]),
        ),
        fastest_storm(
            [program(k) for k in range(storm_points)],
            ['S=? ["minimum"]', 'P=? [F<=2000 !"minimum"]'],
        ),
        target=target,
        tolerance=1e-3,
    )
