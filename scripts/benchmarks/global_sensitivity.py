"""Sobol indices, against SALib driving a batched NumPy solver."""

from functools import partial

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side, best_batch

NAMES = ["v1", "v2", "v3", "v4", "delta1", "delta2"]
LOW, HIGH, BASE_SAMPLES = 0.02, 0.1, 1 << 16


def _basis() -> np.ndarray:
    """-Q over the up states is [parameters, 1] @ basis; h is 1."""
    basis = np.zeros((7, 9, 9))
    for state in range(9):
        basis[[2, 3], state, state] = 1
        for failed, step, own, standby in ((state // 3, 3, 0, 4), (state % 3, 1, 1, 5)):
            basis[[own, standby, 6], state, state] += [1, 2 - failed, failed]
            if failed < 2:
                basis[[own, standby], state, state + step] -= [1, 2 - failed]
            if failed:
                basis[6, state, state - step] -= failed
    return basis


def with_salib(batch: int) -> np.ndarray:
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    problem = {"num_vars": len(NAMES), "names": NAMES, "bounds": [[LOW, HIGH]] * len(NAMES)}
    points, basis = (
        sampling.sample(problem, BASE_SAMPLES, calc_second_order=False, seed=1),
        _basis(),
    )
    mttf = [
        np.linalg.solve(np.tensordot(block, basis[:-1], 1) + basis[-1], np.ones(9))[:, 0]
        for block in np.split(points, len(points) // batch)
    ]
    # Its bootstrap would take most of the time, so it gets the least that it allows.
    values = np.concatenate(mttf)
    found = analysis.analyze(problem, values, calc_second_order=False, num_resamples=2, seed=1)
    return found["ST"][2:4]  # of the two parameters that matter


def sobol_row() -> Contest:
    laws = {name: {"law": "uniform", "low": LOW, "high": HIGH} for name in NAMES}
    points = BASE_SAMPLES * (len(NAMES) + 2)
    return Contest(
        "Sobol indices of MTTF, 2^16 base samples",
        "SALib + NumPy",
        Side(
            points,
            lambda: jaxrel.sobol_indices("client_server_warm", "mttf", laws, n=BASE_SAMPLES),
            lambda found: found["total_order"].values[2:4],
        ),
        best_batch(lambda batch: Side(points, partial(with_salib, batch)), (256, 2048, 16384)),
        target=30,
        tolerance=1e-2,
    )
