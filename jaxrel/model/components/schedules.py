"""When a group is tested and overhauled, and when its channels are bypassed for that."""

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
from jaxrel.model.structures.leaves import Clock, Formula, Submodel
from jaxrel.model.structures.lives import sides_of
from jaxrel.model.structures.maintenance import Maintenance
from jaxrel.model.timeline import JUST_AFTER

OVERHAUL, PROOF_TEST, PARTIAL_TEST = TESTS = ("overhaul", "proof_test", "partial_test")


class Schedule(NamedTuple):
    """Each kind of test starts anew from every more thorough one."""

    first: Expression  # of the proof tests
    period: Expression
    overhaul: Expression | None = None
    partial: Expression | None = None

    @property
    def is_shifted(self) -> bool:
        """Whether its outermost clock first rings after other than one period."""
        return self.overhaul is None and self.first != self.period

    @property
    def laws(self) -> dict[str, Law]:
        """From the outermost inwards. They leave out a shift."""
        timings = ((self.overhaul,) * 2, (self.period, self.first), (self.partial,) * 2)
        found: dict[str, Law] = {}
        for event, (period, first) in zip(TESTS, timings):
            if period is not None and first is not None:
                arguments = (period, first) if found else (period,)
                found[event] = Law("deterministic", arguments, periodic=True, depth=len(found))
        return found

    def bypass(self, takes: Expression) -> Formula:
        """A calendar that is out for so long, up to each proof test. One that would have begun
        before time 0, or before an overhaul, is left out."""
        due = call("-", self.first, takes)
        start = if_less(self.first, takes, call("+", due, self.period), due)
        plan = Maintenance(self.period, takes, start)
        if self.overhaul is None:
            return plan.leaf
        named = {"t": TIME, "cycle": self.overhaul}
        age = formula(f"t - cycle * floor(t * {JUST_AFTER} / cycle)", **named)
        is_out = sides_of(substituted(plan.leaf.at_time.down, {TIME: age}))
        clocks = tuple(Clock(self.overhaul, self.overhaul, *x[:2]) for x in plan.leaf.clocks)
        lasts = call("max", takes, product(1e-9, self.period))
        times = {"cycle": self.overhaul, "every": self.period, "start": start, "lasts": lasts}
        return Formula(is_out, is_out, clocks=clocks, process=Submodel.of(_bypasses(), times))


@cache
def _bypasses() -> MarkovChain:
    builder = ModelBuilder({})
    for name in ("cycle", "every", "start", "lasts"):
        builder.add_parameter(Parameter(name, math.nan))
    in_service, out = builder.add_state("in service", True), builder.add_state("bypassed", False)
    cycle = Law("deterministic", ("cycle",), periodic=True)
    for source, target, event, law in (
        (out, in_service, OVERHAUL, cycle),
        (in_service, out, "start", replace(cycle, arguments=("every", "start"), depth=1)),
        (out, in_service, "end", replace(cycle, arguments=("cycle", "lasts"), depth=2)),
    ):
        builder.add_transition(source, target, 1.0, event)
        builder.durations[event] = law
    apply_durations(builder, may_overlap=True)
    return builder.chain(Source("part", "bypasses"), "bypasses")
