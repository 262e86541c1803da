"""Galileo files from the Quantitative Verification Benchmark Set, against Storm."""

import itertools
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side
from benchmarks.storm import silenced
from jaxrel.model.source import Source

_POINTS, _STORM_POINTS = 1000, 30


def _by_storm(texts: list[str]) -> Side:
    """From each text to its answer, with symmetries and modules."""
    import stormpy
    from stormpy import dft

    environment = dft.DftEnvironment()
    environment.analysis_environment.use_modularisation = True
    environment.model_builder_environment.use_symmetry_reduction = True
    asked = stormpy.parse_properties('P=? [F<=1 "failed"]')

    def solve() -> list[float]:
        found = []
        with (
            tempfile.TemporaryDirectory() as folder,
            silenced(),
            warnings.catch_warnings(action="ignore"),
        ):
            for text in texts:
                (path := Path(folder) / "tree.dft").write_text(text)
                tree = dft.prepare_for_analysis(dft.load_dft_galileo_file(str(path)))
                found += dft.analyze_dft(tree, asked, environment=environment)
        return found

    return Side(len(texts), solve)


def _forget_chains() -> None:
    for name, module in list(sys.modules.items()):
        if name.startswith(("jaxrel.model.", "jaxrel.methods.")):
            for cached in (x for x in vars(module).values() if hasattr(x, "cache_clear")):
                cached.cache_clear()


def files_row(folder: Path) -> Contest:
    """Without vgs.5, in which Storm finds an order that is left open."""
    texts = [x.read_text() for x in sorted(folder.glob("*.dft")) if not x.name.startswith("vgs")]
    turns = itertools.count()

    def solve() -> list[float]:
        # So that each tree is read, built and compiled anew.
        _forget_chains()
        sources = (Source("galileo", f"{text}\n// {next(turns)}") for text in texts)
        return [jaxrel.sweep(jaxrel.load_model(x), times=1).unreliability.item() for x in sources]

    work = f"{len(texts)} Galileo trees, from file to answer"
    return Contest(work, "Storm", Side(len(texts), solve), _by_storm(texts), 1 / 3, 1e-5)


def sweep_row(folder: Path) -> Contest:
    path, rng = folder / "hecs.false-3-2.dft", np.random.default_rng(0)
    model, factors = jaxrel.load_model(path), 2 ** rng.uniform(-1, 1, _POINTS)
    # All rates move together, which leaves Storm its symmetries.
    points = {name: value * factors for name, value in model.defaults.items()}
    texts = [
        re.sub(
            r"lambda=(\S+)",
            lambda x, factor=factor: f"lambda={float(x[1]) * factor:.20f}",
            path.read_text(),
        )
        for factor in factors[:_STORM_POINTS]
    ]
    ours = Side(
        _POINTS,
        lambda: jaxrel.sweep(model, times=1, points=points),
        lambda x: x.unreliability.values[:, 0],
    )
    return Contest(
        f"hecs.false-3-2, {_POINTS:,} points", "Storm", ours, _by_storm(texts), 100, 1e-5
    )
