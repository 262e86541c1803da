"""A PRISM command, made ready for arrays of states; and the words for a mistake that it makes."""

import math
from typing import NamedTuple

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.prism.columns import Amount, Column
from jaxrel.formats.prism.linear import Linear
from jaxrel.formats.prism.symbols import Symbols, at_line
from jaxrel.formats.prism.syntax import Command, Module, Program
from jaxrel.formats.prism.terms import State
from jaxrel.formats.prism.variables import Variables


class Outcome(NamedTuple):
    """One `rate : update` of a command."""

    rate: Amount
    updates: list[tuple[int, Column]]  # by the variable's position


class Compiled(NamedTuple):
    """Its guard, rates and updates each take many states at once."""

    guard: Column
    outcomes: list[Outcome]
    line: int

    def writes(self, position: int) -> bool:
        return any(position in dict(outcome.updates) for outcome in self.outcomes)


def compiled(command: Command, module: Module, program: Program, symbols: Symbols) -> Compiled:
    writable = [variable.name for variable in (*module.variables, *program.globals)]
    with at_line(program, command.line):
        guard, outcomes = Column(command.guard, symbols, "bool", "a guard"), []
        for branch in command.branches:
            rate, updates = Amount(branch.rate, symbols, "a rate"), []
            for name, value in branch.assignments:
                if name not in writable:
                    raise JaxrelError(unknown("variable of this module", name, writable))
                update = Column(value, symbols, symbols[name].kind, f"{name}'")
                updates.append((symbols.position[name], update))
            outcomes.append(Outcome(rate, updates))
    return Compiled(guard, outcomes, command.line)


def mistake_of(
    command: Compiled, state: State, program: Program, variables: Variables
) -> JaxrelError:
    """Go through the command again, in the one state where it went wrong."""
    try:
        with at_line(program, command.line):
            _check(command, state, variables)
    except JaxrelError as error:
        return error
    shared = [variable.name for k, variable in enumerate(program.globals) if command.writes(k)]
    problem = f"{' or '.join(shared)} is updated twice" if shared else "the rate is no number"
    return program.error(command.line, f"{problem} from {variables.name_of(state)}")


def _check(command: Compiled, state: State, variables: Variables) -> None:
    place = variables.name_of(state)
    for outcome in command.outcomes if command.guard.at(state) else ():
        rate = outcome.rate.at(state)
        if not isinstance(rate, Linear) and not 0 <= rate < math.inf:
            raise JaxrelError(f"the rate is {rate} in {place}")
        changed = set()
        for position, update in outcome.updates if Linear.of(rate).terms else ():
            name, value = variables.listed[position].name, update.at(state)
            low, high = variables.bounds[position]
            if position in changed:
                raise JaxrelError(f"{name} is updated twice from {place}")
            if not low <= value <= high:
                raise JaxrelError(f"{name} would be {value}, outside [{low}..{high}], from {place}")
            changed.add(position)
