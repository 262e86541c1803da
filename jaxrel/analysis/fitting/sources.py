"""From a user's data and a model to the evidence that each table gives."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrel.analysis.fitting.counts import CountedEvents
from jaxrel.analysis.fitting.evidence import Evidence, Values
from jaxrel.analysis.fitting.histories import CompleteLog, Inspections, is_plain, plain_chain
from jaxrel.analysis.fitting.lives import CensoredLives
from jaxrel.analysis.fitting.stays import Stays, of_known_ages, plainly, stays_of
from jaxrel.errors import JaxrelError
from jaxrel.formats.field_data import records
from jaxrel.formats.field_data.cells import state_number
from jaxrel.formats.field_data.logs import Steps, read_steps
from jaxrel.formats.field_data.orders import DOWN, UP, Observation, read_orders
from jaxrel.formats.field_data.selection import filters_of, selected
from jaxrel.formats.field_data.sheet import Data, Sheet, read_sheet
from jaxrel.model.model import Model
from jaxrel.model.structures.leaves import Submodel


class Source(NamedTuple):
    sheets: Sequence[Sheet]
    observation: Observation
    unknown_ages: bool


def source_of(
    data: Data | Sequence[Data],
    columns: Mapping[str, Any] | None,
    observation: Observation,
    unknown_ages: bool,
) -> Source:
    listed = list(data) if isinstance(data, list | tuple) else [data]
    files = [Path(x).expanduser().resolve() for x in listed if isinstance(x, str | os.PathLike)]
    for file in (x for x in files if files.count(x) > 1):
        raise JaxrelError(f"{file.name} is given twice, so its data would count twice")
    sheets = [read_sheet(x, columns or {}) for x in listed]
    orders = sum(sheet.kind == "orders" for sheet in sheets)
    if orders > 1:
        raise JaxrelError("join the work orders into one table, as they share their window")
    if not orders and (observation.window is not None or observation.units is not None):
        raise JaxrelError("observed and units are for work orders, which have unit, down and up")
    sheets = [
        x if x.kind == "orders" else selected(x, filters_of(x, observation.where)) for x in sheets
    ]
    return Source(sheets, observation, unknown_ages)


def evidence_of(model: Model, source: Source, exact: Any, given: Values) -> Iterator[Evidence]:
    date_format = source.observation.date_format
    logs = [sheet for sheet in source.sheets if sheet.kind == "histories"]
    if exact is not None and not logs:
        raise JaxrelError("exact is for records of states, and these data have none")
    histories = iter(_of_logs(model, logs, source, exact, given) if logs else ())
    for sheet in source.sheets:
        if sheet.kind == "counts":
            yield CountedEvents(model, records.read_counts(sheet, model))
        elif sheet.kind == "lives":
            yield CensoredLives(model, records.read_lives(sheet, model, date_format), given)
        elif sheet.kind == "orders":
            steps = read_orders(sheet, model, source.observation)
            yield from _of_orders(model, steps, given, source.unknown_ages)
        else:
            yield from next(histories)


def _one_unit(model: Model) -> Submodel | None:
    """The chain of a structure that is a single block."""
    structure = model.structure_alone
    is_alone = structure and structure.leaves.total() == 1 and not model.hazards
    return structure.chains[0] if structure and is_alone and structure.chains else None


def _of_logs(
    model: Model, sheets: Sequence[Sheet], source: Source, exact: Any, given: Values
) -> list[list[Evidence]]:
    unit = _one_unit(model)
    wanted = "states to be seen in. Fit each block's own model, or use lives or counts"
    chain = unit.model if unit else model.require_chain(wanted)
    is_exact = np.full(chain.size, isinstance(exact, str) and exact == "all")
    if exact is not None and not is_exact.all():
        is_exact[[state_number(chain, x) for x in np.atleast_1d(np.array(exact, object))]] = True
    if not is_exact.all():
        chain = plain_chain(model.require_chain(wanted))
    each = read_steps(sheets, chain, source.observation.date_format, bool(is_exact.all()), model)
    if not is_exact.all():
        return [[Inspections(chain, steps, is_exact)] for steps in each]
    return [_of_every_change(model, steps, given, source.unknown_ages) for steps in each]


def _of_every_change(
    model: Model, steps: Steps, given: Values, unknown_ages: bool
) -> list[Evidence]:
    if unit := _one_unit(model):
        return list(stays_of(model, unit.model, unit.outside, steps, given, unknown_ages))
    chain = model.require_chain("states")
    if is_plain(chain):
        return [CompleteLog(plain_chain(chain), steps)]
    return list(stays_of(model, chain, plainly(model), steps, given, unknown_ages))


def _of_orders(model: Model, steps: Steps, given: Values, unknown_ages: bool) -> list[Evidence]:
    chain = unit.model if (unit := _one_unit(model)) else model.chain
    if chain is None:
        assert model.plant is not None
        is_mended = not all(x.is_lasting for x in model.plant.structure.leaves)
    else:
        moves = chain.transitions
        is_mended = bool((chain.is_up[moves.target] & ~chain.is_up[moves.source]).any())
    if not is_mended:  # each time in service is then one of the model's lives
        kept = (steps.source == UP) & of_known_ages(steps, unknown_ages)
        if not kept.any():
            raise JaxrelError(f"{steps.sheet.origin} has no life of a known age")
        fails = steps.target == DOWN
        return [Stays(model, steps, kept, fails, given, "the lives", ends_in_failure=True)]
    if chain is None or chain.is_up.tolist() not in ([True, False], [False, True]):
        raise JaxrelError(
            f"work orders tell only when one unit was up and down, and {model.name} has more "
            "states. "
            "Fit a model of one unit; a study of the system can then sample that fit."
        )
    number = np.argsort(~chain.is_up)
    steps = steps._replace(source=number[steps.source], target=number[steps.target])
    return _of_every_change(model, steps, given, unknown_ages)
