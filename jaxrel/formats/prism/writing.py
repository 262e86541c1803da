"""Write a plain chain in the PRISM language."""

import graphlib
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.model.chain import ONE
from jaxrel.model.expressions import Call, Expression, names_in
from jaxrel.model.markov_chain import MarkovChain

_RESERVED = re.findall(
    r"\w+",
    """A bool clock const ctmc C double dtmc E endinit endinvariant endmodule endobservables
    endrewards endsystem false formula filter func F global G init invariant I int label max mdp min
    module X nondeterministic observable observables of Pmax Pmin P pomdp popta probabilistic prob
    pta rate rewards Rmax Rmin R S stochastic system true U W ma smg floor ceil round pow mod log
    state chain""",
)
_E = repr(math.e)
_SMALL = "{0} < 1e-4 & {0} > -1e-4"
_TEMPLATES = {
    **{name: f"{name}({{}})" for name in ("floor", "ceil")},
    **dict.fromkeys(("log", "ln"), f"log({{}}, {_E})"),
    "neg": "(-{})",
    "pow": "pow({}, {})",
    "exp": f"pow({_E}, {{}})",
    # PRISM has neither, so small arguments take a series.
    "expm1": f"({_SMALL} ? {{0}} * (1 + {{0}} / 2 * (1 + {{0}} / 3)) : pow({_E}, {{0}}) - 1)",
    "log1p": f"({_SMALL} ? {{0}} * (1 - {{0}} * (0.5 - {{0}} / 3)) : log(1 + {{0}}, {_E}))",
    "less": "({} < {} ? 1.0 : 0.0)",
    "choose": "({} > 0.5 ? {} : {})",
    "log2": "log({}, 2)",
    "log10": "log({}, 10)",
    "sqrt": "pow({}, 0.5)",
    "abs": "max({0}, -{0})",
}


def to_prism(model: ModelLike) -> str:
    """The model as a PRISM CTMC. Parameters become constants, and the up states the label "up".

    Args:
        model: a Model, a bundled name or a path.

    Example:
        >>> "ctmc" in jaxrel.to_prism("duplex").splitlines()
        True
    """
    loaded = load_model(model).require_chain("PRISM form")
    _refuse_extras(loaded)
    return "\n".join([*_Writer(loaded).lines(), ""])


def _refuse_extras(model: MarkovChain) -> None:
    for present, what in (
        (model.hazards, "hazards"),
        (model.durations, "durations"),
        (model.timeline, "phases"),
        (model.is_timed.any(), "rates or rewards in the time"),
        (not model.conserves_probability, "stated outflows"),
        (model.functions, "a generator written in Python"),
        (len(set(model.initial.state[model.initial.factor > 0])) > 1, "several initial states"),
    ):
        if present:
            raise JaxrelError(f"PRISM cannot express {model.name}, which has {what}")


def _identifiers(names: Iterable[str], taken: set[str]) -> dict[str, str]:
    """Names that PRISM accepts; those that it accepts already stay as they are."""
    listed = list(names)
    found = {x: x for x in listed if re.fullmatch(r"[A-Za-z_]\w*", x, re.ASCII) and x not in taken}
    taken |= set(found)
    for name in (name for name in listed if name not in found):
        new = re.sub(
            r"\W", lambda m: "_" if m[0].isascii() else f"u{ord(m[0]):04x}", name, flags=re.ASCII
        )
        new = f"_{new}" if new[0].isdigit() else new
        while new in taken:
            new += "_"
        found[name] = new
        taken.add(new)
    return found


class _Writer:
    def __init__(self, model: MarkovChain) -> None:
        self._model = model
        taken = set(_RESERVED)
        self._names = _identifiers([*model.parameters, *model.definitions], taken)
        self._actions = [*map(_identifiers(model.events, taken).get, model.events), ""]

    def _text(self, expression: Expression) -> str:
        if not isinstance(expression, Call):
            return (
                self._names[expression]
                if isinstance(expression, str)
                else f"({expression!r})"
                if expression < 0
                else repr(expression)
            )
        function, parts = expression.function, [self._text(x) for x in expression.arguments]
        if function in "+-*/":
            return "(" + f" {function} ".join(parts) + ")"
        if function in ("min", "max"):
            return f"{function}({', '.join(parts)})"
        if function not in _TEMPLATES:
            raise JaxrelError(f"PRISM has no function {function}, which {self._model.name} uses")
        return _TEMPLATES[function].format(*parts)

    def _scaled(self, factor: float, atom: int) -> str:
        text = self._text(self._model.atoms[atom])
        return (
            repr(float(factor))
            if atom == ONE
            else text
            if factor == 1
            else f"{float(factor)!r} * {text}"
        )

    def lines(self) -> Iterator[str]:
        model = self._model
        yield from (f"// {' '.join(model.name.split())}", "ctmc", "")
        for name, default in model.defaults.items():
            value = "" if math.isnan(default) else f" = {default!r}"
            yield f"const double {self._names[name]}{value};"
        uses = {name: names_in(expression) for name, expression in model.definitions.items()}
        for name in graphlib.TopologicalSorter(uses).static_order():
            if name in model.definitions:
                kind = "const double" if model.parameters_in([name]) else "formula"
                yield f"{kind} {self._names[name]} = {self._text(model.definitions[name])};"
        yield ""
        yield from (
            f"// state {k}: {' '.join(name.split())}" for k, name in enumerate(model.states)
        )
        start = model.initial.state[np.argmax(model.initial.factor)]
        yield from ("module chain", f"  state : [0..{max(model.size - 1, 1)}] init {start};")
        for source, target, atom, factor, event in zip(*model.transitions):
            rate = self._scaled(factor, atom)
            yield f"  [{self._actions[event]}] state={source} -> {rate} : (state'={target});"
        yield from (
            "endmodule",
            "",
            f'label "up" = {_members(np.flatnonzero(model.is_up).tolist())};',
        )
        for reward, name in _identifiers(model.rewards, set()).items():
            items = list(self._reward_items(reward)) or ["  true : 0;"]
            yield from ("", f'rewards "{name}"', *items, "endrewards")

    def _reward_items(self, reward: str) -> Iterator[str]:
        moves = self._model.transitions
        for term in self._model.reward_terms[reward]:
            if term.kind == "elapsed":
                yield f"  true : {self._scaled(1, term.atom)};"
            # One item pays every transition with that action from that state.
            guards = {
                f"state={k}"
                if term.kind == "states"
                else f"[{self._actions[moves.event[k]]}] state={moves.source[k]}": weight
                for k, weight in zip(term.where, term.weight)
            }
            yield from (
                f"  {guard} : {self._scaled(weight, term.atom)};"
                for guard, weight in guards.items()
            )


def _members(states: list[int]) -> str:
    """Runs of states, joined as a balanced tree: parsers run out of stack on a long chain."""
    if states[-1] - states[0] == len(states) - 1:
        return f"(state>={states[0]} & state<={states[-1]})"
    half = len(states) // 2
    return f"({_members(states[:half])} | {_members(states[half:])})"
