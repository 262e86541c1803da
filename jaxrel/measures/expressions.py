"""Measures that users define, as expressions in other measures, parameters and the time."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import COMPLEMENTS, Measure
from jaxrel.measures.readings import PROPERTY, Question
from jaxrel.model.builder import check_name
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import NAME_PATTERN, Call, Expression, call, names_in

_OPPOSITES = COMPLEMENTS | {second: first for first, second in COMPLEMENTS.items()}
_BASES = {"log": 1.0, "ln": 1.0, "log2": math.log(2), "log10": math.log(10)}


def is_expression(text: object) -> bool:
    """As opposed to a name, however misspelt."""
    return isinstance(text, str) and bool(re.search(r"[-+*/^(\u2212]", text))


def variable_name(text: str) -> str:
    """Of an expression that was given no name. HDF5 would take a slash for a folder."""
    return text.replace("/", "\u00f7")


def entries_in(given: Any, known: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """The names in a list of measures, and the texts of those that are expressions.

    An entry is a name, an expression, or {name: expression}. `known` are the model's own measures.
    """
    if isinstance(given, Mapping):
        # A mapping of known measures stands for its keys, whatever notes it has on them.
        given = [x if x in known and not _uses(y, known, x) else {x: y} for x, y in given.items()]
    is_listed = isinstance(given, Sequence | np.ndarray) or hasattr(given, "mapping")
    if not is_listed:
        raise JaxrelError(f"measures must be a list of names, not {given!r}")
    names, texts = [], dict[str, str]()
    for entry in [given] if isinstance(given, str) else given:
        if not isinstance(entry, str | Mapping):
            raise JaxrelError(f"measures must be a list of names, not {given!r}")
        if isinstance(entry, str) and not is_expression(entry):
            names.append(str(entry))
            continue
        for name, text in (
            [(variable_name(entry), entry)] if isinstance(entry, str) else entry.items()
        ):
            if isinstance(entry, Mapping):
                check_name("measure", str(name))
            if isinstance(text, bool) or not isinstance(text, str | int | float):
                raise JaxrelError(f"the measure {name} must be an expression, not {text!r}")
            if texts.setdefault(str(name), str(text)) != str(text):
                raise JaxrelError(f"the measure {name} is defined twice")
            names.append(str(name))
    if not names:
        raise JaxrelError("measures is empty; name at least one")
    return list(dict.fromkeys(names)), texts


def _uses(text: object, known: Collection[str], own_name: str) -> bool:
    words = re.findall(NAME_PATTERN, text) if isinstance(text, str) and text != own_name else ()
    return any(word in known for word in words) and (is_expression(text) or len(words) == 1)


def derived_measure(
    name: str,
    expression: Expression,
    measures: Mapping[str, Measure],
    has_complements: bool,
) -> Measure:
    """The expression names `measures` by their `key`. `has_complements` says that availability and
    unavailability add up to 1."""
    by_key = {measure.key: measure for measure in measures.values()}
    opposites = {
        measures[x].key: measures[y].key
        for x, y in _OPPOSITES.items()
        if has_complements
        and all(z in measures and measures[z].question != PROPERTY for z in (x, y))
    }
    resolved = _with_all_digits(expression, opposites)
    used = names_in(resolved)
    parts = tuple(measure for key, measure in by_key.items() if key in used)
    axes = {part.axis for part in parts if part.axis}
    if len(axes) > 1:
        kinds = (x.replace("mode", "failure mode") for x in sorted(axes, reverse=True))
        raise JaxrelError(f"{name} mixes a value for each {' with one for each '.join(kinds)}")
    is_timed = TIME in used or any(part.question.timed for part in parts)
    unit = by_key[resolved].unit if isinstance(resolved, str) and resolved in by_key else ""
    axis = axes.pop() if axes else ""
    return Measure(name, Question(False, is_timed), name, unit, axis, "", resolved, parts)


def _with_all_digits(expression: Expression, opposites: Mapping[str, str]) -> Expression:
    """An availability of 1 - 1e-20 is stored as 1. So `1 - availability` is read as the
    unavailability, and a logarithm is taken from that too."""
    if not isinstance(expression, Call):
        return expression
    function = expression.function
    arguments = tuple(_with_all_digits(x, opposites) for x in expression.arguments)
    match function, arguments:
        case "-", (1.0, str(key)) if key in opposites:
            return opposites[key]
        case "-", (str(key), 1.0) if key in opposites:
            return call("neg", opposites[key])
        case _, (str(key),) if key in opposites and function in _BASES:
            rest = opposites[key]
            # Clipped, so that the branch not taken has a finite derivative.
            small = call("choose", is_small := call("less", rest, 0.5), rest, 0.0)
            near_one = call("/", call("log1p", call("neg", small)), _BASES[function])
            return call("choose", is_small, near_one, call(function, key))
    return Call(function, arguments)
