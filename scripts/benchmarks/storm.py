"""Storm as a baseline."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Side, best_batch


@contextmanager
def silenced() -> Iterator[None]:
    """Storm logs to standard output, where the table goes."""
    sys.stdout.flush()
    saved = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(saved, 1)
            os.close(saved)


def built_by_storm(text: str, properties: Sequence[str]) -> tuple[Any, list[Any]]:
    """The model, and the properties as Storm takes them."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder, silenced():
        (path := Path(folder) / "point.prism").write_text(text)
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        parsed = stormpy.parse_properties(";".join(properties), program)
        return stormpy.build_model(program, parsed), parsed


def storm(programs: Sequence[str], properties: Sequence[str], solver: str = "") -> Side:
    """One PRISM text for each point. They are built beforehand; only the solving is timed."""
    import stormpy

    built = [built_by_storm(text, properties) for text in programs]
    environment = stormpy.Environment()
    if solver:
        kind = stormpy.environments.EquationSolverType[solver]
        environment.solver().set_linear_equation_solver_type(kind)

    def solve() -> list[list[Any]]:
        with silenced():
            return [
                [
                    stormpy.model_checking(
                        model, x, only_initial_states=True, environment=environment
                    )
                    for x in parsed
                ]
                for model, parsed in built
            ]

    return Side(
        len(built), solve, lambda rows: np.array([[x[0].value for x in row] for row in rows])
    )


def fastest_storm(programs: Sequence[str], properties: Sequence[str]) -> Side:
    """With the quicker of its default solver and plain GMRES. On these models its others give NaN
    or a wrong value, or take many times as long."""
    return best_batch(lambda k: storm(programs, properties, ("", "GMMXX")[k]), (0, 1))


def with_values(text: str, values: Mapping[str, float]) -> str:
    for name, value in values.items():
        text = re.sub(rf"(const double {name} *=)[^;]*", rf"\1 {value:.20f}", text)
    return text
