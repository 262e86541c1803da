"""Blocks whose values change with the time, or from phase to phase.

A chain is solved with numbers for its parameters. So whatever changes moves into the chain itself,
which gets a parameter for each part that does not. Blocks of one shape are then still one batch.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import TIME
from jaxrel.model.components.units import Unit
from jaxrel.model.conditions import condition_text
from jaxrel.model.expressions import Call, Expression, call, names_in, product
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Parameter
from jaxrel.model.structures.leaves import Change, Formula, Leaf, Submodel, boundaries_of
from jaxrel.model.structures.lives import chance_at_each_time, fixed_chance, sides_of
from jaxrel.model.structures.structure import Block, Payment, Structure
from jaxrel.model.timeline import Phase, Timeline
from jaxrel.solvers.logic.gates import all_of, any_of, negated


def parameters_of(leaf: Leaf) -> set[str]:
    parts = leaf.arguments if isinstance(leaf, Submodel) else (*leaf.at_time, leaf.rate or 0.0)
    return set().union(*map(names_in, parts)) - {TIME}


def is_changed(leaf: Leaf, timeline: Timeline | None) -> bool:
    """By any phase."""
    if timeline and isinstance(leaf, Submodel) and leaf.model.by_phase and not leaf.model.timeline:
        return True
    return any(parameters_of(leaf) & x.params.keys() for x in (timeline.phases if timeline else ()))


def as_chain(life: Formula) -> Submodel:
    """Its hazard at each age is then that of the values which it has at that time."""
    if life.failing is None or not life.is_lasting:
        raise JaxrelError("a life with no density cannot take values that change with the time")
    return Unit(life.rate or call("/", life.failing, life.at_time.up)).chain({})


def with_values(leaf: Leaf, change: Change) -> Leaf:
    """The new values may have the time in them."""
    if isinstance(leaf, Formula) and any(TIME in names_in(change(x)) for x in parameters_of(leaf)):
        if leaf.is_static:
            return chance_at_each_time(change(leaf.at_time.down))
        leaf = as_chain(leaf)
    return leaf.changed(change)


def in_time(leaf: Leaf, timeline: Timeline | None) -> Leaf:
    """As a solver can take it."""
    phases = timeline if is_changed(leaf, timeline) else None
    if isinstance(leaf, Submodel):
        is_timed = any(TIME in names_in(x) for x in leaf.arguments)
        return with_timeline(leaf, phases) if phases or is_timed else leaf
    if phases and leaf.is_static:
        return _by_phase(phases, phases.in_time(leaf.at_time.down, {}))
    return with_timeline(as_chain(leaf), phases) if phases else leaf


def with_timeline(leaf: Submodel, timeline: Timeline | None) -> Submodel:
    """With the time of its arguments inside it, and with these phases."""
    model, given = leaf.model, dict(zip(leaf.model.parameters, leaf.arguments))
    if timeline and model.timeline:
        raise JaxrelError(f"{model.name} has phases of its own, so no other phase can change it")
    timed = {name for name, x in given.items() if TIME in names_in(x)}
    phased = {name for name, x in given.items() if timeline and timeline.changes(x, {})}
    _check_changes(model, timed, phased)
    arguments = {name: 1.0 if name in timed else x for name, x in given.items()}

    def held(expression: Expression, kept: tuple[float, ...] = (0.0, 1.0)) -> Expression:
        """0 and 1 stay, as what they are part of may then be known to be flat."""
        if expression in kept:
            return expression
        if TIME not in names_in(expression):
            arguments[name := f"(value {len(arguments)} of {model.fingerprint[:8]})"] = expression
            return name
        if isinstance(expression, Call):
            return call(expression.function, *map(held, expression.arguments))
        return expression

    def own(number: int, phase: Phase) -> Phase:
        params = {x: held(phase.applied(given[x], {})) for x in sorted(timed | phased)}
        return Phase(f"phase {number}", held(phase.duration), params)

    if timeline:
        window = None if timeline.window is None else held(timeline.window, kept=())
        phases = tuple(own(*x) for x in enumerate(timeline.phases))
        model = replace(model, timeline=Timeline(phases, timeline.repeats, window))
        label = str(model.timeline)
    else:
        defined = {name: held(given[name]) for name in sorted(timed)}
        model, label = replace(model, definitions={**model.definitions, **defined}), str(defined)
    parameters = {x: Parameter(x, math.nan) for x in arguments if x not in model.definitions}
    model = replace(model, source=model.source.variant(label), parameters=parameters)
    return Submodel.of(model, arguments)


def _check_changes(model: MarkovChain, timed: set[str], phased: set[str]) -> None:
    starts = [model.atoms[k] for k in model.initial.atom]
    laws = [x for law in model.durations.values() for x in law.arguments]
    own = model.timeline.expressions if model.timeline else []
    if timed & model.parameters_in([*starts, *laws, *own]):
        raise JaxrelError(f"in {model.name}, the time can only stand in rates and rewards")
    if (timed | phased) & model.parameters_in(model.hazards.values()):
        raise JaxrelError(f"the hazards of {model.name} cannot take values that change")


def _by_phase(timeline: Timeline, down: Expression) -> Formula:
    settled = sides_of(down) if timeline.repeats else None
    return Formula(sides_of(down), settled, clocks=boundaries_of(timeline), corners=(down,))


def _during(timeline: Timeline, number: int) -> Block:
    """A block that is down during this phase, and in no other."""
    numbers = range(len(timeline))
    return Block(_by_phase(timeline, timeline.by_phase([float(k == number) for k in numbers])))


def ask_the_same(structures: Sequence[Structure]) -> bool:
    asked = (
        (condition_text(x.fails), *(block.needed for block in x.used.values())) for x in structures
    )
    return len(structures) == 1 or len(set(asked)) == 1


def at_each_time(structures: Sequence[Structure], timeline: Timeline | None) -> Structure:
    """One structure that is down whenever that of the current phase is.

    Only one phase counts at any time, so each may have the blocks as if they were its own.
    """
    of_leaf = cache(partial(in_time, timeline=timeline))
    each = [replace(x, rewards={}).changed(lambda x: x, of_leaf) for x in structures]
    whole = each[0]
    if timeline and not ask_the_same(structures):
        blocks = {name: Block(x) for name, x in zip(timeline.names, each)}
        blocks |= {f"({x})": _during(timeline, k) for k, x in enumerate(timeline.names)}
        fails = any_of(all_of([name, f"({name})"]) for name in timeline.names)
        whole = Structure(blocks, fails, pauses=whole.pauses)
    rewards = {
        name: tuple(x for term in terms for x in _payments(term, whole, timeline, of_leaf))
        for name, terms in structures[0].rewards.items()
    }
    return replace(whole, rewards=rewards)


def _payments(
    term: Payment, whole: Structure, timeline: Timeline | None, of_leaf: Callable[[Leaf], Leaf]
) -> list[Payment]:
    """An amount that changes goes into its chain, or is paid by a structure for each phase."""
    amount, payer, reward, *_ = term
    amounts = [x.applied(amount, {}) for x in timeline.phases] if timeline else [amount]
    is_timed = any(TIME in names_in(x) for x in amounts)
    changes = is_timed or any(x is not amount for x in amounts)
    if isinstance(payer, Submodel):
        leaf = of_leaf(_paying(payer, reward, amount) if changes else payer)
        assert isinstance(leaf, Submodel)
        return [Payment(1.0 if changes else amount, leaf, reward)]
    payer = payer and payer.changed(lambda x: x, of_leaf)
    if is_timed and reward == "elapsed":  # its total is an integral like any other
        payer, reward = Structure({"always": Block(fixed_chance(1.0))}, "always"), "down"
    if not (timeline and changes) or is_timed or reward == "failure":
        return [Payment(timeline.in_time(amount, {}) if timeline else amount, payer, reward)]
    counted = {"down": "whole", "up": negated("whole"), "elapsed": True}[reward]
    blocks = [
        {"whole": Block(payer or whole), "now": _during(timeline, k)} for k in range(len(timeline))
    ]
    return [
        Payment(own, Structure(x, all_of([counted, "now"])), "down")
        for own, x in zip(amounts, blocks)
    ]


def _paying(leaf: Submodel, reward: str, amount: Expression) -> Submodel:
    """With that reward alone, multiplied by a further parameter."""
    model, name = leaf.model, f"(amount {len(leaf.arguments)})"
    terms = model.reward_terms[reward]
    scaled = (product(name, model.atoms[term.atom]) for term in terms)
    paying = replace(
        model,
        source=model.source.variant(f"pays {name} for {reward}"),
        parameters={**model.parameters, name: Parameter(name, math.nan)},
        atoms=(*model.atoms, *scaled),
        reward_terms={
            reward: tuple(x._replace(atom=len(model.atoms) + k) for k, x in enumerate(terms))
        },
    )
    return Submodel(paying.fingerprint, (*leaf.arguments, amount), paying)
