"""Fit the usual laws to the same data, and rank them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from jaxrel.analysis.fitting.fit import check_level, fitted, on_the_host
from jaxrel.analysis.fitting.lives import CensoredLives
from jaxrel.analysis.fitting.sources import Source, source_of
from jaxrel.analysis.fitting.stays import Stays, of_known_ages
from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.field_data import records
from jaxrel.formats.field_data.logs import Steps, read_steps
from jaxrel.formats.field_data.orders import DOWN, UP, Observation, read_orders
from jaxrel.formats.field_data.sheet import Data, Sheet
from jaxrel.formats.fits import Fit
from jaxrel.formats.python import build_model
from jaxrel.model.model import Model

MINIMAL_REPAIR = "weibull with renews: false"
# The arguments of each law, as a model file has them, with their starts.
LAWS: dict[str, dict[str, Any]] = {
    "exponential": {"mean": "1 h"},
    "weibull": {"shape": 1, "scale": "1 h"},
    "lognormal": {"mu": 0, "sigma": 1},
    "gamma": {"shape": 1, "scale": "1 h"},
}


def rank_laws(
    data: Data,
    level: float = 0.95,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    date_format: str | None = None,
    observed: Sequence[Any] | None = None,
    where: Mapping[str, Any] | None = None,
    units: Sequence[Any] | int | None = None,
    unknown_ages: bool = False,
    up: str | None = None,
) -> dict[str, list[Fit]]:
    """Fit the exponential, Weibull, lognormal and gamma laws, and rank them by their AIC.

    The result has "life", and for a log or work orders "repair" too. Each is a list of fits in
    hours, with the best first, and a fit's `model` is the name of its law. For repaired units,
    "life" also has a Weibull law with minimal repair. `jaxrel.plot` draws the probability plots.

    Args:
        data: lives, work orders, or a complete log of two states; as for `fit`.
        level: of the intervals.
        columns: as for `fit`.
        date_format: as for `fit`.
        observed: as for `fit`.
        where: as for `fit`.
        units: as for `fit`.
        unknown_ages: as for `fit`.
        up: the state of a log in which a unit works, unless that is called up.

    Example:
        >>> lives = {"time": [900, 1000, 1050, 1100, 1150, 1200], "failed": [1, 1, 1, 1, 1, 1]}
        >>> jaxrel.rank_laws(lives)["life"][-1].model
        'exponential'
    """
    check_level(level)
    source = source_of(
        [data], columns, Observation(observed, where, units, date_format), unknown_ages
    )
    found: dict[str, list[Fit]] = {}
    with on_the_host():
        for subject, law, evidence in _candidates(source, up):
            model = _model_of(law)
            with warnings.catch_warnings(action="ignore"):
                fit = fitted(model, [evidence], _starts(model, evidence), None, level)
            found.setdefault(subject, []).append(replace(fit, model=law))
    return {
        x: sorted(fits, key=lambda y: np.nan_to_num(y.aic, nan=np.inf)) for x, fits in found.items()
    }


@cache
def _model_of(name: str) -> Model:
    law = name.split()[0]
    life = {"law": law} | {argument: argument for argument in LAWS[law]}
    return build_model(
        name=law, time_unit="h", parameters=LAWS[law], blocks={"unit": {"life": life}}
    )


def _starts(model: Model, evidence: CensoredLives) -> dict[str, float]:
    lives = evidence.lives
    exposure, failures = (float(lives.number @ x) for x in (lives.time - lives.entry, lives.failed))
    mean = exposure / max(failures, 1) or 1.0
    typical = {"mean": mean, "scale": mean, "mu": np.log(mean)}
    return {name: typical.get(name, x) for name, x in model.defaults.items()}


def _candidates(source: Source, up: str | None) -> Iterator[tuple[str, str, CensoredLives]]:
    [sheet], hours = source.sheets, _model_of("exponential")
    if up is not None and sheet.kind != "histories":
        raise JaxrelError("up names a state of a log, and these data are none")
    if sheet.kind == "counts":
        raise JaxrelError("counts tell no law; it takes lives, work orders or a log")
    if sheet.kind == "lives":
        lives = records.read_lives(sheet, hours, source.observation.date_format)
        yield from (("life", x, CensoredLives(_model_of(x), lives, {})) for x in LAWS)
        return
    is_orders = sheet.kind == "orders"
    steps = (
        read_orders(sheet, hours, source.observation) if is_orders else _of_a_log(sheet, source, up)
    )
    is_known, ends = of_known_ages(steps, source.unknown_ages), steps.source != steps.target
    for subject, state, title in (("life", UP, "the lives"), ("repair", DOWN, "the repairs")):
        kept = is_known & (steps.source == state)
        if state == DOWN and not (kept := kept & (steps.span > 0)).any():
            continue  # an order that took no time tells no length
        if not (kept & ends).any():
            raise JaxrelError(f"{sheet.origin} has no finished {subject}, so it tells no law")
        for law in (*LAWS, *[MINIMAL_REPAIR] * (state == UP and not source.unknown_ages)):
            ways = {"by_age": law == MINIMAL_REPAIR, "ends_in_failure": state == UP}
            yield subject, law, Stays(_model_of(law), steps, kept, ends, {}, title, **ways)


def _of_a_log(sheet: Sheet, source: Source, up: str | None) -> Steps:
    names = list(
        {x.casefold(): x for x in sheet.columns["state"].distinct[1].tolist() if x}.values()
    )
    if len(names) != 2:
        raise JaxrelError(f"the log has the states {listing(names)}; for other than two, use fit")
    if (wanted := (up or "up").casefold()) not in map(str.casefold, names):
        raise JaxrelError(
            f"say in which state a unit works, with up: {unknown('state', wanted, names)}"
        )
    first, second = sorted(names, key=lambda x: x.casefold() != wanted)
    moves = [(first, second, 1), (second, first, 1)]
    model = build_model(time_unit="h", up=[first], down=[second], transitions=moves)
    chain = model.require_chain("states")
    return read_steps([sheet], chain, source.observation.date_format, True, model)[0]
