"""The Aralia fault trees, against SCRAM. Each side has one core."""

import csv
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side, on_one_core
from jaxrel.formats import loading
from jaxrel.methods.structures import kernel

_DEVIATE = '<lognormal-deviate>\\g<0><float value="3"/><float value="0.95"/></lognormal-deviate>'
_folder = tempfile.TemporaryDirectory()


def _scram(path: Path, *options: str) -> str:
    """Its report. Cut sets are limited to one event, as they are not compared."""
    command = ["scram", "--bdd", "--probability", "true", "--limit-order", "1", *options, str(path)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _figure(report: str, pattern: str) -> float:
    return float(re.findall(pattern, report)[0])


def _uncertain(folder: Path, tree: str) -> Path:
    path = Path(_folder.name) / f"{tree}.xml"
    path.write_text(re.sub(r"<float [^>]*/>", _DEVIATE, (folder / path.name).read_text()))
    return path


def _sampled(path: Path, count: int, **options: Any) -> Side:
    model, sample = jaxrel.load_model(path), {"method": "random", "n": count}
    return Side(
        count,
        on_one_core(lambda: jaxrel.sweep(model, sample=sample, **options)),
        lambda cube: np.array([[cube.steady_unavailability.mean()]]),
    )


def sampling_row(folder: Path, tree: str, count: int, trials: int) -> Contest:
    path = _uncertain(folder, tree)
    theirs = Side(
        trials,
        on_one_core(lambda: _scram(path, "--uncertainty", "true", "--num-trials", str(trials))),
        lambda report: np.array([[_figure(report, r'<mean value="([^"]+)"')]]),
        seconds=lambda report: _figure(report, r"<uncertainty>([^<]+)<"),
    )
    work = f"{tree} with lognormal events, sampled"
    return Contest(work, "SCRAM's Monte Carlo", _sampled(path, count), theirs, 20, 0.1)


def slopes_row(folder: Path, tree: str, count: int) -> Contest:
    path = _uncertain(folder, tree)
    ours, plain = _sampled(path, count, wrt="all"), _sampled(path, count)
    work = f"{tree} + {len(jaxrel.load_model(path).parameters)} derivatives"
    return Contest(work, "jaxrel, value only", ours, plain, 1 / 5, 1e-12)


def first_answers_row(folder: Path) -> Contest:
    with (folder / "references.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["probability_source"] == "computed"]
    paths = [folder / f"{row['tree']}.xml" for row in rows]

    def ours() -> list[list[float]]:
        loading._read.cache_clear()
        kernel._kernels.cache_clear()
        return [[jaxrel.sweep(path).steady_unavailability.item()] for path in paths]

    def theirs() -> list[list[float]]:
        return [[_figure(_scram(path), r'probability="([^"]+)"')] for path in paths]

    sides = (Side(len(paths), on_one_core(run)) for run in (ours, theirs))
    return Contest(f"{len(paths)} trees, from file to answer", "SCRAM", *sides, 1 / 3, 1e-5)
