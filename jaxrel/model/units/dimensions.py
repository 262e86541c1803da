"""Which of a model's values are times and which are rates, so that neither stands for the other.

Only what has a unit is known. A plain number or parameter beside it may itself be a time or a rate,
so an expression has a range of possible powers of time, and one with no unit may have any.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.model.expressions import Call, Expression
from jaxrel.model.units.names import SHARE, UNIT_WORD, kind_of, unit_text
from jaxrel.model.units.quantities import (
    MARK,
    has_units,
    parse_with_units,
    unit_named,
    value_of,
    without_marks,
)

_ALIKE = ("+", "-", "min", "max", "abs")  # their arguments and their result have one dimension


class _Powers(NamedTuple):
    known: int
    slack: int

    def allows(self, power: int) -> bool:
        return abs(power - self.known) <= self.slack


@dataclass
class Dimensions:
    stated_time_unit: str = ""
    are_used: bool = False
    marked: dict[str, Expression] = field(default_factory=dict)  # definitions, and `written`
    written: dict[str, str] = field(default_factory=dict)  # the defaults that have a unit
    labels: dict[str, str] = field(default_factory=dict)  # of parameters
    uses: list[tuple[Expression, int]] = field(default_factory=list)  # with the power wanted
    objection: str = ""  # to any use of units

    @property
    def time_unit(self) -> str:
        return self.stated_time_unit or "h" * self.are_used

    def parse(self, text: str, defined: Container[str] = ()) -> Expression:
        """With its marks."""
        marked = parse_with_units(text, self.stated_time_unit, defined)
        self.are_used = self.are_used or bool(UNIT_WORD.search(text) and has_units(marked))
        return marked

    def refuse_once_used(self, objection: str) -> None:
        self.objection = self.objection or objection
        if self.are_used and self.objection:
            raise JaxrelError(self.objection)

    def set_default(self, parameter: str, marked: Expression, text: str) -> None:
        self.marked[parameter], self.written[parameter], self.are_used = marked, text, True

    def used_as(self, marked: Expression, power: int | None, text: str) -> Expression:
        """Without its marks. `power` is that of its place, if that has one."""
        if power is not None:
            self.uses.append((marked, power))
        if not self.are_used:
            return marked
        found = self._powers(marked)
        if power is not None and found is not None and not found.allows(power):
            hint = " Take 1 over it." * (found.known == -power)
            raise JaxrelError(
                f"'{text}' is {kind_of(found.known)}, but {kind_of(power)} belongs here.{hint}"
            )
        return without_marks(marked)

    def power_of(self, marked: Expression) -> int | None:
        found = self._powers(marked)
        return None if found is None else found.known

    def unit_of(self, parameter: str) -> str:
        """That of its values."""
        if parameter not in self.written:
            return self.labels.get(parameter, "")
        return unit_text(self.time_unit, self.power_of(parameter) or SHARE)

    def stated_power(self, parameter: str) -> int | None:
        """From its default's unit, or else its label."""
        label = unit_named(self.labels.get(parameter, ""), "h")
        return self.power_of(parameter if parameter in self.written or label is None else label)

    def powers_of(self, parameter: str) -> set[int]:
        """Empty if nothing tells."""
        stated = self.stated_power(parameter)
        return self._implied_powers(parameter) if stated is None else {stated}

    def _implied_powers(self, parameter: str) -> set[int]:
        """From the places where it is the one plain factor."""
        found = set()
        for expression, wanted in self.uses:
            factors = [x for x in self._factors(expression) if not isinstance(x[0], float)]
            plain = [(x, exponent) for x, exponent in factors if self._powers(x) is None]
            if plain in ([(parameter, 1)], [(parameter, -1)]):
                power = (wanted - (self.power_of(expression) or 0)) * plain[0][1]
                found |= {power} if power or expression == parameter else set()
        return found

    def check_label(self, parameter: str, text: str) -> None:
        """A model may convert a plain parameter by its own arithmetic."""
        label = self.labels.get(parameter, "")
        one = None if parameter in self.written else unit_named(label, self.stated_time_unit)
        if one is not None and value_of(one) != 1:
            raise JaxrelError(
                f"the model takes {parameter} as a plain number in '{label}', so '{text}' would be "
                "converted twice. Leave the unit out, or write the model's default with its unit."
            )

    def check_given(self, parameter: str, marked: Expression, text: str) -> None:
        """Whether a parameter can take this value with a unit."""
        self.check_label(parameter, text)
        power, wanted = self.power_of(marked) or SHARE, self.powers_of(parameter)
        if power and self.objection:
            raise JaxrelError(self.objection)
        # A share over a plain number may be a rate, as in 2 % / 8760.
        is_free = power == SHARE and self.stated_power(parameter) is None
        if wanted and power not in wanted and not is_free:
            raise JaxrelError(
                f"{parameter} is {kind_of(min(wanted))}, but '{text}' is {kind_of(power)}"
            )

    def _factors(self, node: Expression, exponent: int = 1) -> Iterator[tuple[Expression, int]]:
        match node:
            case str() if node in self.marked:
                yield from self._factors(self.marked[node], exponent)
            case Call("*" | "neg", arguments):
                for argument in arguments:
                    yield from self._factors(argument, exponent)
            case Call("/", (top, bottom)):
                yield from self._factors(top, exponent)
                yield from self._factors(bottom, -exponent)
            case Call("pow", (base, float(power))) if power.is_integer():
                yield from self._factors(base, exponent * int(power))
            case _:
                yield node, exponent

    def _powers(self, expression: Expression) -> _Powers | None:
        known, slack, has_unit, has_number = 0, 0, False, False
        for factor, exponent in self._factors(expression):
            if isinstance(factor, float):
                has_number |= factor != 1
            elif (found := self._powers_of_factor(factor)) is None:
                slack += abs(exponent)
            else:
                known, slack = known + exponent * found.known, slack + abs(exponent) * found.slack
                has_unit = True
        return _Powers(known, max(slack, has_number)) if has_unit else None

    def _powers_of_factor(self, factor: Expression) -> _Powers | None:
        match factor:
            case Call(function, (_, float(power))) if function == MARK:
                return _Powers(int(power), 0)
            case Call(function, arguments) if function in _ALIKE:
                found = filter(None, map(self._powers, arguments))
                terms = sorted(found, key=lambda x: x.slack)
                for term in terms:
                    if abs(term.known - terms[0].known) > term.slack + terms[0].slack:
                        kinds = f"{kind_of(terms[0].known)} and {kind_of(term.known)}"
                        raise JaxrelError(f"{kinds} cannot be added or compared")
                return terms[0] if terms else None
        return None
