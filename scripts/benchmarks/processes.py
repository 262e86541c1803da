"""Whole processes, from start to exit: what a user waits for."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import jaxrel
from benchmarks.harness import Contest, Side
from jaxrel.formats.bundled import bundled_models
from jaxrel.measures.catalogue import measures_of
from jaxrel.measures.refusals import refusal

_ROOT = Path(__file__).parents[2]
_XLA_ONLY_COMMIT = "77ad885"
_SCIPY_COMMIT = "6936c6c"  # it solves large chains with SciPy
_STATIC = [
    "mttf",
    "ttf_std",
    "failure_mode_probability",
    "steady_unavailability",
    "failure_frequency",
    "mdt",
]
_folder = tempfile.TemporaryDirectory(dir=".", prefix="benchmark-")


def _python(*arguments: str, code: Path = _ROOT) -> str:
    """With Python's bytecode kept, as after an installation, and no other cache."""
    environment = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=_folder.name,
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    ).stdout


_IMPORTS = Side(1, partial(_python, "-c", "import jax, xarray"), None)


def _run(*arguments: str, code: Path = _ROOT) -> Path:
    path = Path(_folder.name).absolute() / f"{code.name}.nc"
    path.unlink(missing_ok=True)
    _python("-m", "jaxrel", "run", *arguments, f"out={path}", code=code)
    return path


def _checked_out(commit: str) -> Path:
    folder = Path(_folder.name).absolute() / commit
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def large_transient_row(folder: Path) -> Contest:
    """Each side has a process, and times its sweep after one at an early time."""
    script = f"""import time, jaxrel
path = {str(folder.absolute() / "cluster.prism")!r}
model = jaxrel.load_model(path, constants={{"N": 128}}, up='"minimum"')
for horizon in (1, 2000):
    start, cube = time.perf_counter(), jaxrel.sweep(model, "unreliability", times=[horizon])
print(time.perf_counter() - start, cube.unreliability.item())"""
    ours, theirs = (
        Side(
            1,
            partial(_python, "-c", script, code=code),
            lambda printed: np.array([[float(printed.split()[1])]]),
            lambda printed: float(printed.split()[0]),
        )
        for code in (_ROOT, _checked_out(_SCIPY_COMMIT))
    )
    work = "cluster N=128 (597,012 states), unreliability at 2,000, 1 point"
    return Contest(work, f"commit {_SCIPY_COMMIT}", ours, theirs, 3, 1e-8)


def process_row() -> Contest:
    earlier = _checked_out(_XLA_ONLY_COMMIT)

    def answer(path: Path) -> np.ndarray:
        with xr.open_dataset(path) as cube:
            return cube.d_reliability.values.reshape(-1, 20)

    ours, theirs = (
        Side(32**4, partial(_run, "experiment=standby_sensitivity", code=x), answer)
        for x in (_ROOT, earlier)
    )
    return Contest(
        "the main experiment, whole process", f"commit {_XLA_ONLY_COMMIT}", ours, theirs, 2.5, 1e-10
    )


def first_transient_row() -> Contest:
    model = Path(__file__).with_name("servers.prism").absolute()
    study = ("measures=interval_unavailability", "times=[24,720,8760]", "wrt=all")
    return Contest(
        "one point of servers.prism, 3 times, all derivatives",
        "importing JAX and xarray",
        Side(1, partial(_run, f"model={model}", *study), None),
        _IMPORTS,
        1 / 3,
        math.inf,
    )


def first_report_row() -> Contest:
    def run() -> None:
        cube = _run("model=gas_plant", "measures=production_availability")
        _python("-m", "jaxrel", "report", str(cube))

    work = "gas_plant, from its files to the report, in two commands"
    return Contest(work, "importing JAX and xarray", Side(1, run, None), _IMPORTS, 1 / 5, math.inf)


def first_job_row(name: str, measure: str, *more: str) -> Contest:
    model = Path(__file__).with_name(f"{name}.yaml").absolute()
    return Contest(
        f"one point of {model.name}, all derivatives",
        "importing JAX and xarray",
        Side(1, partial(_run, f"model={model}", f"measures={measure}", "wrt=all", *more), None),
        _IMPORTS,
        1 / 3,
        math.inf,
    )


def first_answer_row(paths: Sequence[Path] = ()) -> Contest:
    """The slowest of the given models, or of the bundled ones that have the six measures."""

    def has_all(name: str) -> bool:
        model = jaxrel.load_model(name)
        return (
            not any(refusal(model, measures_of(model)[x]) for x in _STATIC)
            and not model.chain.durations
        )

    def seconds(model: str) -> float:
        start = time.perf_counter()
        solve(model)
        return time.perf_counter() - start

    def solve(model: str) -> Path:
        return _run(f"model={model}", f"measures=[{','.join(_STATIC)}]", "wrt=all")

    slowest = max(
        [str(x.absolute()) for x in paths] or filter(has_all, bundled_models()), key=seconds
    )
    return Contest(
        f"one point of {Path(slowest).name}, six measures, all derivatives",
        "importing JAX and xarray",
        Side(1, partial(solve, slowest), None),
        _IMPORTS,
        1 / 3,
        math.inf,
    )
