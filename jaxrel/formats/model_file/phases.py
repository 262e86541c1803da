"""Read the `phases` of a model file."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxrel.errors import unknown
from jaxrel.formats.model_file.chain import read_state_set
from jaxrel.formats.model_file.fields import bound, read_count, read_expression, read_switch
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_PHASES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import ByPhase
from jaxrel.model.expressions import Expression, written_out
from jaxrel.model.timeline import Phase, Timeline
from jaxrel.model.units.names import DURATION

_CONDITIONS = ("structure", "fails_when")
_KEYS = ("name", "duration", "description", "params", "needed", *_CONDITIONS, "up")


class Criteria(NamedTuple):
    """What one phase says of success. Only the reader of the model's kind can tell its meaning."""

    fields: Mapping[str, Entry]

    @property
    def condition(self) -> tuple[Entry, bool] | None:
        """And whether it tells when the system has failed."""
        given = ((self.fields[x], x == "fails_when") for x in _CONDITIONS if x in self.fields)
        return next(given, None)

    def needed(self, builder: ModelBuilder, counts: Mapping[str, int], kind: str) -> dict[str, int]:
        found = {}
        for key, entry in self.fields["needed"].pairs() if "needed" in self.fields else ():
            if key.text() not in counts:
                raise key.error(unknown(kind, key.text(), counts))
            found[key.text()] = read_count(builder, entry, 1, counts[key.text()])
        return found


def read_phases(builder: ModelBuilder, sections: Mapping[str, Entry]) -> list[Criteria]:
    """Sets the builder's timeline, if there is one."""
    repeats = "repeat_phases" in sections and read_switch(builder, sections["repeat_phases"])
    if "phases" not in sections:
        if repeats:
            raise sections["repeat_phases"].error("repeat_phases needs phases")
        return []
    section, phases, criteria = sections["phases"], dict[str, Phase](), []
    if not section.is_list or not 0 < len(section.items()) <= MOST_PHASES:
        raise section.error(f"phases is a list of 1 to {MOST_PHASES} entries {{name, duration}}")
    for entry in section.items():
        fields = entry.fields(_KEYS, ("name", "duration"))
        _check_kind(fields, has_states="states" in sections)
        name = "" if fields["name"].is_null else fields["name"].text()
        if not name or name in phases:
            raise fields["name"].error("each phase needs a name of its own")
        duration = _read_duration(builder, name, fields["duration"])
        phases[name] = Phase(name, duration, dict(_read_params(builder, fields)))
        criteria.append(Criteria(fields))
    builder.timeline = timeline = Timeline(tuple(phases.values()), repeats)
    if repeats and builder.at_defaults(timeline.cycle) == 0:
        raise section.error("phases that repeat must take some time in all")
    return criteria


def _check_kind(fields: Mapping[str, Entry], has_states: bool) -> None:
    for key in (x for x in ("needed", *_CONDITIONS) if has_states and x in fields):
        raise fields[key].error(f"{key} needs blocks or components; with states, list them in up")
    if "up" in fields and not has_states:
        raise fields["up"].error("up needs listed states; here, give needed or a structure")
    if all(key in fields for key in _CONDITIONS):
        raise fields["fails_when"].error("give either structure or fails_when, not both")


def _read_duration(builder: ModelBuilder, name: str, entry: Entry) -> Expression:
    duration = written_out(read_expression(builder, entry, DURATION), builder.definitions)
    if (length := builder.at_defaults(duration)) < 0 or np.isinf(length):
        kind = "a negative" if length < 0 else "an infinite"
        raise entry.error(f"the phase '{name}' has {kind} duration ({length:g})")
    return duration


def _read_params(
    builder: ModelBuilder, fields: Mapping[str, Entry]
) -> Iterator[tuple[str, Expression]]:
    for key, entry in fields["params"].pairs() if "params" in fields else ():
        name = key.text()
        if name in builder.definitions:
            kind = "a constant, which shapes the model" if name in builder.constants else "in `let`"
            raise key.error(f"a phase sets parameters, and {name} is {kind}")
        if name not in builder.parameters:
            raise key.error(unknown("parameter", name, builder.parameters))
        power, dimensions = builder.dimensions.stated_power(name), builder.dimensions
        value = read_expression(builder, entry, power, may_change=True)
        parameter, value = builder.parameters[name], written_out(value, builder.definitions)
        with entry.blamed():
            if dimensions.are_used and dimensions.power_of(dimensions.parse(entry.text())):
                dimensions.check_label(name, entry.text())
            parameter.check(builder.at_defaults(value))
        # A constraint must hold with every phase's values, so this one bounds them all.
        bound(builder, name, name, parameter.min, parameter.max)
        yield name, value


def read_up_states(builder: ModelBuilder, criteria: list[Criteria]) -> None:
    """For a chain whose states are listed."""
    if any("up" in own.fields for own in criteria):
        is_up = np.tile(builder.is_up, (len(criteria), 1))
        for row, (fields,) in zip(is_up, criteria):
            if "up" in fields:
                listed = read_state_set(builder, fields["up"], builder.is_up)
                row[:] = np.isin(np.arange(len(row)), listed)
        builder.by_phase = ByPhase(is_up)
