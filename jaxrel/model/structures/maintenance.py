"""Planned maintenance: a block that is down on the calendar."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.clocks import apply_durations
from jaxrel.model.expressions import Expression, call, formula, if_less, product, substituted
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source
from jaxrel.model.structures.leaves import Clock, Formula, Sides, Submodel
from jaxrel.model.structures.lives import sides_of
from jaxrel.model.timeline import JUST_AFTER

PLANNED = " (planned)"  # after the name of what is maintained, it names the block of its calendar
BYPASSED = " test" + PLANNED


class Maintenance(NamedTuple):
    every: Expression
    takes: Expression
    first: Expression
    renews: bool = False  # as it ends

    def delayed(self, share: float) -> "Maintenance":
        """By that share of its period."""
        return (
            self._replace(first=call("+", self.first, product(share, self.every)))
            if share
            else self
        )

    @property
    def renewal(self) -> Law:
        return Law("deterministic", (self.every,), periodic=True, renews=True, first=self._end)

    @property
    def _end(self) -> Expression:
        return call("+", self.first, self.takes)

    def _since(self, first: Expression) -> Expression:
        """The time since the last of the instants that begin there, as if they had always come."""
        named = {"t": TIME, "first": first, "every": self.every}
        return formula(f"t - first - every * floor((t * {JUST_AFTER} - first) / every)", **named)

    def _from(self, first: Expression, before: Expression, after: Expression) -> Expression:
        return if_less(product(JUST_AFTER, TIME), first, before, after)

    @property
    def leaf(self) -> Formula:
        is_out = call(
            "less", self._since(self.first), call("-", self.takes, product(JUST_AFTER - 1, TIME))
        )
        clocks = (Clock(self.first, self.every), Clock(self._end, self.every))
        at_time = sides_of(self._from(self.first, 0.0, is_out))
        # A history must meet each start before its end, however brief the work is.
        end = call("+", self.first, call("max", self.takes, product(1e-9, self.every)))
        chain = Submodel.of(_calendar(), {"every": self.every, "start": self.first, "end": end})
        return Formula(at_time, sides_of(is_out), clocks=clocks, process=chain)

    def renewing(self, life: Formula, chain: Submodel) -> Formula:
        """A unit that nothing but this makes new again. `chain` is the same unit."""
        age = call("max", self._since(self._end), 0.0)

        def at(time: Expression) -> Sides:
            return Sides(*(substituted(x, {TIME: time}) for x in life.at_time))

        at_time, clocks = at(self._from(self._end, TIME, age)), (Clock(self._end, self.every),)
        corners = at_time[:1] * bool(life.clocks)
        return Formula(at_time, at(age), clocks=clocks, corners=corners, process=chain)


@cache
def _calendar() -> MarkovChain:
    builder = ModelBuilder({})
    for name in ("every", "start", "end"):
        builder.add_parameter(Parameter(name, math.nan))
    in_service, out = builder.add_state("in service", True), builder.add_state("maintained", False)
    period = Law("deterministic", ("every",), periodic=True)
    for source, target, event in ((in_service, out, "start"), (out, in_service, "end")):
        builder.add_transition(source, target, 1.0, event)
        builder.durations[event] = replace(period, first=event)
    apply_durations(builder, may_overlap=True)
    return builder.chain(Source("part", "calendar"), "calendar")
