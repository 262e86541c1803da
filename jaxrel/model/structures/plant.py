"""A model that is a structure of blocks."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.components.parts import Components
from jaxrel.model.expressions import written_out
from jaxrel.model.model import Model, Source
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.structures.survival import Survival, for_mean_times, until_failure
from jaxrel.solvers.logic.gates import any_of

_MOST_STATES_LEFT_WHOLE = 200
_HAZARDS = "(hazards)"


@dataclass(frozen=True, eq=False, repr=False)
class Plant(Model):
    """One of components has its whole chain as well, if that fits. Any other has no states."""

    given: Structure | None = field(default=None, kw_only=True)
    components: Components | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        if self.size:
            return super().__repr__()
        return f"<Model {self.name}: {len(self.blocks)} blocks, {len(self.parameters)} parameters>"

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
        model = builder.build(Source("part", f"hazards of {self.fingerprint}"), "hazards")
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
        return super().rewards if self.size else tuple(self.structure.rewards)

    @property
    def is_tested(self) -> bool:
        return super().is_tested if self.size else any(x.cycles for x in self.structure.leaves)

    @property
    def is_better_split(self) -> bool:
        if not self.size:
            return True
        return (
            self.size > _MOST_STATES_LEFT_WHOLE
            and self.conserves_probability
            and not self.hazards
            and self.starts_new
            and self.components is not None
            and self.components.system.fail_while_down
            and len(self.components.clusters) > 1
            and len(self.structure.blocks) > 1
        )

    @property
    def starts_new(self) -> bool:
        """With no unit failed, as its parts do."""
        if not self.size or self.components is None:
            return True
        system = self.components.system
        return [self.names[k] for k in self.initial.state] == list(system.names_of(system.start))


def plant_of(frame: Model, given: Structure | None, components: Components | None = None) -> Plant:
    return Plant(**_fields_of(frame), given=given, components=components)


def chain_alone(model: Model) -> Model:
    return Model(**_fields_of(model))


def _fields_of(model: Model) -> dict[str, Any]:
    return {x.name: getattr(model, x.name) for x in fields(Model)}
