"""What each name in a property stands for."""

import math
import re
from collections.abc import Mapping

import numpy as np

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.prism.expansion import flat_module
from jaxrel.formats.prism.syntax import Declared, Program, parse_program
from jaxrel.model.model import Model
from jaxrel.model.properties.formulas import Column, Deadlock, Formula


class Vocabulary:
    """Those of the model. `declarations` are its formulas, labels and constants that it left
    unused, if it is in PRISM's language."""

    def __init__(self, model: Model) -> None:
        self._model, self._chain = model, model.require_chain("properties")
        self._is_prism = model.source.format == "prism"
        self.declarations: Mapping[str, Declared] = {}
        self._booleans: set[str] = set()
        self.values = {*model.parameters, *model.definitions, *model.constants}
        if self._is_prism:
            self._add(parse_program(model.source.text, model.source.origin))

    def _add(self, program: Program) -> None:
        self.declarations = {x: y for x, y in program.declarations.items() if x not in self.values}
        local = (x for name in program.modules for x in flat_module(program, name).variables)
        self._booleans = {x.name for x in (*program.globals, *local) if x.is_bool}

    def __contains__(self, name: str) -> bool:
        return name in self.values or name in self.declarations or name in self._chain.counters

    def variable(self, name: str) -> Column | None:
        if (values := self._chain.counters.get(name)) is None:
            return None
        return Column(name, values != 0 if name in self._booleans else values)

    def label(self, quoted: str) -> Formula | None:
        chain, name = self._chain, quoted.strip('"')
        if name in chain.labelled:
            return Column(quoted, chain.labelled[name])
        is_state = not self._is_prism and name in chain.states
        if name in ("up", "down") and (not self._is_prism or "up" in self._model.source.options):
            holds = chain.is_up == (name == "up")
            if is_state and (holds != self._only(chain.states.index(name))).any():
                raise JaxrelError(f"{quoted} is both one state and all that are {name}; rename it")
            return Column(quoted, holds)
        if is_state:
            return Column(quoted, self._only(chain.states.index(name)))
        if name == "init":
            return Column(quoted, self._only(chain.initial.state[chain.initial.factor > 0]))
        return Deadlock() if name == "deadlock" else None

    def _only(self, states: int | np.ndarray) -> np.ndarray:
        return np.isin(np.arange(self._chain.size), states)

    def reward(self, given: object) -> str:
        rewards = self._model.rewards
        if isinstance(given, int):
            if not 1 <= given <= len(rewards):
                raise JaxrelError(f"the model has no reward number {given}")
            return rewards[given - 1]
        name = str(given).strip('"')
        plain = re.sub(r"\W", "_", name)  # as the model's reader spells it
        for spelling in (x for x in (name, plain, f"reward_{plain}") if x in rewards):
            return spelling
        raise JaxrelError(unknown("reward", name, rewards))

    def complaint(self, name: str, others: Mapping[str, object]) -> JaxrelError:
        states = [] if self._is_prism else ["up", "down", *self._chain.states]
        labels = (f'"{x}"' for x in (*self._chain.labelled, *states, "init", "deadlock"))
        known = {*others, *self.values, *self.declarations, *self._chain.counters, *labels}
        is_label = name.startswith('"')
        alike = sorted(x for x in known if x.startswith('"') == is_label and " " not in x)
        advice = "" if is_label else f" To make it a parameter, declare it: const double {name};"
        return JaxrelError(unknown("label" if is_label else "name", name, alike) + advice)


def given_number(name: str, value: object) -> float:
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise JaxrelError(f"{name} must be a number, not {value!r}")
    return float(value)
