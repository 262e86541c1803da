"""Fit a model's parameters to field data."""

import json
import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxrel.analysis.fitting.counts import CountedEvents
from jaxrel.analysis.fitting.estimates import estimates_of
from jaxrel.analysis.fitting.evidence import Evidence, Values
from jaxrel.analysis.fitting.histories import CompleteLog, Inspections, plain_chain
from jaxrel.analysis.fitting.lives import CensoredLives
from jaxrel.analysis.fitting.search import scanned
from jaxrel.analysis.fitting.surface import Surface
from jaxrel.backends.devices import own_jax_settings
from jaxrel.cube.outputs import Output
from jaxrel.cube.reading import PathLike
from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.field_data import records
from jaxrel.formats.field_data.cells import state_number
from jaxrel.formats.field_data.logs import read_steps
from jaxrel.formats.field_data.sheet import Data, Sheet, read_sheet
from jaxrel.formats.fits import Fit, fit_record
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
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Fit:
    """Estimate parameters by maximum likelihood, with profile-likelihood intervals.

    Args:
        model: a Model, a bundled name or a path.
        data: a CSV or Excel file, a DataFrame, a dict of columns, or a list of these. The columns
            are unit, time and state; or time and failed, with perhaps count, after and start; or
            parameter, events and exposure.
        free: the parameters to estimate; by default all that the data bear on.
        exact: the states whose times of entry are recorded, or "all" for a complete log.
        level: of the intervals.
        params: values for the fixed parameters, and starts for the free ones.
        columns: the data's own headings, as in {"unit": "Pump"}. Under "ignore", it lists the
            columns that change nothing.
        date_format: as for `strptime`, such as "%d/%m/%Y".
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
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise JaxrelError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    if output := None if out is None else Output.of(out, overwrite):
        if output.suffix != ".json":
            raise JaxrelError(f"{out}: a fit's name must end in .json")
        output.check()
    loaded, given = model_at(model, params)
    chosen = None if free is None else names_of(free, "free")
    loaded = with_overhauls(loaded, chosen or ())
    listed = list(data) if isinstance(data, list | tuple) else [data]
    files = [Path(x).expanduser().resolve() for x in listed if isinstance(x, str | os.PathLike)]
    for file in (x for x in files if files.count(x) > 1):
        raise JaxrelError(f"{file.name} is given twice, so its data would count twice")
    sheets = [read_sheet(x, columns or {}) for x in listed]
    if exact is not None and not any(sheet.kind == "histories" for sheet in sheets):
        raise JaxrelError("exact is for records of states, and these data have none")
    # Each step is too small for a GPU.
    with own_jax_settings(), jax.default_device(jax.devices("cpu")[0]), np.errstate(all="ignore"):
        evidence = _evidence(loaded, sheets, exact, date_format, given)
        found = _fitted(loaded, evidence, loaded.defaults | given, chosen, level)
    if not found.converged or found.unidentified or re.search("local|ends early", found.message):
        notify(found.message)
    if output and found.converged:
        output.write_text(json.dumps(fit_record(found), allow_nan=False))
    return found


def _evidence(
    model: Model, sheets: Sequence[Sheet], exact: Any, date_format: str | None, given: Values
) -> list[Evidence]:
    logs = [sheet for sheet in sheets if sheet.kind == "histories"]
    histories = iter(_histories(model, logs, exact, date_format) if logs else ())

    def of(sheet: Sheet) -> Evidence:
        if sheet.kind == "counts":
            return CountedEvents(model, records.read_counts(sheet, model))
        if sheet.kind == "lives":
            return CensoredLives(model, records.read_lives(sheet, model, date_format), given)
        return next(histories)

    return list(map(of, sheets))


def _histories(
    model: Model, sheets: Sequence[Sheet], exact: Any, date_format: str | None
) -> list[Evidence]:
    wanted = "states to be seen in. Fit each block's own model, or use lives or counts"
    chain = plain_chain(model.require_chain(wanted))
    is_exact = np.full(chain.size, isinstance(exact, str) and exact == "all")
    if exact is not None and not is_exact.all():
        is_exact[[state_number(chain, x) for x in np.atleast_1d(np.array(exact, object))]] = True
    return [
        CompleteLog(chain, steps) if is_exact.all() else Inspections(chain, steps, is_exact)
        for steps in read_steps(sheets, chain, date_format, bool(is_exact.all()))
    ]


def _fitted(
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
