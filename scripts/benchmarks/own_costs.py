"""jaxrel against itself: what derivatives, a file and a second core cost or give."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import jaxrel
from benchmarks import standby
from benchmarks.harness import Contest, Side, on_one_core
from jaxrel.formats.bundled import bundled_experiments
from jaxrel.study.study_file import read_study_file


def gradient_row() -> Contest:
    model, count = jaxrel.load_model("hardware_software_interaction"), 1 << 19
    rng = np.random.default_rng(0)
    points = {
        name: (x or 1e-3) * rng.uniform(0.8, 1.25, count) for name, x in model.defaults.items()
    }

    def side(wrt: str | None) -> Side:
        return Side(
            count,
            lambda: jaxrel.sweep(model, "reliability", points=points, times=[100], wrt=wrt),
            lambda cube: cube.reliability.values,
        )

    return Contest(
        "reliability + 18 derivatives", "jaxrel, value only", side("all"), side(None), 1 / 5, 1e-12
    )


def production_row() -> Contest:
    model, count = jaxrel.load_model("gas_plant"), 1 << 12
    rng = np.random.default_rng(0)
    points = {name: x * rng.uniform(0.8, 1.25, count) for name, x in model.defaults.items()}
    ours, plain = (
        Side(count, partial(jaxrel.sweep, model, measure, points=points, wrt="all"), None)
        for measure in ("production_availability", "steady_availability")
    )
    work = "gas_plant, production availability with all derivatives"
    return Contest(work, "jaxrel, its availability with them", ours, plain, 1 / 5, 0)


def file_row() -> Contest:
    study = read_study_file(bundled_experiments()["standby_sensitivity"])
    arguments = {key: study[key] for key in ("model", "measures", "grid", "times", "wrt")}
    folder = tempfile.TemporaryDirectory(dir=".", prefix="benchmark-")

    def fresh(name: str) -> Path:
        return Path(tempfile.mkdtemp(dir=folder.name)) / name

    def plainly() -> Any:
        cube = jaxrel.sweep(**arguments)
        with h5py.File(fresh("plain.h5"), "w") as file:
            for name, array in cube.items():
                file[name] = array.values.ravel(order="K")
        return cube

    def side(run: Callable[[], Any]) -> Side:
        return Side(32**4, run, lambda cube: cube.d_mttf.values.reshape(-1, 4))

    to_file = side(lambda: jaxrel.sweep(**arguments, out=fresh("cube.nc")))
    return Contest(
        "the main experiment, to a file",
        "jaxrel in memory + h5py",
        to_file,
        side(plainly),
        1 / 1.3,
        1e-12,
    )


def cores_row() -> Contest:
    ours = standby.swept(standby.mild_rates(1 << 19), "availability", times=standby.EVEN_TIMES)
    cores = os.sched_getaffinity(0)

    alone = Side(ours.points, on_one_core(ours.run), ours.answer)
    return Contest(
        f"availability at 11 times, {len(cores)} cores", "jaxrel on 1 core", ours, alone, 1, 1e-12
    )
