"""A plant's output, as conditions on which of its members have failed.

The output takes one of a few levels. That it falls short of a level is an ordinary failure
condition, so the decision diagram serves, with repeated blocks too. The mean loss is the chance of
falling short of a demand that is uniform between 0 and 1, which is one more such condition.
"""

import bisect
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_LEVELS, check_count
from jaxrel.model.expressions import Call, Expression, names_in, to_text
from jaxrel.model.structures.lives import fixed_chance
from jaxrel.model.structures.structure import Block, Payment, Structure
from jaxrel.solvers.logic.gates import Condition, all_of, any_of, negated

# The rewards of 1 for all the output that is lost; and, before a percentage, while it is at that.
LOST, AT_LEVEL = "(lost)", "(output) "


class Output(NamedTuple):
    """The levels above 0 that it can have, and for each the condition that it is less."""

    levels: Sequence[Fraction]
    shortfalls: Sequence[Condition]

    @staticmethod
    def of(capacity: Fraction, fails: Condition) -> "Output":
        return Output([capacity], [fails]) if capacity else Output([], [])

    def below(self, level: Fraction) -> Condition:
        place = bisect.bisect_left(self.levels, level)
        return level > 0 and (place == len(self.levels) or self.shortfalls[place])

    def unless(self, fails: Condition) -> "Output":
        return Output(self.levels, [any_of([fails, x]) for x in self.shortfalls])

    def cut_at(self, most: Fraction) -> "Output":
        return _at({*self.levels}, most, self.below)


def share(value: float) -> Fraction:
    """As it was meant, so that ten times 10% is all."""
    return Fraction(value).limit_denominator(10**9)


def _at(levels: set[Fraction], most: Fraction, below: Callable[[Fraction], Condition]) -> Output:
    kept = sorted({min(level, most) for level in levels} - {Fraction(0)})
    check_count(
        len(kept), MOST_LEVELS, "the levels of the throughput", advice="Round the capacities."
    )
    return Output(kept, [below(level) for level in kept])


def added(outputs: Sequence[Output], most: Fraction) -> Output:
    def plus(rest: Output, one: Output) -> Output:
        own, others = ([Fraction(0), *x.levels] for x in (one, rest))

        def below(level: Fraction) -> Condition:
            return all_of(any_of([one.below(x), rest.below(level - x)]) for x in own)

        return _at({x + y for x in own for y in others}, most, below)

    return reduce(plus, reversed(outputs), Output([], []))


def output_of(
    expression: Expression,
    member: Callable[[str, Fraction], Output],
    number: Callable[[Expression], float | None],
    most: Fraction = Fraction(1),
) -> Output:
    """Cut at `most`. `number` gives the value of what has no member in it."""
    if (value := number(expression)) is not None:
        if not 0 <= value < 1e9:
            raise JaxrelError(f"an output cannot be {value:g}")
        return Output.of(share(value), False).cut_at(most)
    if not isinstance(expression, Call):
        return member(str(expression), most).cut_at(most)
    function, parts = expression.function, expression.arguments
    if function in ("+", "min", "max"):
        each = [output_of(x, member, number, most) for x in parts]
        if function == "+":
            return added(each, most)
        join, top = (any_of, min) if function == "min" else (all_of, max)
        reach = top(max(x.levels, default=Fraction(0)) for x in each)
        levels = {level for x in each for level in x.levels if level <= reach}
        return _at(levels, most, lambda level: join(x.below(level) for x in each))
    for inner, other in (parts, parts[::-1])[: 1 + (function == "*")] if function in "*/" else ():
        if (factor := number(other)) is not None and 0 < factor < 1e9:
            scale = share(factor) if function == "*" else 1 / share(factor)
            found = output_of(inner, member, number, most / scale)
            return Output([scale * x for x in found.levels], found.shortfalls)
    raise JaxrelError(
        f"a throughput takes min, max, + and factors above 0, which {to_text(expression)} is not"
        if names_in(expression)
        else "a throughput has no such number"
    )


def up_to_demand(output: Output) -> Output:
    """With the level 1, whether it can reach that or not."""
    return _at({*output.levels, Fraction(1)}, Fraction(1), output.below)


def level_name(level: Fraction) -> str:
    return f"{float(100 * level):.10f}".rstrip("0").rstrip(".").replace(".", "_")


def losses_of(output: Output) -> tuple[tuple[float, Condition], ...]:
    """The share of the output that is lost is the sum of those whose conditions hold."""
    steps = (high - low for low, high in zip([Fraction(0), *output.levels], output.levels))
    return tuple(zip(map(float, steps), output.shortfalls))


def lost_structure(blocks: Mapping[str, Block], output: Output) -> Structure:
    """Its chance of being down is the mean loss. Each level but the last has a fixed chance that
    the demand lies beyond it, given that it lies beyond the one before."""
    blocks, lost = dict(blocks), output.shortfalls[-1]
    lower = [Fraction(0), *output.levels]
    for k in reversed(range(len(output.levels) - 1)):
        beyond = f"(demand {k})"
        blocks[beyond] = Block(fixed_chance(float((1 - lower[k + 1]) / (1 - lower[k]))))
        lost = any_of([all_of([output.shortfalls[k], negated(beyond)]), all_of([lost, beyond])])
    return Structure(blocks, lost)


def production_rewards(
    output: Output, solvable: Callable[[Output], tuple[Mapping[str, Block], Output]] | None
) -> dict[str, list[Payment]]:
    """`solvable` gives blocks, and the same output by conditions on those. Without it, only a
    simulation can pay them."""
    blocks, own = solvable(output) if solvable else ({}, output)

    def paid(sign: float, k: int) -> Payment:
        if k == len(output.levels):
            return Payment(sign, None, "elapsed")
        payer = Structure(blocks, own.shortfalls[k]) if solvable else None
        return Payment(sign, payer, "down", when=((1.0, output.shortfalls[k]),))

    lost = lost_structure(blocks, own) if solvable else None
    found = {LOST: [Payment(1.0, lost, "down", when=losses_of(output))]}
    for k, level in enumerate([Fraction(0), *output.levels]):
        found[AT_LEVEL + level_name(level)] = [paid(1.0, k), *([paid(-1.0, k - 1)] if k else [])]
    return found
