"""A whole property file against Storm, and the distribution of the downtime against its mean."""

import re
from pathlib import Path

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side
from benchmarks.storm import fastest_storm, with_values

_BOUNDS = {"T": 2000, "t": 20}
_POINTS, _STORM_POINTS = 1000, 30


def _around_the_defaults(model: jaxrel.Model) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {name: x * 2 ** rng.uniform(-1, 1, _POINTS) for name, x in model.defaults.items()}


def properties_row(folder: Path) -> Contest:
    path, file = folder / "cluster.prism", folder / "cluster.props"
    points = _around_the_defaults(jaxrel.load_model(path, constants={"N": 2}, up="true"))
    stated = dict(re.findall(r'^"(\w+)": (.*);', file.read_text(), re.MULTILINE))
    texts = [re.sub(r"\b[Tt]\b", lambda x: str(_BOUNDS[x[0]]), text) for text in stated.values()]
    program = path.read_text().replace("const int N;", "const int N = 2;")
    programs = [
        with_values(program, {name: column[k] for name, column in points.items()})
        for k in range(_STORM_POINTS)
    ]
    study = {"properties": file, "constants": {"N": 2}, "params": _BOUNDS, "points": points}
    return Contest(
        f"the {len(stated)} properties of cluster N=2, {_POINTS:,} points",
        "Storm",
        Side(
            _POINTS,
            lambda: jaxrel.sweep(path, **study),
            lambda cube: np.column_stack([cube[name].values for name in stated]),
        ),
        fastest_storm(programs, texts),
        target=100,
        tolerance=1e-3,
    )


def exceedance_row() -> Contest:
    model = jaxrel.load_model(Path(__file__).with_name("servers.prism"), up='"up"')
    points = _around_the_defaults(model)
    return Contest(
        "one exceedance of servers.prism over a year",
        f"jaxrel, {_POINTS:,} points of its interval availability",
        Side(1, lambda: jaxrel.sweep(model, "downtime_exceedance", times=8760, levels=8.76), None),
        Side(
            1, lambda: jaxrel.sweep(model, "interval_availability", times=8760, points=points), None
        ),
        target=1,
        tolerance=0,
    )
