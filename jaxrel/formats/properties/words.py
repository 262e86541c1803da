"""What a property means, in words."""

from jaxrel.formats.prism.syntax import Op, Term
from jaxrel.formats.properties.syntax import NEVER

_LEVELS = [("?",), ("=>", "<=>"), ("|",), ("&",), ("!",), ("=", "!=", "<", "<=", ">", ">=")]
_LEVELS += [("+", "-"), ("*", "/"), ("^",), ("neg",)]
_BINDING = {sign: k for k, signs in enumerate(_LEVELS) for sign in signs}
_SIGNS = {"&": "and", "|": "or", "=>": "implies", "<=>": "is the same as"}
_THRESHOLDS = {"<": "is below", "<=": "is at most", ">": "is above", ">=": "is at least"}
_OPERATORS = ("P", "S", "R", "T", "filter")
_FILTERS = {
    **{"min": "the least", "max": "the greatest", "avg": "the mean", "first": "the first"},
    **{"sum": "the sum", "+": "the sum", "state": "the one value"},
}


def meaning_of(term: Term, rewards: tuple[str, ...]) -> str:
    text = _Words(rewards).of(term)
    is_truth = isinstance(term, Op) and _BINDING.get(term.operator, 9) in range(1, 6)
    return f"whether {text} (1 or 0)" if is_truth else text


class _Words:
    def __init__(self, rewards: tuple[str, ...]) -> None:
        self._rewards = rewards

    def of(self, term: Term, binding: int = 0) -> str:
        if not isinstance(term, Op):
            return (
                term
                if isinstance(term, str)
                else f"{term:g}"
                if type(term) is float
                else str(term).lower()
            )
        if term.operator in _OPERATORS:
            return f"({self._operator(term)})" if binding else self._operator(term)
        if (level := _BINDING.get(term.operator)) is None:
            return f"{term.operator}({', '.join(map(self.of, term.operands))})"
        first, *rest = (self.of(x, level + (k > 0) or 1) for k, x in enumerate(term.operands))
        sign, head = _SIGNS.get(term.operator, term.operator), term.operands[0]
        if isinstance(head, Op) and head.operator in _OPERATORS and sign in _THRESHOLDS:
            text, level = f"{self.of(head)} {_THRESHOLDS[sign]} {rest[0]}", 0
        elif sign == "?":
            text = f"{rest[0]} if {first}, and otherwise {rest[1]}"
        else:
            text = f"{first} {sign} {rest[0]}" if rest else ("not " if sign == "!" else "-") + first
        return f"({text})" if level < binding else text

    def _holds(self, term: Term) -> str:
        return f"{self.of(term, 4)} holds"

    def _operator(self, term: Op) -> str:
        match term:
            case Op("P", (path,)):
                return f"the probability that {self._path(path)}"
            case Op("S", (states,)):
                return f"the long-run probability that {self._holds(states)}"
            case Op("T", (payment,)):
                return self._payment("time", payment)
            case Op("R", (name, payment)):
                own = f'"{self._rewards[name - 1]}"' if isinstance(name, int) else self.of(name)
                return self._payment(f"reward {own}", payment)
        operator, formula, states = term.operands
        kind = operator.operator if isinstance(operator, Op) else ""
        among = "states" + f" where {self._holds(states)}" * (states is not True)
        if kind in _FILTERS:
            return f"{_FILTERS[kind]}, over the {among}, of {self.of(formula)}"
        if kind == "count":
            return f"in how many of the {among}, {self._holds(formula)}"
        how_many = "all" if kind in ("forall", "&") else "any"
        return f"whether, in {how_many} of the {among}, {self._holds(formula)}"

    def _payment(self, what: str, payment: Term) -> str:
        match payment:
            case Op("until", (goal,)):
                return f"the mean {what} until {self._holds(goal)}, or infinity if it may never"
            case Op("cumulative", (time,)):
                return f"the mean {what} in total" + f" up to time {self.of(time)}" * (
                    time != NEVER
                )
            case Op("instant", (time,)):
                return f"the mean {what} of the state at time {self.of(time)}"
        return f"the long-run {what} per unit of time"

    def _path(self, path: Term) -> str:
        assert isinstance(path, Op)
        if path.operator == "!":
            return f"it is not so that {self._path(path.operands[0])}"
        earliest, latest, *operands = path.operands
        window = f" from {self.of(earliest)}" * (earliest != 0)
        window += f" up to {self.of(latest)}" * (latest != NEVER)
        some = f"at time {self.of(latest)}" if earliest == latest else f"at some time{window}"
        first, last = self._holds(operands[0]), self._holds(operands[-1])
        return {
            "F": f"{last} {some}",
            "G": f"{last} at all times{window}",
            "X": f"{last} after the next transition" + f", which comes {some}" * bool(window),
            "U": f"{last} {some}, and {first} until then",
            "W": f"{first} at all times{window}, or until {last}",
            "release": f"{last} at all times{window}, or up to and with a state where {first}",
        }[path.operator]
