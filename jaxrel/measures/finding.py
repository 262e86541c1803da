"""From what a user calls a measure to its definition for one model."""

from collections.abc import Collection, Mapping
from functools import cache

from jaxrel.errors import JaxrelError, unknown
from jaxrel.measures.catalogue import (
    OF_MISSIONS,
    OF_PRODUCTION,
    OF_SAFETY,
    SPURIOUS_TRIPS,
    Measure,
    measures_of,
)
from jaxrel.measures.expressions import derived_measure, is_expression, variable_name
from jaxrel.measures.readings import SPREADS
from jaxrel.measures.refusals import refusal
from jaxrel.model.chain import TIME, WRITTEN_TIME
from jaxrel.model.expressions import (
    Expression,
    names_in,
    parse_expression,
    substituted,
    written_out,
)
from jaxrel.model.model import Model
from jaxrel.model.ordering import in_order_of_use

Named = Mapping[str, Expression]  # measures that a model file or a study defines


def find_measure(
    model: Model, name: str, own: Named | None = None, is_simulated: bool = False
) -> Measure:
    """By its name or as an expression. `own` are those that a study adds to the model's."""
    measure = defined_measure(model, name, own)
    for part in measure.solved_as:
        if reason := refusal(model, part, is_simulated):
            needed = f", which {name} needs" * (part is not measure)
            raise JaxrelError(f"{model.name} has no {part.name}{needed}: {reason}.")
    return measure


def defined_measure(model: Model, name: str, own: Named | None = None) -> Measure:
    """The same, whether or not this model can be solved for it."""
    catalogue, named = measures_of(model), {**model.measures, **(own or {})}
    for taken in (x for x in own or () if x in model.measures):
        raise JaxrelError(f"{model.name} has a measure {taken} already; choose another name")
    if isinstance(name, str) and name in catalogue and name not in named:
        return catalogue[name]
    if is_expression(name) and name not in named:
        named[variable_name(name)] = parse_expression(name)
        name = variable_name(name)
    if not isinstance(name, str) or name not in named:
        raise _unknown(model, name, [*catalogue, *named])
    _check_names(model, named, catalogue)
    others = {*model.parameters, *model.definitions, *model.constants}

    @cache
    def meaning_of(word: str) -> Expression:
        if word in catalogue and word in others:
            raise JaxrelError(
                f"{word} is both a measure and a name in {model.name}, so an expression cannot use "
                "it. Rename the model's own."
            )
        if word in named:
            return substituted(named[word], {x: meaning_of(x) for x in names_in(named[word])})
        if word in catalogue:
            return catalogue[word].expression or catalogue[word].key
        if word in model.constants:
            return float(model.constants[word])
        if word in others:
            return written_out(word, model.definitions)
        if word == WRITTEN_TIME:
            return TIME
        if word in (x.key for x in catalogue.values()):
            return word
        raise _unknown(model, word, [*catalogue, *named, *sorted(others)], "measure or parameter")

    parts = {part.name: part for measure in catalogue.values() for part in measure.parts}
    return derived_measure(name, meaning_of(name), catalogue | parts, model.conserves_probability)


def _check_names(model: Model, named: Named, catalogue: Mapping[str, Measure]) -> None:
    for name in named:
        # A file may be older than the spreads, and have its own measure of such a name.
        is_taken = name in catalogue and catalogue[name].question != SPREADS
        if is_taken or name in (x.name for x in OF_SAFETY):
            raise JaxrelError(f"{name} is a built-in measure; give yours another name")
        if name in model.parameters or name in model.definitions or name in model.constants:
            raise JaxrelError(f"{name} is a name in {model.name}; give the measure another")
    uses = {name: names_in(expression) for name, expression in named.items()}
    in_order_of_use(uses, "measures", lambda _, message: JaxrelError(message))


def _unknown(model: Model, name: str, known: Collection[str], kind: str = "measure") -> JaxrelError:
    if name in (x.name for x in OF_SAFETY):
        return JaxrelError(
            f"{model.name} has no {name}, as it is no safety function. If it is one, add "
            "`safety: low_demand` or `safety: high_demand` to its file."
        )
    if name == SPURIOUS_TRIPS.name:
        return JaxrelError(f"{model.name} has no {name}, as none of its groups has a safe_failure.")
    if name in (x.name for x in OF_PRODUCTION):
        return JaxrelError(f"{model.name} has no {name}, as it has no `throughput`.")
    if name in (x.name for x in OF_MISSIONS):
        return JaxrelError(f"{model.name} has no {name}, as it has no `phases`.")
    return JaxrelError(unknown(kind, name, known))
