"""Parse PRISM text into declarations."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import lark

from jaxrel.errors import JaxrelError


class Op(NamedTuple):
    operator: str
    operands: tuple[Term, ...]


# A value, a name (a label keeps its quotes), or an operation.
Term = bool | int | float | str | Op


class Declared(NamedTuple):
    kind: str  # int, double, bool, formula or label
    value: Term | None
    line: int


class Variable(NamedTuple):
    name: str
    is_bool: bool
    low: Term | None
    high: Term | None
    start: Term | None
    line: int


class Branch(NamedTuple):
    rate: Term
    assignments: tuple[tuple[str, Term], ...]


class Command(NamedTuple):
    action: str
    guard: Term
    branches: tuple[Branch, ...]
    line: int


class Module(NamedTuple):
    variables: tuple[Variable, ...]
    commands: tuple[Command, ...]


class Renamed(NamedTuple):
    base: str
    names: dict[str, str]
    line: int


class RewardItem(NamedTuple):
    action: str | None  # None for a state reward
    guard: Term
    value: Term
    line: int


@dataclass
class Program:
    origin: str
    declarations: dict[str, Declared] = field(default_factory=dict)
    globals: list[Variable] = field(default_factory=list)
    modules: dict[str, Module | Renamed] = field(default_factory=dict)
    rewards: list[tuple[str, list[RewardItem]]] = field(default_factory=list)
    init: Declared | None = None
    system: Any = None  # the parse tree of the composition

    def error(self, line: int, message: str) -> JaxrelError:
        return JaxrelError(
            f"{self.origin}:{line}: {message}" if line else f"{self.origin}: {message}"
        )


def rewritten(term: Term, replace: Callable[[str], Term]) -> Term:
    if isinstance(term, Op):
        return Op(term.operator, tuple(rewritten(x, replace) for x in term.operands))
    return replace(term) if isinstance(term, str) else term


def names_of(term: Term | None) -> Iterator[str]:
    if isinstance(term, Op):
        for operand in term.operands:
            yield from names_of(operand)
    elif isinstance(term, str):
        yield term


_LONGEST_CHAIN = 32
_UNSUPPORTED = re.compile(
    r"^\s*(pta|pomdp|popta|ctmdp|ma|smg|csg|tsg|lts|imdp|idtmc)\s*$"
    r"|^\s*(invariant|observables?|player)\b(?=\s+[\w\"(!])|:\s*(clock)\s*(?:;|init)",
    re.MULTILINE,
)


@cache
def _parser() -> lark.Lark:
    grammar = (Path(__file__).parent / "grammar.lark").read_text(encoding="utf-8")
    return lark.Lark(
        grammar, parser="lalr", start=["start", "expression"], propagate_positions=True
    )


def term_of(tree: Any) -> Term:
    first, *rest = tree.children or [None]
    match tree.data:
        case "integer" | "real":
            return int(first) if tree.data == "integer" else float(first)
        case "true" | "false":
            return bool(tree.data == "true")
        case "name" | "quoted":
            return str(first)
        case "binary":
            return _chained(tree)
        case "choice":
            return _selection(tree)
        case "function" if first == "func":
            return Op(str(term_of(rest[0])), tuple(map(term_of, rest[1:])))
        case "function":
            return Op(str(first), tuple(map(term_of, rest)))
    operator = {"not_": "!", "negate": "neg"}[tree.data]
    return Op(operator, tuple(map(term_of, tree.children)))


def _chained(tree: Any) -> Term:
    """a + b - c and the like. Generated models have long ones, which must not be deep trees."""
    steps = []
    while tree.data == "binary":
        tree, sign, right = tree.children
        steps.append(
            (str(sign if isinstance(sign, lark.Token) else sign.children[0]), term_of(right))
        )
    term = term_of(tree)
    for kind, run in itertools.groupby(reversed(steps), lambda x: x[0].replace("-", "+")):
        listed = list(run)
        if len(listed) > _LONGEST_CHAIN and kind in ("+", "*", "&", "|"):
            term = _balanced(kind, [term, *(Op("neg", (x,)) if s == "-" else x for s, x in listed)])
        else:
            for sign, right in listed:
                term = Op(sign, (term, right))
    return term


def _balanced(operator: str, terms: list[Term]) -> Term:
    half = len(terms) // 2
    if not half:
        return terms[0]
    return Op(operator, (_balanced(operator, terms[:half]), _balanced(operator, terms[half:])))


def _selection(tree: Any) -> Term:
    """a ? x : b ? y : z, with long ones halved in the same way."""
    tests, values = [], []
    while tree.data == "choice":
        test, value, tree = tree.children
        tests.append(term_of(test))
        values.append(term_of(value))

    def chosen(tests: list[Term], values: list[Term]) -> Term:
        if not tests:
            return values[0]
        half = len(tests) // 2 if len(tests) > _LONGEST_CHAIN else 1
        early, late = chosen(tests[: half - 1], values[:half]), chosen(tests[half:], values[half:])
        return Op("?", (_balanced("|", tests[:half]), early, late))

    return chosen(tests, [*values, term_of(tree)])


def _optional(tree: Any) -> Term | None:
    return None if tree is None else term_of(tree)


def _variable(tree: Any) -> Variable:
    name, domain, *_, start = tree.children
    low, high = map(_optional, domain.children or [None, None])
    return Variable(str(name), domain.data == "boolean", low, high, _optional(start), name.line)


def _branch(program: Program, tree: Any) -> Branch:
    updates = [child for child in tree.children if child.data == "assignments"]
    if tree.data == "sole" and not updates and term_of(tree.children[0]) is not True:
        raise program.error(tree.meta.line, "expected an update such as (x'=1), after 'RATE :'")
    pairs = [node.children for update in updates for node in update.children]
    rate = 1 if tree.data == "sole" else term_of(tree.children[0])
    return Branch(rate, tuple((name[:-1].strip(), term_of(value)) for name, value in pairs))


def _module(program: Program, parts: list[Any]) -> Module:
    commands = [
        Command(
            str(action or ""),
            term_of(guard),
            tuple(_branch(program, b) for b in branches),
            part.meta.line,
        )
        for part in parts
        if part.data == "command"
        for action, guard, _, *branches in [part.children]
    ]
    return Module(tuple(_variable(x) for x in parts if x.data == "variable"), tuple(commands))


def _reward_item(tree: Any) -> RewardItem:
    *action, guard, value = tree.children
    return RewardItem(
        str(action[0] or "") if action else None, term_of(guard), term_of(value), tree.meta.line
    )


def add_item(program: Program, item: Any) -> None:
    parts, line = item.children, item.meta.line

    def declare(table: dict[str, Any], name: str, value: Any) -> None:
        if name in table:
            raise program.error(line, f"{name} is defined twice")
        table[str(name)] = value

    match item.data:
        case "constant":
            kind = str(parts[0].children[0]) if parts[0] else "int"
            kind = "double" if kind in ("rate", "prob") else kind
            declare(program.declarations, parts[1], Declared(kind, _optional(parts[2]), line))
        case "formula" | "label":
            declare(
                program.declarations, parts[0], Declared(str(item.data), term_of(parts[1]), line)
            )
        case "global_variable":
            program.globals.append(_variable(parts[0]))
        case "module":
            declare(program.modules, parts[0], _module(program, parts[1:]))
        case "renamed_module":
            names: dict[str, str] = {}
            for old, new in (pair.children for pair in parts[2:]):
                declare(names, old, str(new))
            declare(program.modules, parts[0], Renamed(str(parts[1]), names, line))
        case "rewards":
            program.rewards.append(
                (str(parts[0] or "").strip('"'), list(map(_reward_item, parts[1:])))
            )
        case "init_block":
            program.init = Declared("bool", term_of(parts[1]), line)
        case "system":
            if program.system is not None:
                raise program.error(line, "several 'system' blocks are not supported")
            program.system = parts[-1]


def problem_in(error: lark.UnexpectedInput) -> str:
    token = getattr(error, "token", None)
    found = str(token) if token is not None else getattr(error, "char", "")
    return f"unexpected '{found}'" if found else "it ends too early"


def parse_program(text: str, origin: str) -> Program:
    program = Program(origin)
    code = re.sub(r"//[^\n]*", "", text)
    if found := _UNSUPPORTED.search(code):
        line = code.count("\n", 0, found.end(found.lastindex or 0)) + 1
        raise program.error(
            line, f"'{found[found.lastindex or 0]}' is not supported; jaxrel reads CTMCs"
        )
    try:
        items: list[Any] = _parser().parse(text, start="start").children
    except lark.UnexpectedInput as error:
        raise program.error(max(error.line, 0), f"not valid PRISM: {problem_in(error)}") from None
    types = [item.children[0] for item in items if item.data == "model_type"]
    for word in types:
        if word not in ("ctmc", "stochastic"):
            raise program.error(word.line, f"'{word}' models are not supported; jaxrel reads CTMCs")
    if not types:
        raise program.error(
            1, "the keyword 'ctmc' is missing, which makes this an MDP; jaxrel reads CTMCs"
        )
    for item in items:
        add_item(program, item)
    return program


def parse_term(text: str) -> Term:
    try:
        return term_of(_parser().parse(text, start="expression"))
    except lark.UnexpectedInput as error:
        raise JaxrelError(f"'{text}' is not a PRISM expression: {problem_in(error)}") from None
