"""From the expressions of a block, however deep it lies, to those of the whole system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from jaxrel.errors import JaxrelError
from jaxrel.model.expressions import Expression, if_less, names_in, substituted, written_out
from jaxrel.model.namespace import Namespace
from jaxrel.model.timeline import Timeline

PRELUDE = "(prelude)"  # 1 before the time begins, and then 0


def phase_name(number: int) -> str:
    """For the number of the present phase of one timeline."""
    return f"(phase {number})"


@dataclass(frozen=True)
class Frame:
    """What it gives has as names the system's parameters, the time, and the `phase_name`s."""

    timelines: list[Timeline]  # of all frames, with their durations in the system's names
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    arguments: Mapping[str, Expression] = field(default_factory=dict)
    own: Timeline | None = None
    phase: Expression = 0.0  # the number of its own phase, or else of that around it

    def __call__(self, expression: Expression) -> Expression:
        if isinstance(expression, float):
            return expression
        found = written_out(expression, self.definitions)
        if self.own:
            found = self.by_phase([phase.applied(found, {}) for phase in self.own.phases])
        return substituted(found, self.arguments)

    @staticmethod
    def changes(expression: Expression) -> bool:
        """Whether one that it gave has the time or a phase in it."""
        return any(name.startswith("(") for name in names_in(expression))

    def by_phase(self, values: Sequence[Expression]) -> Expression:
        found = values[-1]
        for number in reversed(range(len(values) - 1)):
            if values[number] != values[number + 1]:
                found = if_less(self.phase, number + 0.5, values[number], found)
        return found

    def within(self, model: Namespace, arguments: Mapping[str, Expression]) -> "Frame":
        """The frame of a block whose parameters have these values here."""
        given = {name: self(value) for name, value in arguments.items()}
        inner = Frame(self.timelines, model.definitions, given, None, self.phase)
        if model.timeline is None:
            return inner
        phases = (x._replace(duration=inner(x.duration), params={}) for x in model.timeline.phases)
        calendar = Timeline(tuple(phases), model.timeline.repeats)
        if any(map(self.changes, calendar.timing)):
            raise JaxrelError(f"the phases of {model.name} cannot last for times that change")
        if calendar not in self.timelines:
            self.timelines.append(calendar)
        return replace(inner, own=model.timeline, phase=phase_name(self.timelines.index(calendar)))
