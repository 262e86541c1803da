"""Independent blocks, the condition on which their system fails, and what it earns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from jaxrel.model.expressions import Expression, product
from jaxrel.model.structures.leaves import Change, Formula, Leaf, Submodel, Unsolved
from jaxrel.solvers.logic.gates import Condition, events_in, negated_events
from jaxrel.solvers.logic.modules import Module, modules_of

SEQUENCE = "(sequence)"  # before its name, the reward that is its probability


class Block(NamedTuple):
    part: Leaf | Structure
    copies: int = 1
    needed: int = 1


class Payment(NamedTuple):
    """An amount for each unit of a chain's own reward. Or, with a structure or None for the
    whole as `payer`: for the time "up", "down" or "elapsed", or for each "failure". Groups that
    are simulated may also pay for any of their events; such a block has a place and no payer."""

    amount: Expression
    payer: Submodel | Structure | None
    reward: str
    place: tuple[str, ...] = ()  # of the payer among the blocks; its copies share it
    # For a payer that is another view of the same blocks: shares, and when each is paid.
    when: tuple[tuple[float, Condition], ...] = ()


@dataclass(frozen=True, eq=False)
class Structure:
    blocks: Mapping[str, Block]
    fails: Condition
    rewards: Mapping[str, tuple[Payment, ...]] = field(default_factory=dict)
    # Its blocks pause while it is down, so they are independent only until then.
    pauses: bool = False

    @cached_property
    def used(self) -> dict[str, Block]:
        names = set(events_in(self.fails))
        return {name: block for name, block in self.blocks.items() if name in names}

    @cached_property
    def modules(self) -> list[Module]:
        return modules_of(self.fails)

    @cached_property
    def leaves(self) -> Counter[Leaf]:
        """With the number of independent units that each stands for."""
        found: Counter[Leaf] = Counter()
        for part, copies, _ in self.used.values():
            inner = part.leaves if isinstance(part, Structure) else {part: 1}
            for leaf, count in inner.items():
                found[leaf] += copies * count
        return found

    @cached_property
    def nested(self) -> list[Structure]:
        """Itself, after those within it."""
        parts = (x.part for x in self.used.values() if isinstance(x.part, Structure))
        return [*(inner for part in parts for inner in part.nested), self]

    @property
    def sequences(self) -> tuple[str, ...]:
        """If it is an event tree. It then has no failure of its own."""
        return tuple(x.removeprefix(SEQUENCE) for x in self.rewards if x.startswith(SEQUENCE))

    @property
    def is_static(self) -> bool:
        return all(leaf.is_static for leaf in self.leaves)

    @cached_property
    def is_coherent(self) -> bool:
        """Whether no repair can fail it."""
        return all(
            x.blocks[name].part.is_static for x in self.nested for name in negated_events(x.fails)
        )

    @property
    def is_lasting(self) -> bool:
        return self.is_coherent and all(leaf.is_lasting for leaf in self.leaves)

    @property
    def chains(self) -> list[Submodel]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Submodel)]

    @property
    def formulas(self) -> list[Formula]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Formula)]

    def name_of(self, leaf: Leaf) -> str:
        for name, (part, _, _) in self.used.items():
            if isinstance(part, Structure) and leaf in part.leaves:
                return f"{name}.{part.name_of(leaf)}"
            if part == leaf:
                return name
        raise KeyError(leaf)

    def changed(self, change: Change, of_leaf: Callable[[Leaf], Leaf]) -> Structure:
        """With other amounts in its rewards, and other leaves."""

        def part(old: Any) -> Any:
            return old.changed(change, of_leaf) if isinstance(old, Structure) else of_leaf(old)

        def payment(old: Payment) -> Payment:
            return old._replace(amount=change(old.amount), payer=old.payer and part(old.payer))

        return replace(
            self,
            blocks={name: x._replace(part=part(x.part)) for name, x in self.blocks.items()},
            rewards={name: tuple(map(payment, terms)) for name, terms in self.rewards.items()},
        )


def is_hidden(reward: str) -> bool:
    """No file can name it, and it serves a measure of its own."""
    return reward.startswith("(")


def rewards_of(blocks: Mapping[str, Block]) -> dict[str, list[Payment]]:
    """The blocks' own rewards. Those of one name add up."""
    found: dict[str, list[Payment]] = {}
    for block, (part, copies, _) in blocks.items():
        if isinstance(part, Submodel):
            for name in part.model.rewards:
                found.setdefault(name, []).append(Payment(float(copies), part, name, (block,)))
        elif isinstance(part, Unsolved):
            for name in part.rewards:
                found.setdefault(name, []).append(Payment(float(copies), None, name, (block,)))
        elif isinstance(part, Structure):
            for name, terms in (x for x in part.rewards.items() if not is_hidden(x[0])):
                found.setdefault(name, []).extend(
                    x._replace(
                        amount=product(float(copies), x.amount),
                        payer=x.payer or part,
                        place=(block, *x.place),
                    )
                    for x in terms
                )
    return found
