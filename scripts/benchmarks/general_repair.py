"""Weibull repair, against the embedded chain with SciPy's quadrature at each point."""

import math

import numpy as np
from scipy.integrate import quad

import jaxrel
from benchmarks.harness import Contest, Side

MEASURES = ["mttf", "steady_availability"]
SHAPE = 1.5
UP, REPAIRING, REPAIRED = [0, 1, 3], [1, 4, 5], [0, 1, 2]


def by_quadrature(lambda1: float, scale: float) -> list[float]:
    """With the paper's numbers for the states, and the bundled defaults."""
    hardware, software, rates = 0.6 * lambda1, 0.4 * 0.005, np.zeros((10, 10))
    rates[[0, 1, 3], [1, 4, 6]], rates[[0, 1, 3], [2, 5, 7]] = hardware, software
    rates[[1, 4, 5], [3, 9, 8]], rates[2, 0], rates[[3, 6, 7, 8, 9], [0, 1, 2, 2, 1]] = 1.2, 5, 3
    outflow = rates.sum(axis=1)
    during = (rates - np.diag(outflow))[np.ix_(REPAIRING, REPAIRING)]

    # In the eigenvectors' basis, one scalar integral for each distinct eigenvalue is enough.
    values, vectors = np.linalg.eig(during)

    def transform(value: float) -> float:
        return quad(
            lambda t: math.exp(value * t - (t / scale) ** SHAPE),
            0,
            scale * 30 ** (1 / SHAPE),
            epsrel=1e-8,
        )[0]

    integrals = {value: transform(value) for value in set(values.tolist())}
    spent = (vectors[0] * [integrals[value] for value in values]) @ np.linalg.inv(vectors)
    rung = np.eye(3)[0] + spent @ during
    jumps, stay = rates / np.where(outflow > 0, outflow, 1)[:, None], 1 / outflow
    up_stay = np.where(np.isin(range(10), UP), stay, 0)

    before_failure = jumps[np.ix_(UP, UP)].copy()
    before_failure[1] = [rung[0], 0, spent[0] * rates[1, 3]]
    stay[1], up_stay[1] = spent.sum(), spent[0]
    mttf = np.linalg.solve(np.eye(3) - before_failure, up_stay[UP])[0]

    jumps[1] = spent @ rates[REPAIRING]
    jumps[1, REPAIRING] = 0
    jumps[1, REPAIRED] += rung
    visits = np.linalg.solve(np.vstack([(jumps.T - np.eye(10))[1:], stay]), np.eye(10)[-1])
    return [mttf, visits @ up_stay]


def weibull_row() -> Contest:
    rng, count = np.random.default_rng(0), 1 << 17
    points = {"lambda1": rng.uniform(0.01, 0.1, count), "scale": rng.uniform(0.2, 1, count)}
    law = {"law": "weibull", "shape": SHAPE, "scale": "scale"}
    model = jaxrel.load_model("max_repair_time", durations={"repair": law})
    return Contest(
        "Weibull repair, MTTF and availability",
        "SciPy quadrature per point",
        Side(
            count,
            lambda: jaxrel.sweep(model, MEASURES, points=points),
            lambda cube: np.column_stack([cube[name].values for name in MEASURES]),
        ),
        Side(2000, lambda: [by_quadrature(*(x[k] for x in points.values())) for k in range(2000)]),
        target=100,
        tolerance=1e-6,
    )
