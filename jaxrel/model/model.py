"""The model that users hold."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxrel.errors import JaxrelError, listing
from jaxrel.model.builder import Account, ModelBuilder, Remarks, TestCoverages
from jaxrel.model.chain import TIME
from jaxrel.model.components.parts import Components
from jaxrel.model.expressions import Expression
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Namespace
from jaxrel.model.properties.formulas import Property
from jaxrel.model.source import Source
from jaxrel.model.structures.equipment import Equipment
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Structure, is_hidden

if TYPE_CHECKING:
    from jax import Array

_MOST_STATES_LEFT_WHOLE = 200  # up to here, one chain is as quick as its parts


@dataclass(frozen=True, eq=False, repr=False)
class Model(Namespace):
    """A repairable system: a Markov chain, a structure of blocks, or groups that are both.

    Get one from `load_model`, `build_model` or `model_from_generator`. Its public members are
    `name`, `description`, `citation`, `time_unit`, `parameters`, `defaults`, `constants`, `states`,
    `up`, `down`, `labels`, `rewards`, `blocks`, `phases` and `generator`. The others serve jaxrel
    itself.

    Example:
        >>> model = jaxrel.build_model(
        ...     parameters={"lam": 0.01}, up=["working"], down=["failed"],
        ...     transitions=[("working", "failed", "lam"), ("failed", "working", 0.5)])
        >>> model.states, model.defaults
        (('working', 'failed'), {'lam': 0.01})
    """

    chain: MarkovChain | None = None
    plant: Plant | None = None
    description: str = ""
    citation: str = ""
    safety: str = ""  # its mode of operation, if its file says that it is a safety function
    measures: Mapping[str, Expression] = field(default_factory=dict)  # that its file names
    distributions: Mapping[str, Any] = field(default_factory=dict)  # that its file gives parameters
    coverages: TestCoverages = field(default_factory=TestCoverages)
    remarks: Remarks = field(default_factory=Remarks)
    equipment: Equipment = field(default_factory=Equipment)
    accounts: Mapping[str, Account] = field(default_factory=dict)  # by reward
    worn_by: Mapping[Expression, Law] = field(default_factory=dict)  # as the builder has them
    properties: Mapping[str, Property] = field(default_factory=dict)

    def __repr__(self) -> str:
        extent = f"{self.size} states" if self.chain else f"{len(self.blocks)} blocks"
        return f"<Model {self.name}: {extent}, {len(self.parameters)} parameters>"

    @property
    def size(self) -> int:
        return self.chain.size if self.chain else 0

    @property
    def states(self) -> tuple[str, ...]:
        return self.chain.states if self.chain else ()

    @property
    def up(self) -> tuple[str, ...]:
        return self.chain.up if self.chain else ()

    @property
    def down(self) -> tuple[str, ...]:
        return self.chain.down if self.chain else ()

    def names_along(self, dim: str) -> tuple[str, ...]:
        """Of the rows of a measure on the dimension "state", "mode", "phase" or "sequence"."""
        if dim == "sequence":
            return self.sequences
        return self.phases if dim == "phase" else self.states if dim == "state" else self.down

    @cached_property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        masks = self.chain.labelled if self.chain else {}
        return {x: tuple(itertools.compress(self.states, kept)) for x, kept in masks.items()}

    @property
    def sequences(self) -> tuple[str, ...]:
        return self.structure_alone.sequences if self.structure_alone else ()

    @property
    def blocks(self) -> tuple[str, ...]:
        return self.plant.blocks if self.plant else ()

    @property
    def form(self) -> MarkovChain | Plant:
        """The one that has all its measures."""
        found = self.chain or self.plant
        assert found is not None
        return found

    @property
    def rewards(self) -> tuple[str, ...]:
        return tuple(name for name in self.form.rewards if not is_hidden(name))

    @property
    def is_tested(self) -> bool:
        return self.form.is_tested

    @property
    def why_not_exact(self) -> str:
        """Empty unless it can only be simulated."""
        return self.form.why_not_exact

    @property
    def conserves_probability(self) -> bool:
        return self.chain is None or self.chain.conserves_probability

    @property
    def structure_alone(self) -> Structure | None:
        """Its structure as it is written, in the first phase; if it has no chain."""
        return self.plant.written[0] if self.plant and not self.chain else None

    @property
    def starts_new(self) -> bool:
        """With no unit failed, as the blocks of its plant do."""
        if not (self.chain and self.plant and self.plant.components):
            return True
        system, starts = self.plant.components.system, self.chain.initial.state
        return [self.chain.names[k] for k in starts] == list(system.names_of(system.start))

    @property
    def plant_is_exact(self) -> bool:
        """Whether it has blocks that are the whole system, though it may have a chain as well."""
        if not (self.chain and self.plant):
            return self.chain is None
        return self.conserves_probability and not self.hazards and self.starts_new

    @property
    def plant_is_quicker(self) -> bool:
        if not (self.chain and self.plant):
            return self.chain is None
        is_large = self.size > _MOST_STATES_LEFT_WHOLE
        return is_large and self.plant_is_exact and self.plant.has_independent_groups

    def in_form(self, form: MarkovChain | Plant) -> Model:
        """The model with this form in place of its own, and with the form's names and source."""
        chain, plant = (form, None) if isinstance(form, MarkovChain) else (None, form)
        return replace(self, **form.shared, chain=chain, plant=plant)

    def require_chain(self, wanted: str) -> MarkovChain:
        if self.chain is None:
            raise JaxrelError(
                f"{self.name} is a structure of blocks, not one chain, so it has no {wanted}"
            )
        return self.chain

    def generator(self, params: Mapping[str, Any] | None = None, time: Any = None) -> Array:
        """The (n, n) generator, with rows as "from". Parameters left out take their defaults. Rates
        that change with the time need one."""
        from jaxrel.model.jax_values import traced_parameters

        chain = self.require_chain("generator")
        if chain.durations:
            raise JaxrelError(
                f"{self.name} has no generator: {listing(chain.durations)} follow laws of their own"
            )
        if self.timeline:
            raise JaxrelError(f"{self.name} has no one generator, as it has phases")
        if time is None and chain.ages():
            raise JaxrelError(f"the rates of {self.name} change with the time, so give a time")
        now: dict[str, Any] = {TIME: 0.0 if time is None else 1.0 * time}
        return self._jitted_generator(traced_parameters(self, params) | now)

    @cached_property
    def _jitted_generator(self) -> Callable[[Mapping[str, Array]], Array]:
        from jaxrel.model.generator import jitted_generator

        chain = self.require_chain("generator")
        return jitted_generator(self, chain.size, chain.atoms, chain.transitions, chain.outflow)


def model_of(
    builder: ModelBuilder,
    source: Source,
    name: str,
    structures: Sequence[Structure] = (),
    components: Components | None = None,
    *,
    description: str = "",
    citation: str = "",
    safety: str = "",
    equipment: Equipment | None = None,
) -> Model:
    """What a reader has collected: a structure for each phase, or just one, or else a chain."""
    chain = None if structures else builder.chain(source, name)
    form = chain or builder.namespace(source, name)
    has_plant = bool(structures) or components is not None
    return Model(
        **form.shared,
        chain=chain,
        plant=Plant(**form.shared, given=tuple(structures), components=components)
        if has_plant
        else None,
        description=description,
        citation=citation,
        safety=safety,
        coverages=builder.coverages,
        remarks=builder.remarks,
        equipment=equipment or Equipment(),
        accounts=builder.accounts,
        worn_by=builder.worn_by,
    )
