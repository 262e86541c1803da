"""Fit a model's parameters to field data."""

import json
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxrel.analysis.fitting.estimates import estimates_of
from jaxrel.analysis.fitting.evidence import Evidence
from jaxrel.analysis.fitting.search import scanned
from jaxrel.analysis.fitting.sources import evidence_of, source_of
from jaxrel.analysis.fitting.surface import Surface
from jaxrel.backends.devices import own_jax_settings
from jaxrel.cube.outputs import Output
from jaxrel.cube.reading import PathLike
from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.field_data.orders import Observation
from jaxrel.formats.field_data.sheet import Data
from jaxrel.formats.fits import Fit, fit_record, tests_of
from jaxrel.formats.loading import ModelLike, with_overhauls
from jaxrel.limits import MOST_FITTED_PARAMETERS, check_count
from jaxrel.model.model import Model
from jaxrel.study.keys import names_of
from jaxrel.study.parameter_values import model_at


def fit(
    model: ModelLike,
    data: Data | Sequence[Data],
    free: Sequence[str] | str | None = None,
    exact: Sequence[Any] | str | None = None,
    level: float = 0.95,
    *,
    params: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    date_format: str | None = None,
    observed: Sequence[Any] | None = None,
    where: Mapping[str, Any] | None = None,
    units: Sequence[Any] | int | None = None,
    unknown_ages: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Fit:
    """Estimate parameters by maximum likelihood, with profile-likelihood intervals.

    Args:
        model: a Model, a bundled name or a path.
        data: a CSV or Excel file, a DataFrame, a dict of columns, or a list of these. The columns
            are unit, time and state; or time and failed, with perhaps count, after, entry and
            start; or parameter, events and exposure; or for work orders, unit, down and up.
        free: the parameters to estimate; by default all that the data bear on.
        exact: the states whose times of entry are recorded, or "all" for a complete log.
        level: of the intervals.
        params: values for the fixed parameters, and starts for the free ones.
        columns: the data's own headings, as in {"unit": "Pump"}. Under "ignore", it lists the
            columns that change nothing.
        date_format: as for `strptime`, such as "%d/%m/%Y".
        observed: [start, end] of the window that work orders cover.
        where: the rows to keep, as in {"Type": "corrective"}.
        units: the names or the number of all the units that were observed, if some have no order.
        unknown_ages: for a law, leave out each unit's first stay, and do not take it as new.
        out: a .json file to write, which a study can name.
        overwrite: replace a file there even if jaxrel did not write it.

    Example:
        >>> counts = {"parameter": ["lambda"], "events": [12], "exposure": [1200]}
        >>> found = jaxrel.fit("duplex", counts)
        >>> round(found.params["lambda"], 6)
        0.01
        >>> jaxrel.sweep("duplex", "mttf", sample={"fit": found, "n": 64}).mttf.shape
        (64,)
    """
    check_level(level)
    if output := None if out is None else Output.of(out, overwrite):
        if output.suffix != ".json":
            raise JaxrelError(f"{out}: a fit's name must end in .json")
        output.check()
    loaded, given = model_at(model, params)
    chosen = None if free is None else names_of(free, "free")
    loaded = with_overhauls(loaded, chosen or ())
    observation = Observation(observed, where, units, date_format)
    source = source_of(data, columns, observation, unknown_ages)
    with on_the_host():
        evidence = list(evidence_of(loaded, source, exact, given))
        found = fitted(loaded, evidence, loaded.defaults | given, chosen, level)
    if not found.converged or found.unidentified or re.search("local|ends early", found.message):
        notify(found.message)
    for text in (text for text, is_misfit in tests_of(found) if is_misfit):
        notify(text)
    if output and found.converged:
        output.write_text(json.dumps(fit_record(found), allow_nan=False))
    return found


def check_level(level: Any) -> None:
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise JaxrelError(f"level must be between 0 and 1, such as 0.95, not {level!r}")


@contextmanager
def on_the_host() -> Iterator[None]:
    """Each step is too small for a GPU."""
    with own_jax_settings(), jax.default_device(jax.devices("cpu")[0]), np.errstate(all="ignore"):
        yield


def fitted(
    model: Model,
    evidence: Sequence[Evidence],
    values: dict[str, float],
    chosen: Sequence[str] | None,
    level: float,
) -> Fit:
    used = set().union(*(x.used for x in evidence))
    if chosen is None:
        chosen = [
            x
            for x, p in model.parameters.items()
            if x in used and (p.min is None or p.min != p.max)
        ]
    for parameter in map(model.parameter, chosen):
        if parameter.min is not None and parameter.min == parameter.max:
            raise JaxrelError(f"the bounds of {parameter.name} leave it one value")
    if not (free := [name for name in chosen if name in used]):
        raise JaxrelError(
            f"these data say nothing about {listing(chosen) or 'any parameter'}. They bear on "
            f"{listing(sorted(used)) or 'none'}."
        )
    check_count(len(free), MOST_FITTED_PARAMETERS, "the free parameters")
    model.require_values(
        [*free, *(x for x in values if x not in used or not math.isnan(values[x]))]
    )
    fixed = {name: value for name, value in values.items() if name in used and name not in free}
    idle = {name: values[name] for name in chosen if name not in used}
    values = {
        x: 1.0 if math.isnan(value) and x not in used else value for x, value in values.items()
    }

    surface = Surface(model, evidence, values, free)
    # Just off the defaults, where a round value such as a shape of 1 may allow what no other does.
    points = [surface.values(place + 1e-6) for place in scanned(surface, 6, 8.0)]
    for each in evidence:
        each.refuse_impossible(points, surface.free)
    with warnings.catch_warnings(action="ignore"):  # the optimisers' own
        found = estimates_of(model, surface, NormalDist().inv_cdf((1 + level) / 2), chosen, idle)
    units = {name: model.dimensions.unit_of(name) for name in chosen}
    about: dict[str, Any] = {"model": model.name, "time_unit": model.time_unit, "level": level}
    return Fit(**about, fixed=fixed, units=units, **found)
