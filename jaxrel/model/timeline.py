"""The phases of a mission: how long each lasts, and which values the parameters have in it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxrel.model.chain import TIME
from jaxrel.model.expressions import (
    Expression,
    call,
    if_less,
    names_behind,
    product,
    substituted,
    written_out,
)

JUST_AFTER = 1 + 1e-14  # a time this close to a boundary is on it, as 0.3 is on 0.1 + 0.2


class Phase(NamedTuple):
    """Its expressions are in the model's own values, with no named expression left."""

    name: str
    duration: Expression
    params: Mapping[str, Expression]

    def applied(self, expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
        """As it is during this phase."""
        if names_behind([expression], definitions).isdisjoint(self.params):
            return expression
        return substituted(written_out(expression, definitions), self.params)


@dataclass(frozen=True)
class Timeline:
    """The last phase goes on for ever, unless they all repeat."""

    phases: tuple[Phase, ...]
    repeats: bool = False
    # The number of the one phase whose failures count, given none before it. A block of a structure
    # that is split in this way has independent parts.
    window: Expression | None = None

    def __len__(self) -> int:
        return len(self.phases)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(phase.name for phase in self.phases)

    @property
    def expressions(self) -> list[Expression]:
        return [x for phase in self.phases for x in (phase.duration, *phase.params.values())]

    @property
    def timing(self) -> list[Expression]:
        """The durations, and then any window."""
        window = [] if self.window is None else [self.window]
        return [*(phase.duration for phase in self.phases), *window]

    def start_of(self, number: int) -> Expression:
        """In the first cycle. The number after the last gives its end."""
        durations = [phase.duration for phase in self.phases[:number]]
        return call("+", *durations) if number > 1 else durations[0] if number else 0.0

    @property
    def cycle(self) -> Expression:
        return self.start_of(len(self))

    def changes(self, expression: Expression, definitions: Mapping[str, Expression]) -> bool:
        return any(x.applied(expression, definitions) is not expression for x in self.phases)

    def in_time(self, expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
        """With each phase's values during that phase."""
        if not self.changes(expression, definitions):
            return expression
        return self.by_phase([phase.applied(expression, definitions) for phase in self.phases])

    def by_phase(self, values: list[Expression]) -> Expression:
        """The function of the time that takes one of these values in each phase."""
        time = product(JUST_AFTER, TIME)
        if self.repeats:
            time = call("-", time, product(call("floor", call("/", time, self.cycle)), self.cycle))
        found = values[-1]
        for number in reversed(range(len(self) - 1)):
            found = if_less(time, self.start_of(number + 1), values[number], found)
        return found

    def constraints_from(
        self, constraints: Iterable[Expression], definitions: Mapping[str, Expression]
    ) -> tuple[Expression, ...]:
        """Each must hold with every phase's values; one in the time, only during that phase.
        The durations add their own."""
        found = [phase.duration for phase in self.phases]
        found += [call("-", self.cycle, 1e-300)] * self.repeats
        for constraint in constraints:
            each = [phase.applied(constraint, definitions) for phase in self.phases]
            is_timed = [TIME in names_behind([x], definitions) for x in each]
            found += [x for x, timed in zip(each, is_timed) if not timed]
            if any(is_timed):
                found.append(self.by_phase(each))
        return tuple(dict.fromkeys(found))
