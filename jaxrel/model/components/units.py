"""One unit with clocks of its own. Any number are independent, if none waits for a crew."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.clocks import apply_durations
from jaxrel.model.expressions import Expression, names_in, written_out
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import HIDDEN_FAILURES, MarkovChain
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source
from jaxrel.model.structures.leaves import Leaf, Submodel
from jaxrel.model.structures.lives import exponential_life, life_of

ALONE = "unit"  # so that all units, or groups, of one shape are one model
Timing = Expression | Law | None  # a rate, a law, or never


class Replacement(NamedTuple):
    """A planned renewal."""

    age: Expression
    takes: Law | None  # the unit is down meanwhile


class Unit(NamedTuple):
    """A repair or a replacement makes it new."""

    failure: Timing
    repair: Timing = None
    replacement: Replacement | None = None
    renewal: Law | None = None  # on the calendar; a repair that is under way goes on

    def chain(self, definitions: Mapping[str, Expression]) -> Submodel:
        """With a parameter in place of each of its expressions."""
        arguments: dict[str, Expression] = {}

        def held(value: Expression) -> Expression:
            arguments[name := f"x{len(arguments)}"] = written_out(value, definitions)
            return name

        def shape_of(timing: Timing) -> Timing:
            if not isinstance(timing, Law):
                return None if timing in (None, 0.0) else held(timing or 0.0)
            stages = timing.arguments[: timing.kind == "erlang"]  # they shape the chain
            rest = map(held, timing.arguments[len(stages) :])
            first = None if timing.first is None else held(timing.first)
            return replace(timing, arguments=(*stages, *rest), first=first)

        age, takes = self.replacement or (None, None)
        planned = None if age is None else Law("deterministic", (age,))
        shapes = [shape_of(x) for x in (self.failure, self.repair, planned, takes, self.renewal)]
        return Submodel.of(_chain_of(*shapes, parameters=len(arguments)), arguments)

    def leaf(self, definitions: Mapping[str, Expression]) -> Leaf:
        """In closed form, where it has one."""
        if self.repair is None and self.replacement is None and self.renewal is None:
            if isinstance(self.failure, Law):
                return life_of(self.failure) or self.chain(definitions)
            if TIME not in names_in(rate := written_out(self.failure or 0.0, definitions)):
                return exponential_life(rate)
        return self.chain(definitions)


@lru_cache(maxsize=256)
def _chain_of(
    failure: Timing,
    repair: Timing,
    planned: Timing,
    takes: Timing,
    renewal: Timing,
    *,
    parameters: int,
) -> MarkovChain:
    builder = ModelBuilder({})
    for k in range(parameters):
        builder.add_parameter(Parameter(f"x{k}", math.nan))
    working, failed = builder.add_state("working", True), builder.add_state("failed", False)
    planned_stop = working if takes is None else builder.add_state("being replaced", False)
    for source, target, kind, timing in (
        (working, failed, "failure", failure),
        (failed, working, "repair", repair),
        (working, planned_stop, "replacement", planned),
        (planned_stop, working, "return", takes),
        (working if repair else failed, working, "renewal", renewal),
    ):
        event = f"{ALONE}_{kind}"
        if kind in ("failure", "repair"):
            builder.event(event)
        if isinstance(timing, Law):
            restart, renews = kind in ("failure", "replacement"), kind in ("replacement", "renewal")
            restart = restart and bool(planned or renewal)
            builder.durations[event] = replace(timing, restart=restart, renews=renews)
        if timing is not None:
            builder.add_transition(
                source, target, 1.0 if isinstance(timing, Law) else timing, event
            )
    builder.counters[HIDDEN_FAILURES] = np.zeros(len(builder.is_up), dtype=np.int64)
    apply_durations(builder, may_overlap=bool(renewal))
    if isinstance(renewal, Law) and renewal.first is not None:
        builder.atom(renewal.first)
    return builder.chain(Source("part", f"unit {failure, repair, planned, takes, renewal}"), "unit")
