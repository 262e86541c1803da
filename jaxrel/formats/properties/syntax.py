"""Parse a property file into declarations and terms.

Beside the operators of the modelling language, a term may have these:
P(path), S(states), R(name, payment) and T(payment); F, G and X(earliest, latest, operand);
U, W and release(earliest, latest, left, right); until(goal), cumulative(time), instant(time) and
steady(); and filter(operator, formula, states). A time with no end is NEVER.
"""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import lark
from lark import Tree

from jaxrel.formats.prism import syntax
from jaxrel.formats.prism.syntax import Program, Term, add_item, problem_in, term_of

NEVER = math.inf
_OUT_OF_SCOPE = {
    r"\b[AE]\s*\[": "the operators A and E of CTL are not supported; use P>=1 and P>0",
    r"\b(multi|quantile)\s*\(": "multi-objective and quantile queries are not supported",
    r"\|\|": "conditional probabilities are not supported; divide one P=? by another",
    r"\b[FGU]\s*\^?\s*\{": "bounds on rewards or steps are not supported",
    r"<<": "coalitions belong to games, which are not supported",
    r"\bHOA\s*:": "automata are not supported",
    r"\bR\b[^\[]*\[[^\]]*\b(F\s*[<>\[]|[UGX]\b)": "a reward takes F with no bound, C, I or S",
}


class Stated(NamedTuple):
    name: str  # empty if it has none
    term: Term
    text: str
    line: int


@cache
def _parser() -> lark.Lark:
    folders = (Path(syntax.__file__).parent, Path(__file__).parent)
    grammar = "\n".join((x / "grammar.lark").read_text(encoding="utf-8") for x in folders)
    return lark.Lark(grammar, parser="lalr", start="properties", propagate_positions=True)


def _call(name: str, *operands: Any) -> Tree[Any]:
    return Tree("function", [name, *operands])


def _number(value: float) -> Tree[Any]:
    return Tree("real", [str(value)])


@lark.v_args(inline=True)
class _AsFunctions(lark.Transformer[lark.Token, Any]):
    """So that the reader of the model's expressions takes them."""

    def call(self, name: Tree[Any], *operands: Any) -> Tree[Any]:
        return _call(str(name.children[0]), *operands)

    def _operator(self, inner: Tree[Any], asked: Tree[Any], old_filter: Any) -> Tree[Any]:
        found = Tree("binary", [inner, *asked.children]) if asked.children else inner
        if old_filter is None:
            return found
        states, extreme = old_filter.children
        operator = extreme.children[0] if extreme else "forall" if asked.children else "state"
        return _call("filter", _call(str(operator)), found, states)

    def probability(self, asked: Any, path: Any, old_filter: Any) -> Tree[Any]:
        return self._operator(_call("P", path), asked, old_filter)

    def long_run(self, asked: Any, states: Any, old_filter: Any) -> Tree[Any]:
        return self._operator(_call("S", states), asked, old_filter)

    def reward(self, name: Any, asked: Any, payment: Any, old_filter: Any) -> Tree[Any]:
        inner = _call("R", name or Tree("integer", ["1"]), payment)
        return self._operator(inner, asked, old_filter)

    def time(self, payment: Any) -> Tree[Any]:
        return _call("T", payment)

    def filter(self, operator: Any, formula: Any, states: Any) -> Tree[Any]:
        return _call(
            "filter", _call(str(operator.children[0])), formula, states or Tree("true", [])
        )

    def prefixed(self, prefix: Any, window: Any, operand: Any) -> Tree[Any]:
        return _call(str(prefix.children[0]), *window or self.from_(_number(0)), operand)

    def joined(self, left: Any, joint: Any, window: Any, right: Any) -> Tree[Any]:
        name = str(joint.children[0]).replace("R", "release")
        return _call(name, *window or self.from_(_number(0)), left, right)

    def up_to(self, time: Any) -> tuple[Any, Any]:
        return _number(0), time

    def from_(self, time: Any) -> tuple[Any, Any]:
        return time, _number(NEVER)

    def at(self, time: Any) -> tuple[Any, Any]:
        return time, time

    def between(self, earliest: Any, latest: Any) -> tuple[Any, Any]:
        return earliest, latest

    def until(self, goal: Any) -> Tree[Any]:
        return _call("until", goal)

    def cumulative(self, time: Any) -> Tree[Any]:
        return _call("cumulative", time or _number(NEVER))

    def instant(self, time: Any) -> Tree[Any]:
        return _call("instant", time)

    def steady(self) -> Tree[Any]:
        return _call("steady")


def parse_properties(text: str, origin: str) -> tuple[Program, list[Stated]]:
    """The program has the file's constants, formulas and labels."""
    program, found = Program(origin), []
    try:
        items: list[Any] = _parser().parse(text).children
    except lark.UnexpectedInput as error:
        line = max(error.line, 1)
        code = re.sub(r'//.*|"[^"]*"', "", [*text.split("\n"), ""][line - 1])
        reasons = (y for x, y in _OUT_OF_SCOPE.items() if re.search(x, code))
        raise program.error(line, next(reasons, f"not a property: {problem_in(error)}")) from None
    for item in items:
        own = Tree(
            item.data, _AsFunctions().transform(Tree("item", item.children)).children, item.meta
        )
        if item.data != "property":
            add_item(program, own)
            continue
        name, written = own.children[0], text[item.meta.start_pos : item.meta.end_pos]
        written = " ".join(
            re.sub(r"//.*", "", written.partition(":")[2] if name else written).split()
        )
        found.append(
            Stated(str(name or "").strip('"'), term_of(own.children[1]), written, item.meta.line)
        )
    return program, found
