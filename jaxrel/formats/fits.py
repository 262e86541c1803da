"""A fit, and the JSON file that keeps it."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.formats.text import read_text

FIT_VERSION = 1
_NOT_FINITE = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}


@dataclass(frozen=True, repr=False)
class Fit:
    """What `jaxrel.fit` found. If it has not `converged`, every estimate is NaN.

    `params` and `intervals` have the free parameters, and `correlation` is in their order. Each
    entry of `unidentified` lists parameters that the data cannot tell apart. `checks` has a table
    of observed against expected for each set of data. `profiles` serves to draw samples.

    Example:
        >>> counts = {"parameter": ["lambda"], "events": [12], "exposure": [1200]}
        >>> found = jaxrel.fit("duplex", counts)
        >>> low, high = found.intervals["lambda"]
        >>> round(low, 4), round(high, 4)
        (0.0054, 0.0168)
    """

    model: str
    time_unit: str
    converged: bool
    message: str
    params: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    log_likelihood: float
    aic: float
    correlation: list[list[float]]
    unidentified: list[list[str]]
    fixed: dict[str, float]
    checks: list[dict[str, Any]]
    profiles: dict[str, dict[str, Any]]
    units: dict[str, str]

    def __repr__(self) -> str:
        if not self.converged:
            return f"<Fit of {self.model}: {self.message}>"
        estimates = (
            f"{name} = {x:.4g} ({self.intervals[name][0]:.4g} to {self.intervals[name][1]:.4g})"
            for name, x in self.params.items()
        )
        return f"<Fit of {self.model}: {', '.join(estimates)}>"


def tests_of(fit: Fit) -> list[tuple[str, bool]]:
    """What its checks' tests say, and whether each speaks against the model."""
    return [(text, is_misfit) for x in fit.checks for text, is_misfit in x.get("tests", ())]


def fit_record(fit: Fit) -> dict[str, Any]:
    """As strict JSON, which has no infinity."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return (
            {"float": str(value)}
            if isinstance(value, float) and not math.isfinite(value)
            else value
        )

    return {"fit_version": FIT_VERSION, **plain(asdict(fit))}


def fit_from(record: Any, origin: str) -> Fit:
    def typed(value: Any) -> Any:
        if isinstance(value, Mapping):
            is_number = list(value) == ["float"] and str(value["float"]) in _NOT_FINITE
            return (
                _NOT_FINITE[value["float"]]
                if is_number
                else {k: typed(x) for k, x in value.items()}
            )
        return [typed(item) for item in value] if isinstance(value, list) else value

    if not isinstance(record, Mapping) or not isinstance(record.get("fit_version"), int):
        raise JaxrelError(f"{origin} is not a fit; `jaxrel fit` writes one")
    if record["fit_version"] > FIT_VERSION:
        raise JaxrelError(f"{origin} is a fit of a later version. Upgrade jaxrel to read it.")
    try:
        values = {x.name: typed(record[x.name]) for x in fields(Fit)}
        values["intervals"] = {x: tuple(values["intervals"][x]) for x in values["params"]}
    except (KeyError, TypeError) as error:
        raise JaxrelError(f"{origin} is damaged: it lacks {error}") from None
    return Fit(**values)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read the file that `jaxrel fit`, or `jaxrel.fit` with `out`, wrote.

    Args:
        path: the fit's JSON file.

    Example:
        >>> counts = {"parameter": ["lambda"], "events": [12], "exposure": [1200]}
        >>> found = jaxrel.fit("duplex", counts, out="pumps.fit.json")
        >>> jaxrel.load_fit("pumps.fit.json").params == found.params
        True
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise JaxrelError(f"there is no fit file {file}")
    try:
        return fit_from(json.loads(read_text(file)), str(file))
    except json.JSONDecodeError as error:
        raise JaxrelError(f"{file} is not a fit, or is damaged: {error}") from None
