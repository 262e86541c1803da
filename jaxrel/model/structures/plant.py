"""A system as independent blocks."""

from dataclasses import dataclass, replace
from functools import cached_property

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.components.parts import Components
from jaxrel.model.expressions import Expression, written_out
from jaxrel.model.namespace import Namespace
from jaxrel.model.source import Source
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.structures.survival import Survival, for_mean_times, until_failure
from jaxrel.solvers.logic.gates import any_of

_HAZARDS = "(hazards)"


@dataclass(frozen=True, eq=False, repr=False)
class Plant(Namespace):
    """A model's structure: as its file gave it, or as its groups fall apart into blocks."""

    given: Structure | None
    components: Components | None = None

    @cached_property
    def structure(self) -> Structure:
        found = self.given or (self.components.split[0] if self.components else None)
        assert found is not None
        if not self.hazards:
            return found
        blocks = {**found.blocks, _HAZARDS: Block(self._life_under_hazards())}
        return replace(found, blocks=blocks, fails=any_of([found.fails, _HAZARDS]))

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
        return until_failure(self.structure, self)

    @cached_property
    def mean_life(self) -> Survival:
        return for_mean_times(self.structure, self)

    @property
    def blocks(self) -> tuple[str, ...]:
        groups = self.components.system.groups if self.components else ()
        return tuple(group.name for group in groups) or tuple(self.structure.blocks)

    @property
    def rewards(self) -> tuple[str, ...]:
        return tuple(self.structure.rewards)

    @property
    def is_tested(self) -> bool:
        return any(leaf.cycles for leaf in self.structure.leaves)

    @property
    def expressions(self) -> list[Expression]:
        inner = (leaf.outside(x) for leaf in self.structure.chains for x in leaf.model.atoms)
        return [*inner, *self.constraints]

    @property
    def has_independent_groups(self) -> bool:
        return (
            self.components is not None
            and self.components.system.fail_while_down
            and len(self.components.clusters) > 1
            and len(self.structure.blocks) > 1
        )
