"""Give a model the properties of a file, and the file's constants as parameters."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, listing
from jaxrel.formats.prism.reading import ALL_UP
from jaxrel.formats.prism.symbols import at_line
from jaxrel.formats.prism.syntax import Declared
from jaxrel.formats.properties.names import Vocabulary, given_number
from jaxrel.formats.properties.syntax import Stated, parse_properties
from jaxrel.formats.properties.terms import Translator, is_truth
from jaxrel.formats.properties.words import meaning_of
from jaxrel.formats.text import read_text
from jaxrel.model.builder import check_name
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.model.properties import formulas
from jaxrel.model.properties.formulas import FALSE, TRUE, Arithmetic, Comparison, Formula, Property
from jaxrel.model.source import Options, Source

_DECLARATIONS = re.compile(r"(\s*(?:const|formula|label)\b[^;]*;)*")


def properties_record(given: Any) -> dict[str, str]:
    """As a source stores them, from a path, a text, a list of texts or {name: text}."""
    is_text = isinstance(given, str) and bool(re.search(r"\[.*\]|\(", given, re.DOTALL))
    names_a_file = is_text and os.path.isfile(given)  # noqa: PTH113 (Path fails on a long text)
    if isinstance(given, str | os.PathLike) and (not is_text or names_a_file):
        if not (path := Path(given).expanduser()).is_file():
            raise JaxrelError(f"there is no property file {path}", ("properties",))
        return {"text": read_text(path, is_ascii_language=True), "origin": path.name}
    texts = list(given.values()) if isinstance(given, Mapping) else [given] if is_text else given
    if not isinstance(texts, list | tuple) or not all(isinstance(x, str) for x in texts):
        raise JaxrelError("properties is a file, or {name: text}", ("properties",))
    lines = []
    for name, text in zip(given if isinstance(given, Mapping) else [""] * len(texts), texts):
        head = _DECLARATIONS.match(text)[0]  # type: ignore[index]
        lines.append(head + f'"{name}": ' * bool(name) + text[len(head) :] + ";")
    return {"text": "\n".join(lines), "origin": "properties"}


def options_of_the_model(options: Options) -> Options:
    """Without the properties, and without the values of their constants."""
    record = options["properties"]
    own = parse_properties(record["text"], record["origin"])[0].declarations
    found: Any = {key: value for key, value in options.items() if key != "properties"}
    for key in found.keys() & {"constants", "params"}:
        found[key] = {name: x for name, x in found[key].items() if name not in own}
    return Options(**found)  # type: ignore[typeddict-item]


def with_properties(model: Model, source: Source) -> Model:
    chain = model.require_chain("properties")
    for reason in _against_properties(chain):
        raise JaxrelError(f"properties take a plain Markov chain, and {model.name} has {reason}")
    reader = _Reader(model, source.options)
    properties = reader.properties()
    shared: dict[str, Any] = {
        "source": source,
        "parameters": {**model.parameters, **reader.parameters},
        "constants": {**model.constants, **reader.constants},
    }
    notices = [x for x in model.remarks.notices if ALL_UP not in x]
    return replace(
        model,
        **shared,
        chain=replace(chain, **shared),
        plant=model.plant and replace(model.plant, **shared),
        properties=properties,
        remarks=replace(model.remarks, notices=notices),
    )


def _against_properties(chain: MarkovChain) -> Iterator[str]:
    if chain.durations:
        yield f"laws for {listing(chain.durations)}"
    if chain.timeline or chain.is_timed.any() or chain.hazards:
        yield "phases, hazards or values in the time t"
    if not chain.conserves_probability:
        yield "stated outflows"


class _Reader:
    """Names are worked out on first use, so a constant that nothing uses needs no value."""

    def __init__(self, model: Model, options: Options) -> None:
        self._model, self._vocabulary = model, Vocabulary(model)
        record = options["properties"]
        self._program, self._stated = parse_properties(record["text"], record["origin"])
        self._given = {**options.get("constants", {}), **options.get("params", {})}
        for name, declared in self._program.declarations.items():
            if name in self._vocabulary:
                raise self._program.error(declared.line, f"the model has a {name} already")
        self._declared = {**self._vocabulary.declarations, **self._program.declarations}
        self._named = {f'"{x.name}"': x for x in self._stated if x.name}
        self._known: dict[str, Formula | None] = {}
        self.parameters: dict[str, Parameter] = {}
        self.constants: dict[str, Any] = {}
        fixed_value = model.numpy_scope()
        self._translator = Translator(
            self._meaning, self._vocabulary.reward, lambda x: float(fixed_value(x))
        )

    def properties(self) -> dict[str, Property]:
        found: dict[str, Property] = {}
        for number, stated in enumerate(self._stated, 1):
            with at_line(self._program, stated.line):
                check_name("property", name := stated.name or f"property_{number}")
                if name in found or name in self._model.measures:
                    raise JaxrelError(f"the name {name} is taken")
                found[name] = self._property(stated)
        if not found:
            raise self._program.error(0, "there is no property")
        for name in self._program.declarations.keys() & self._given.keys():
            self._meaning(name)
        return found

    def _property(self, stated: Stated) -> Property:
        formula = self._translator.formula(stated.term)
        inner = formula.formula if isinstance(formula, formulas.Filter) else formula
        is_sum = getattr(formula, "operator", "") == "sum"
        is_share = isinstance(inner, formulas.Path | formulas.LongRun) and not is_sum
        meaning = meaning_of(stated.term, self._model.rewards)
        return Property(formula, stated.text, meaning, is_share or is_truth(formula))

    def _meaning(self, name: str) -> Formula:
        if name not in self._known:
            self._known[name] = None
            self._known[name] = self._worked_out(name)
        if (found := self._known[name]) is None:
            raise JaxrelError(f"{name} is defined in terms of itself")
        return found

    def _worked_out(self, name: str) -> Formula:
        if declared := self._declared.get(name):
            if declared.kind in ("formula", "label"):
                assert declared.value is not None
                return self._translator.formula(declared.value)
            return self._constant(name, declared)
        if name in self._model.constants:
            value = self._model.constants[name]
            return (
                (TRUE if value else FALSE) if isinstance(value, bool) else Arithmetic(float(value))
            )
        if name in self._vocabulary.values:
            return Arithmetic(name)
        if found := self._vocabulary.variable(name):
            return found
        if name.startswith('"') and (label := self._vocabulary.label(name)):
            return label
        if name in self._named:
            return self._translator.formula(self._named[name].term)
        raise self._vocabulary.complaint(name, {**self._declared, **self._named})

    def _constant(self, name: str, declared: Declared) -> Formula:
        """As in a model, a real number is a parameter. So is anything with no value."""
        value: Any = math.nan
        if name in self._given:
            value = given_number(name, self._given[name])
        elif declared.value is not None and declared.kind == "bool":
            return self._translator.truth(declared.value, name)
        elif declared.value is not None:
            value = self._translator.expression(declared.value, name)
        if not isinstance(value, float):
            return Arithmetic(value)
        if declared.kind == "int" and declared.value is not None:
            self.constants[name] = int(value) if value.is_integer() else value
            return Arithmetic(value)
        self.parameters[name] = Parameter(name, value)
        is_set = Comparison("<", Arithmetic(0.5), Arithmetic(name))
        return is_set if declared.kind == "bool" else Arithmetic(name)
