"""Read the `rewards` of a structure. Those of its blocks are added to any of the same name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from jaxrel.errors import unknown
from jaxrel.formats.model_file.accounts import read_accounts
from jaxrel.formats.model_file.fields import read_expression
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import DISCOUNTED, ModelBuilder
from jaxrel.model.components.parts import Components
from jaxrel.model.components.schedules import OVERHAUL, TESTS
from jaxrel.model.expressions import Expression, product, written_out
from jaxrel.model.structures.counting import COUNT, counting_event
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.structure import Payment, Structure, rewards_of
from jaxrel.model.structures.throughput import LOST

# For each name that a reward may count: the blocks, their chains, own events and copies.
Events = dict[str, list[tuple[str, Submodel, str, int]]]
_PaidFor = Callable[[str, Expression], list[Payment]]  # from an event and its amount
TERM_FORMS = "a reward term is {in, rate}, {per, amount} or {rate}"
LOST_PRODUCTION = "lost_production"
_SPANS = {"up": "up", "down": "down", "all": "elapsed"}


def with_rewards(
    builder: ModelBuilder,
    structures: Sequence[Structure],
    section: Entry | None,
    events: Events,
    given: Mapping[str, list[Payment]],
) -> list[Structure]:
    """The structures of all the phases have the same ones. The throughput has `given` some."""

    def paid_for(event: str, amount: Expression) -> list[Payment]:
        return [
            Payment(product(float(copies), amount), counting_event(leaf, own), COUNT, (block,))
            for block, leaf, own, copies in events[event]
        ]

    paid = _read_rewards(
        builder, rewards_of(structures[0].blocks) | dict(given), section, events, paid_for
    )
    return [replace(structure, rewards=paid) for structure in structures]


def rewards_of_groups(
    builder: ModelBuilder,
    components: Components,
    section: Entry | None,
    given: Mapping[str, list[Payment]],
) -> dict[str, tuple[Payment, ...]]:
    """As a simulation pays them: by the names of the events."""
    events = [*builder.timing.foreseen, *[OVERHAUL] * components.system.is_overhauled]
    events += (f"{name}_replacement" for name, plan in components.lives.items() if plan)
    return _read_rewards(builder, dict(given), section, events, lambda x, y: [Payment(y, None, x)])


def _read_rewards(
    builder: ModelBuilder,
    rewards: dict[str, list[Payment]],
    section: Entry | None,
    events: Collection[str],
    paid_for: _PaidFor,
) -> dict[str, tuple[Payment, ...]]:
    for name, terms, discount in read_accounts(builder, section):
        payments = rewards.setdefault(name, [])
        for term in terms:
            payments += _read_term(builder, term, events, paid_for, rewards.get(LOST))
        if discount is not None:
            rewards[DISCOUNTED + name] = [
                x._replace(amount=product(x.amount, discount)) for x in payments
            ]
    return {name: tuple(terms) for name, terms in rewards.items()}


def _read_term(
    builder: ModelBuilder,
    term: Entry,
    events: Collection[str],
    paid_for: _PaidFor,
    lost: list[Payment] | None,
) -> list[Payment]:
    fields = term.fields(("in", "rate", "per", "amount"))
    if set(fields) not in ({"per", "amount"}, {"in", "rate"}, {"rate"}):
        raise term.error(TERM_FORMS)
    amount = read_expression(builder, fields.get("rate") or fields["amount"], may_change=True)
    amount = written_out(amount, builder.definitions)
    if "rate" in fields:
        spans = {x.text() for x in fields["in"].items()} if "in" in fields else {"all"}
        if LOST_PRODUCTION in spans and lost and len(spans) == 1:
            return [x._replace(amount=amount) for x in lost]
        for name in spans - _SPANS.keys():
            others = f"; or {LOST_PRODUCTION} alone, with a throughput"
            raise fields["in"].error(
                f"a structure has no state '{name}'. Use up, down or all{others}."
            )
        return [Payment(amount, None, _SPANS[x]) for x in sorted({"all"} & spans or spans)]
    payments = []
    named = (item.text() for item in fields["per"].items())
    for name in dict.fromkeys(x for y in named for x in builder.timing.aliases.get(y, [y])):
        if name != "failure" and name not in events:
            raise fields["per"].error(unknown("event", name, ["failure", *events]))
        payments += [Payment(amount, None, name)] * (name == "failure")
        payments += paid_for(name, amount) if name in events else []
    return payments


def events_of_components(components: Components) -> Events:
    (structures, members), found = components.split, Events()
    schedules = set()
    for name in members:
        part, copies, _ = structures[0].blocks[name]
        if isinstance(part, Structure):
            part = components.part(members[name].groups, members[name].groups[0])
        elif not isinstance(part, Submodel):
            unit = components.unit_of(name)
            assert unit is not None
            part = unit.chain(components.definitions)
        for event, local in components.events_of(members[name].groups).items():
            # Groups that are tested together share each test.
            if local in part.model.events and (event, part.clocks) not in schedules:
                found.setdefault(event, []).append((name, part, local, copies))
            if event in TESTS:
                schedules.add((event, part.clocks))
    return found
