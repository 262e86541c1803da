"""A system as independent blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from jaxrel.errors import SIMULATE_INSTEAD, JaxrelError, NoExactMethodError
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.components.parts import Components
from jaxrel.model.expressions import Expression, names_in, written_out
from jaxrel.model.namespace import Namespace
from jaxrel.model.source import Source
from jaxrel.model.structures.changing import at_each_time
from jaxrel.model.structures.leaves import Submodel, Unsolved
from jaxrel.model.structures.missions import Mission, mission_of, survival_in_phases
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.structures.survival import Survival, for_mean_times, until_failure
from jaxrel.solvers.logic.gates import Condition, any_of

_HAZARDS = "(hazards)"


@dataclass(frozen=True, eq=False, repr=False)
class Plant(Namespace):
    """A model's structure: as its file gave it, or as its groups fall apart into blocks."""

    given: tuple[Structure, ...]  # in each phase, or the one that it always has
    components: Components | None = None

    @cached_property
    def written(self) -> list[Structure]:
        """In each phase; its blocks still have the model's own values."""
        found = list(self.given or (self.components.split[0] if self.components else ()))
        if not self.hazards:
            return found
        life = {_HAZARDS: Block(self._life_under_hazards())}
        return [
            replace(x, blocks={**x.blocks, **life}, fails=any_of([x.fails, _HAZARDS]))
            for x in found
        ]

    @cached_property
    def why_not_exact(self) -> str:
        """Empty unless it can only be simulated."""
        for structure in self.given:
            for leaf in structure.leaves:
                if isinstance(leaf, Unsolved):
                    return leaf.why
                if isinstance(leaf, Submodel) and leaf.model.why_not_exact:
                    return f"in {structure.name_of(leaf)}, {leaf.model.why_not_exact}"
        return ""

    @cached_property
    def changes(self) -> bool:
        """Whether it has phases, or values with the time in them."""
        structure = self.written[0]
        amounts = [x.amount for terms in structure.rewards.values() for x in terms]
        payers = (x.payer for terms in structure.rewards.values() for x in terms)
        chains = [*structure.chains, *(x for x in payers if isinstance(x, Submodel))]
        values = [*amounts, *(x for leaf in chains for x in leaf.arguments)]
        return self.timeline is not None or any(TIME in names_in(x) for x in values)

    @cached_property
    def structure(self) -> Structure:
        """It is down whenever the system is."""
        if self.why_not_exact:
            raise NoExactMethodError(f"{self.why_not_exact.rstrip('.')}. {SIMULATE_INSTEAD}.")
        return at_each_time(self.written, self.timeline) if self.changes else self.written[0]

    @cached_property
    def limits(self) -> list[Expression]:
        """The constraints that no block's own solver checks, with no named expression in them."""
        found = self.constraints
        if self.timeline:
            found = self.timeline.constraints_from(found, self.definitions)
        each = (written_out(x, self.definitions) for x in dict.fromkeys(found))
        return [x for x in each if TIME not in names_in(x)]

    def _life_under_hazards(self) -> Submodel:
        builder = ModelBuilder({})
        used = self.parameters_in(self.hazards.values())
        builder.parameters = {x: p for x, p in self.parameters.items() if x in used}
        builder.add_state("working", up=True)
        for name, cumulative in self.hazards.items():
            builder.add_hazard(name, written_out(cumulative, self.definitions))
        model = builder.chain(Source("part", f"hazards of {self.fingerprint}"), "hazards")
        return Submodel.of(model, {name: name for name in used})

    @cached_property
    def survival(self) -> Survival:
        return self._lasting(until_failure)

    @cached_property
    def mean_life(self) -> Survival:
        return self.survival if self.timeline else self._lasting(for_mean_times)

    def _lasting(self, of_one: Callable[[Structure, Namespace], Survival]) -> Survival:
        try:
            if self.timeline:
                return Survival(survival_in_phases(self.written, self))
            structure, why_none = of_one(self.written[0], self)
            if structure and self.changes:
                structure = at_each_time([replace(structure, rewards={})], None)
            return Survival(structure, why_none)
        except JaxrelError as error:
            return Survival(None, str(error))

    @cached_property
    def mission(self) -> Mission | str:
        """Or why it has none."""
        try:
            return mission_of(self.written, self)
        except JaxrelError as error:
            return str(error)

    @property
    def blocks(self) -> tuple[str, ...]:
        groups = self.components.system.groups if self.components else ()
        free = self.components.free if self.components else ()
        return (*(group.name for group in groups), *free) or tuple(self.written[0].blocks)

    @property
    def fails(self) -> Condition:
        """On its blocks or groups, in the first phase."""
        return (
            self.components.system.in_each_phase[0].fails
            if self.components
            else self.written[0].fails
        )

    @property
    def rewards(self) -> tuple[str, ...]:
        return tuple(self.written[0].rewards)

    @property
    def is_tested(self) -> bool:
        is_scheduled = bool(self.components and self.components.schedules)
        return is_scheduled or any(leaf.cycles for own in self.written for leaf in own.leaves)

    @property
    def expressions(self) -> list[Expression]:
        inner = (
            leaf.outside(x) for own in self.written for leaf in own.chains for x in leaf.model.atoms
        )
        groups = self.components.system.groups if self.components and self.why_not_exact else ()
        chances = (x.no for group in groups for x in group.chances)
        return [*inner, *chances, *self.constraints]

    @property
    def has_independent_groups(self) -> bool:
        return (
            self.components is not None
            and self.components.system.fail_while_down
            and len(self.components.clusters) > 1
            and len(self.written[0].blocks) > 1
        )
