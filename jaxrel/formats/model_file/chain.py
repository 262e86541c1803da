"""Read the sections of a model file that speak of a chain's states."""

from collections.abc import Sequence

from jaxrel.formats.model_file.accounts import read_accounts
from jaxrel.formats.model_file.fields import read_expression
from jaxrel.formats.model_file.rewards import TERM_FORMS
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import DISCOUNTED, ModelBuilder
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.expressions import Expression, product
from jaxrel.model.units.names import RATE, SHARE

_STATE_SETS = {"up": (True,), "down": (False,), "all": (True, False)}


def read_states(builder: ModelBuilder, section: Entry) -> None:
    groups = section.fields(("up", "down"), required=("up",))
    for group in ("up", "down"):
        for entry in groups[group].items() if group in groups else ():
            name = entry.text()
            with entry.blamed():
                builder.add_state(name, up=group == "up")


def _read_state(builder: ModelBuilder, entry: Entry) -> int:
    name = entry.text()
    with entry.blamed():
        return builder.state(name)


def read_transitions(builder: ModelBuilder, section: Entry) -> None:
    for entry in section.items():
        fields = entry.fields(("from", "to", "rate", "event", "probability"), ("from", "to"))
        source, target = (_read_state(builder, fields[end]) for end in ("from", "to"))
        event = fields["event"].text() if "event" in fields else ""
        if "rate" not in fields:
            if not event:
                raise entry.error("the key 'rate' is missing")
            builder.timing.rateless.add(event)
        given = {
            x: read_expression(builder, fields[x], power, may_change=True)
            for x, power in (("rate", RATE), ("probability", SHARE))
            if x in fields
        }
        if "probability" in given:
            builder.timing.probabilities[len(builder.transitions)] = given["probability"]
        with entry.blamed():
            builder.add_transition(source, target, product(*given.values()), event)


def read_initial(builder: ModelBuilder, section: Entry) -> None:
    if not section.is_mapping:
        builder.start_in(_read_state(builder, section))
        return
    for key, entry in section.pairs():
        state, probability = _read_state(builder, key), read_expression(builder, entry, SHARE)
        with entry.blamed():
            builder.start_in(state, probability)


def read_state_set(builder: ModelBuilder, entry: Entry, is_up: Sequence[bool]) -> list[int]:
    chosen: set[int] = set()
    for item in entry.items():
        name = item.text()
        is_state = name in _STATE_SETS and builder.has_listed(name)
        if name not in _STATE_SETS or (is_state and entry.is_list):
            chosen.add(_read_state(builder, item))
            continue
        members = {state for state, up in enumerate(is_up) if up in _STATE_SETS[name]}
        if is_state and members != {builder.states[name]}:
            raise item.error(
                f"'{name}' names both a state and a set of states. Write [{name}] for the state, "
                "or list the states of the set."
            )
        chosen |= members
    return sorted(chosen)


def _add_by_state(builder: ModelBuilder, name: str, rate: Expression, entry: Entry) -> None:
    """`up` and `down` mean the states that are so in each phase."""
    masks = builder.by_phase.is_up.tolist() if builder.by_phase else [builder.is_up]
    sets = [read_state_set(builder, entry, is_up) for is_up in masks]
    differ = any(states != sets[0] for states in sets)
    for phase, states in enumerate(sets if differ else sets[:1]):
        builder.add_reward_term(name, "states", rate, states, phase=phase if differ else None)


def read_rewards(builder: ModelBuilder, section: Entry) -> None:
    for name, terms, discount in read_accounts(builder, section):
        for term in terms:
            _add_term(builder, name, term, 1.0)
            if discount is not None:
                _add_term(builder, DISCOUNTED + name, term, discount)


def _add_term(builder: ModelBuilder, name: str, term: Entry, factor: Expression) -> None:
    fields = term.fields(("in", "rate", "per", "amount"))
    if set(fields) not in ({"per", "amount"}, {"in", "rate"}, {"rate"}):
        raise term.error(TERM_FORMS)
    amount = read_expression(builder, fields.get("rate") or fields["amount"], may_change=True)
    amount = product(amount, factor)
    if "per" in fields:
        events = {item.text() for item in fields["per"].items()}
        with fields["per"].blamed():
            moves = [k for event in sorted(events) for k in builder.transitions_of(event)]
        builder.add_reward_term(name, "transitions", amount, moves)
    elif "in" in fields:
        _add_by_state(builder, name, amount, fields["in"])
    else:
        builder.add_reward_term(name, "elapsed", amount)


def read_hazards(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        cumulative = read_expression(builder, entry, SHARE, may_change=True)
        if WRITTEN_TIME in builder.parameters or WRITTEN_TIME in builder.definitions:
            raise key.error("hazards use 't' for the time; rename the model's own 't'")
        with key.blamed():
            builder.add_hazard(key.text(), cumulative)


def read_outflow(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        state, total = _read_state(builder, key), read_expression(builder, entry, RATE)
        with entry.blamed():
            builder.state_outflow(state, total)
