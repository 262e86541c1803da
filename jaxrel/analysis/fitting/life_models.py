"""Other forms of a model that have the same life, and suit a likelihood better."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from jaxrel.model.components.units import Unit
from jaxrel.model.expressions import Expression, call, product, written_out
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.model.structures.joint import joint_chain
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.structures.lives import exponential_life, life_of
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.solvers.logic.gates import Gate, any_of, flattened, replaced


def in_closed_form(whole: Model) -> Model:
    """One up state that is left by a law has that law's formulas, and needs no inversion."""
    model = whole.chain
    if not model or model.timeline or model.ages():
        return whole
    if model.is_up.sum() != 1 or not model.is_up[model.initial.state].all():
        return whole
    moves = model.transitions
    leaves = model.is_up[moves.source] & ~model.is_up[moves.target]
    timed = {model.events[k] for k in moves.event[model.is_up[moves.source] & model.rings]}
    laws = [model.durations[event] for event in timed]
    rings_end_it = not (model.is_up[moves.source] & model.rings & ~leaves).any()
    if len(laws) != 1 or laws[0].kind in PHASE_TYPE or not rings_end_it:
        return whole
    arguments = tuple(written_out(x, model.definitions) for x in laws[0].arguments)
    life = life_of(replace(laws[0], arguments=arguments))
    assert life is not None
    blocks = {"law": Block(life)}
    if len(rated := np.flatnonzero(leaves & ~model.rings)):
        rates = (product(float(moves.factor[k]), model.atoms[moves.atom[k]]) for k in rated)
        rate = written_out(call("+", 0.0, *rates), model.definitions)
        blocks["rates"] = Block(exponential_life(rate))
    return _plant_like(whole, Structure(blocks, any_of(blocks)), "life")


def in_series(model: Model, timings: Sequence[Law | Expression], label: str) -> Model:
    """The life that the first of these laws or rates ends, with the model's parameters."""
    blocks = {f"cause {k}": Block(Unit(x).leaf({})) for k, x in enumerate(timings)}
    return _plant_like(model, Structure(blocks, any_of(blocks)), f"stays {label}")


def _plant_like(model: Model, structure: Structure, label: str) -> Model:
    plant = Plant(**model.shared, given=(structure,))
    return model.in_form(replace(plant, source=model.source.variant(label)))


def _split_off(
    plant: Plant, is_wanted: Callable[[Formula], bool]
) -> tuple[list[Formula], Structure]:
    """Such lives as are in series with the whole, once for each copy; and the rest."""
    structure, found = plant.survival.structure or plant.structure, dict[str, list[Formula]]()
    top = flattened(structure.fails)
    for name in top.inputs if isinstance(top, Gate) and top.junction == "or" else [top]:
        part, copies, needed = structure.blocks.get(str(name), (None, 0, 0))
        if isinstance(part, Formula) and is_wanted(part) and needed == copies:
            found[str(name)] = [part] * copies
    fails = replaced(structure.fails, lambda name: False if name in found else name)
    return [x for copies in found.values() for x in copies], replace(structure, fails=fails)


def without_fixed_ends(model: Model) -> tuple[Model, list[Expression]]:
    """A life that ends at a fixed age has no density. But a unit that reaches that age has only
    outlived the other causes, so the model of those will do. Gives the ages too."""
    if not model.plant or model.chain or model.hazards or model.timeline:
        return model, []
    fixed, rest = _split_off(
        model.plant, lambda x: x.is_lasting and x.failing is None and bool(x.clocks)
    )
    if not fixed or isinstance(rest.fails, bool):
        return model, []
    return _plant_like(model, rest, "other causes"), [x.clocks[0].first for x in fixed]


def without_underflow(model: Model) -> Model:
    """The same life as one chain, whose hazard is known however small its reliability is."""
    if not model.plant or model.chain or model.timeline:
        return model
    bare = replace(model.plant, hazards={})
    lives, rest = _split_off(bare, lambda x: x.cumulative_hazard is not None)
    if rest.fails is False:
        rest = Structure({"none": Block(exponential_life(0.0))}, "none")
    chain = joint_chain([rest], model, "(tail)").model
    hazards = {f"life {k}": x.cumulative_hazard or 0.0 for k, x in enumerate(lives)}
    hazards |= {name: written_out(x, model.definitions) for name, x in model.hazards.items()}
    return model.in_form(replace(chain, parameters=model.parameters, hazards=hazards))


def parameters_of_life(model: Model) -> set[str]:
    """Those that matter before the first failure."""
    used = _before_failure(model.chain) if model.chain else set()
    if model.plant and not model.chain:
        for leaf in (model.plant.survival.structure or model.plant.structure).leaves:
            if isinstance(leaf, Formula):
                used |= model.parameters_in(leaf.at_time)
            else:
                used |= model.parameters_in(map(leaf.outside, _before_failure(leaf.model)))
    return used | model.parameters_in(model.timeline.expressions if model.timeline else ())


def _before_failure(model: MarkovChain) -> set[str]:
    moves = model.transitions
    early = model.is_ever_up[moves.source]
    atoms = [model.atoms[k] for k in np.unique(np.r_[moves.atom[early], model.initial.atom])]
    laws = (model.durations[model.events[k]] for k in np.unique(moves.event[early & model.rings]))
    outflows = (model.atoms[k] for k in model.outflow.atom)
    atoms += model.timeline.expressions if model.timeline else []
    return model.parameters_in(
        [*atoms, *outflows, *model.hazards.values(), *(x for law in laws for x in law.arguments)]
    )
