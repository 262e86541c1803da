"""Read how a plant's members work together: `gates`, the structure, `throughput` and `maintenance`.

Blocks and groups differ in their units alone, so both are read by this.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.model_file.fields import read_expression, read_number, read_switch
from jaxrel.formats.model_file.phases import Criteria
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import ModelBuilder, check_name
from jaxrel.model.conditions import KEYWORDS, names_used, parse_condition
from jaxrel.model.expressions import Expression, call, names_in, substituted, written_out
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.structures.equipment import Equipment, Item
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.structures.maintenance import BYPASSED, PLANNED, Maintenance
from jaxrel.model.structures.throughput import Output, output_of, share, up_to_demand
from jaxrel.model.units.names import DURATION
from jaxrel.model.units.quantities import without_marks
from jaxrel.solvers.logic.gates import Condition, any_of, at_least

MEMBER_KEYS = ("capacity", "maintenance", "description", "train", "system")
_TAG = re.compile(r"\w(?:[\w ./#&+-]*\w)?")
_QUOTED = re.compile(r"`([^`]+)`")


class Member(NamedTuple):
    """A block or a group, by the events that stand for it in conditions."""

    units: int
    needed: int
    # From a number of units to the condition that fewer of them are in service.
    fewer_than: Callable[[int], Condition]
    capacity: Fraction | None = None  # of each of them; or else 1 for the whole


def read_name(key: Entry, kind: str) -> str:
    """A tag such as P-101 will do, as it stands between backticks in expressions."""
    name = key.text()
    with key.blamed():
        if not _TAG.fullmatch(name):
            check_name(kind, name)
        if name in KEYWORDS and kind != "group":
            raise JaxrelError(f"'{name}' is a word of the structure, so it cannot name a {kind}")
    return name


def read_capacity(builder: ModelBuilder, fields: Mapping[str, Entry]) -> Fraction | None:
    if "capacity" not in fields:
        return None
    if not 0 <= (value := read_number(builder, fields["capacity"])) < 1e9:
        raise fields["capacity"].error("capacity is a share of the demand, and cannot be negative")
    return share(value)


def read_maintenance(builder: ModelBuilder, entry: Entry, copies: int) -> list[Maintenance]:
    """One for all the copies; or if it is staggered, one for each."""
    fields = entry.fields(("every", "takes", "first", "stagger", "renews"), ("every", "takes"))

    def time(key: str) -> Expression:
        return written_out(read_expression(builder, fields[key], DURATION), builder.definitions)

    every, takes = time("every"), time("takes")
    first = time("first") if "first" in fields else every
    for key, rule, value in (
        ("takes", "cannot be negative", takes),
        ("takes", "must be less than every", call("-", call("-", every, takes), 1e-300)),
        ("first", "cannot be negative", first),
    ):
        if builder.at_defaults(value) < 0:
            raise fields[key].error(f"{key} {rule}")
        builder.constraints.append(value)
    staggers, renews = (
        x in fields and read_switch(builder, fields[x]) for x in ("stagger", "renews")
    )
    plan = Maintenance(every, takes, first, renews)
    return [plan.delayed(k / copies) for k in range(copies)] if staggers else [plan]


def as_written(fields: Mapping[str, Entry]) -> dict[str, str]:
    def text(entry: Entry) -> str:
        if entry.is_mapping:
            return ", ".join(f"{key.text()} {text(value)}" for key, value in entry.pairs())
        return ", ".join(map(text, entry.items())) if entry.is_list else entry.text()

    return {key: text(entry) for key, entry in fields.items() if key != "model"}


def one_by_one(units: Sequence[Condition], needed: int, capacity: Fraction | None) -> Member:
    """A member whose units each have a condition of being out of service."""
    return Member(len(units), needed, lambda x: at_least(len(units) - x + 1, units), capacity)


class Layout:
    """Add the members, and then `read`. `kind` is the word for them."""

    def __init__(self, builder: ModelBuilder, kind: str) -> None:
        self._builder, self._kind = builder, kind
        self.members: dict[str, Member] = {}
        self.calendars: dict[str, Formula] = {}
        self.equipment = Equipment()
        self._gates: dict[str, dict[str, Entry]] = {}
        self._outages: dict[str, Condition] = {}  # of the gates
        self._sections: Mapping[str, Entry] = {}
        self._says_failed = False
        self._texts: dict[str, str] = {}  # of the gates
        self.is_by_phase = False  # a phase then tells each group what is needed of it

    def outage(self, name: str, plan: Maintenance | None) -> Condition:
        """The event that it is being maintained."""
        if plan is None:
            return False
        self.calendars[name + PLANNED] = plan.leaf
        return name + PLANNED

    def add(
        self, name: str, member: Member, fields: Mapping[str, Entry], events: Sequence[str]
    ) -> None:
        """`events` are those of its units."""
        self.members[name] = member
        possible = [*(x + PLANNED for x in dict.fromkeys([name, *events])), name + BYPASSED]
        outages = tuple(x for x in possible if x in self.calendars)
        self.equipment.items[name] = Item(as_written(fields), tuple(events), outages)
        if "capacity" in fields:
            self.equipment.capacities[name] = float(member.capacity or 0)

    def read(self, sections: Mapping[str, Entry], criteria: Sequence[Criteria]) -> None:
        """Gates are read as the first top is."""
        if "fails_when" in sections and "structure" in sections:
            raise sections["fails_when"].error("give either structure or fails_when, not both")
        self._sections, self.is_by_phase = sections, any("needed" in x.fields for x in criteria)
        tops = filter(None, [Criteria(sections).condition, *(x.condition for x in criteria)])
        top, self._says_failed = next(tops, (None, False))
        self._read_gates()
        if "gates" in sections and self._gates and top is None and "throughput" not in sections:
            raise sections["gates"].error(
                "with gates, say which is the top: give structure or fails_when"
            )
        if "throughput" in sections:
            self._read_throughput(sections["throughput"], criteria)
        for name in self.equipment.capacities if "throughput" not in sections else ():
            self._builder.remarks.notices.append(
                f"the capacity of {name} counts only in a throughput"
            )

    def _read_gates(self) -> None:
        """A train is the series of its members, and so is a system that has no trains."""
        items = self.equipment.items
        pairs = self._sections["gates"].pairs() if "gates" in self._sections else []
        stated = {read_name(key, "gate"): entry for key, entry in pairs}
        series: dict[str, list[str]] = {}
        for name, item in items.items():
            if collective := item.inputs.get("train") or item.inputs.get("system"):
                series.setdefault(collective, []).append(name)
        for system in {x.inputs.get("system") for x in items.values() if x.inputs.get("train")}:
            if system in series and not any(
                x.inputs.get("train") == system for x in items.values()
            ):
                del series[system]
        texts, uses = {}, dict[str, list[str]]()
        for name in dict.fromkeys([*series, *stated]):
            entry = (
                stated.get(name)
                or self._sections.get("gates")
                or next(iter(self._sections.values()))
            )
            fields = {"condition": entry} if name in stated else {}
            if name in stated and entry.is_mapping:
                fields = entry.fields(("needs", *MEMBER_KEYS), () if name in series else ("needs",))
            if name in self.members:
                raise entry.error(f"'{name}' names both a {self._kind} and a gate")
            given = fields.get("needs") or fields.get("condition")
            texts[name] = given.text() if given else " and ".join(f"`{x}`" for x in series[name])
            with entry.blamed():
                uses[name] = [x for x in names_used(texts[name]) if x in series or x in stated]
            self._gates[name] = fields | {"entry": entry}
        self._texts = texts
        for name in in_order_of_use(
            uses, "gates", lambda x, text: self._gates[x]["entry"].error(text)
        ):
            self._add_gate(name, self._gates.pop(name))

    def _add_gate(self, name: str, fields: dict[str, Entry]) -> None:
        self._gates[name], plan = fields, None
        if "maintenance" in fields:
            [plan] = read_maintenance(self._builder, fields["maintenance"], 1)
            if plan.renews:
                raise fields["maintenance"].error(
                    f"a gate has no age to renew; give this to its {self._kind}s"
                )
        self._outages[name] = self.outage(name, plan)
        stated = {key: entry for key, entry in fields.items() if key not in ("entry", "condition")}
        self.equipment.items[name] = Item(as_written(stated), (), (name + PLANNED,) * bool(plan))
        self.equipment.gates[name] = self._gate(name, self._known)
        if (capacity := read_capacity(self._builder, fields)) is not None:
            self.equipment.capacities[name] = float(capacity)

    def _known(self, name: str) -> str:
        if name not in self.members and name not in self._gates:
            kind = self._kind + " or gate" * bool(self._gates or self._kind == "block")
            raise JaxrelError(unknown(kind, name, [*self.members, *self._gates]))
        return name

    def _parsed(
        self, text: str, meaning: Callable[[str], Condition], says_failed: bool
    ) -> Condition:
        return parse_condition(
            text, meaning, list(self.members), self._builder.constants, says_failed
        )

    def _gate(self, name: str, meaning: Callable[[str], Condition]) -> Condition:
        with self._gates[name]["entry"].blamed():
            says_failed = self._says_failed and "condition" in self._gates[name]
            return self._parsed(self._texts[name], meaning, says_failed)

    def _meanings(self, needed: Mapping[str, int]) -> Callable[[str], Condition]:
        known = {x: y.fewer_than(needed.get(x, y.needed)) for x, y in self.members.items()}

        def meaning(name: str) -> Condition:
            return known[self._known(name)]

        for name in self._gates:
            known[name] = any_of([self._gate(name, meaning), self._outages[name]])
        return meaning

    def condition(self, phase: Criteria, needed: Mapping[str, int], place: Entry) -> Condition:
        """When the system has failed: the phase's own, or else the model's."""
        entry, says_failed = phase.condition or Criteria(self._sections).condition or (None, False)
        if entry is None and self.equipment.output:
            return self.equipment.output.shortfalls[-1]
        text = entry.text() if entry else "series"
        with (entry or place).blamed():
            plain = (x for x in names_used(text) if "condition" in self._gates.get(x, ()))
            if says_failed != self._says_failed and any(plain):
                raise JaxrelError("with gates, use structure throughout, or fails_when throughout")
            return self._parsed(text, self._meanings(needed), says_failed)

    def trips(self, place: Entry) -> Condition:
        """When the plant trips, with an event for each member that has tripped."""
        entry, says_failed = Criteria(self._sections).condition or (None, False)

        def parsed(text: str, says_failed: bool) -> Condition:
            members, constants = list(self.members), self._builder.constants
            return parse_condition(text, meaning, members, constants, says_failed, True)

        def meaning(name: str) -> Condition:
            if name not in self._gates:
                return self._known(name)
            return parsed(self._texts[name], says_failed and "condition" in self._gates[name])

        with (entry or place).blamed():
            return parsed(entry.text() if entry else "series", says_failed)

    def _read_throughput(self, entry: Entry, criteria: Sequence[Criteria]) -> None:
        for phase in (x for x in criteria if "needed" in x.fields):
            raise phase.fields["needed"].error(
                "with a throughput, a phase cannot change what is needed"
            )
        builder, meaning, tags = self._builder, self._meanings({}), dict[str, Expression]()

        def placeholder(match: re.Match[str]) -> str:
            tags[name := f"tag_{len(tags)}_"] = match[1]
            return name

        def number(part: Expression) -> float | None:
            is_fixed = all(
                x in builder.constants and x not in self.equipment.items for x in names_in(part)
            )
            return builder.at_defaults(part) if is_fixed else None

        with entry.blamed():
            text = _QUOTED.sub(placeholder, entry.text())
            marked = builder.dimensions.parse(text, {*self.equipment.items, *builder.constants})
            expression = substituted(without_marks(marked), tags)
            found = output_of(expression, partial(self._output, meaning), number)
        self.equipment.throughput, self.equipment.output = expression, up_to_demand(found)
        for name in self.equipment.capacities.keys() - names_in(expression):
            message = f"the throughput does not name {name}, whose capacity so changes nothing"
            builder.remarks.notices.append(str(entry.error(message)))

    def _output(self, meaning: Callable[[str], Condition], name: str, most: Fraction) -> Output:
        fails, member = meaning(name), self.members.get(name)
        if member is None or not member.capacity:
            return Output.of(share(self.equipment.capacities.get(name, 1.0)), fails)
        enough = min(member.units, max(-(-most // member.capacity), member.needed))
        counts = range(member.needed, enough + 1)
        return Output([x * member.capacity for x in counts], [member.fewer_than(x) for x in counts])
