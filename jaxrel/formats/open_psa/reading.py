"""From the files of fault trees and event trees to a structure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path as FilePath

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.open_psa.elements import Element, parse_xml
from jaxrel.formats.open_psa.event_trees import Path, sequences_of
from jaxrel.formats.open_psa.fault_trees import FaultTrees, Houses
from jaxrel.formats.open_psa.includes import with_includes
from jaxrel.formats.open_psa.names import Names
from jaxrel.formats.open_psa.time_units import time_unit_of
from jaxrel.formats.open_psa.values import Value
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import call, names_in, product
from jaxrel.model.model import Model, model_of
from jaxrel.model.source import Source
from jaxrel.model.structures.lives import fixed_chance
from jaxrel.model.structures.structure import SEQUENCE, Block, Payment, Structure
from jaxrel.solvers.logic.gates import Condition, all_of, any_of, negated

_SUM_TOLERANCE = 1e-4  # of an alignment's fractions


def read_open_psa(source: Source) -> Model:
    texts = [(source.origin, source.text), *source.options.get("further", ())]
    included = source.options.get("included", {})
    roots = [
        with_includes(parse_xml(text, x), str(k), included) for k, (x, text) in enumerate(texts)
    ]
    names, builder = Names(roots), ModelBuilder(source.options)
    trees = FaultTrees(builder, names)
    analysis, top = _Analysis(names, trees), source.options.get("top")
    name, description, sequences = FilePath(source.origin).stem, "", {}
    if top not in trees.gates:
        sequences = analysis.sequences()
    if top in trees.gates or (top is None and not sequences):
        gate = trees.gates[top] if top else trees.only_top(source.origin)
        reference = replace(gate.element, tag="gate", attributes={"name": gate.name}, children=[])
        fails, description = analysis.condition_of(reference), gate.element.label
        name = next(iter(gate.path), name)
    elif top is None:
        fails = False
    else:
        fails = _as_a_top(str(top), sequences, trees)
    for key in source.options.get("constants", {}).keys() - builder.constants.keys():
        raise JaxrelError(unknown("constant", key, builder.constants), ("constants", key))

    builder.remarks.notices += names.notices
    if time_unit := time_unit_of(trees.events, names):
        builder.set_time_unit(time_unit)
    rewards = {
        SEQUENCE + x: _payments(paths, trees) for x, paths in sequences.items() if top is None
    }
    structure = Structure(trees.blocks, fails, rewards)
    name, description = roots[0].attributes.get("name") or name, description or roots[0].label
    model = model_of(builder, source, name, [structure], description=description)
    return replace(model, distributions=trees.values.distributions)


class _Analysis:
    """What holds for every top event and sequence: the alignment, and the substitutions."""

    def __init__(self, names: Names, trees: FaultTrees) -> None:
        self._names, self._trees = names, trees
        self._phases: list[tuple[Condition, Houses]] = [(True, frozenset())]
        for place, alignment in enumerate(names.others["alignment"].values()):
            if place:
                raise alignment.error("a model takes one alignment; leave out the others")
            self._phases = self._phases_of(alignment)
        self._allowed = all_of(map(self._implication, names.others["substitution"].values()))

    def _phases_of(self, alignment: Element) -> list[tuple[Condition, Houses]]:
        """Each with the condition that it is the present one. Its chance is its share of the
        time."""
        name, phases = alignment["name"], alignment.counted()
        for phase in phases:
            if phase.tag != "define-phase":
                raise phase.unsupported()
        shares = [phase.number("time-fraction") for phase in phases]
        if min(shares) <= 0 or not math.isclose(sum(shares), 1, abs_tol=_SUM_TOLERANCE):
            raise alignment.error("the time fractions must be positive, and sum to 1")
        chosen = self._trees.values.constant(name, 0)
        if chosen not in range(len(phases) + 1):
            problem = f"{name} is the number of a phase, up to {len(phases)}; or 0 for their mean"
            raise JaxrelError(problem, ("constants", name))
        found, earlier = [], list[Condition]()
        for place, phase in enumerate(phases):
            houses: Houses = frozenset()
            for instruction in phase.children:
                houses = self._trees.with_house(instruction, houses)
            is_it: Condition = chosen in (0, place + 1)
            if not chosen and place + 1 < len(phases):
                is_it = f"{name}: {phase['name']}"
                self._trees.blocks[is_it] = Block(fixed_chance(shares[place] / sum(shares[place:])))
            found.append((all_of([is_it, *map(negated, earlier)]), houses))
            earlier.append(is_it)
        return [x for x in found if x[0] is not False]

    def _implication(self, substitution: Element) -> Condition:
        parts = {x.tag: x for x in substitution.children}
        if "source" in parts:
            raise substitution.error(
                "a substitution with a <source> rewrites cut sets, and has no exact probability"
            )
        if [x.tag for x in substitution.children] != ["hypothesis", "target"]:
            raise substitution.error("a substitution has a <hypothesis> and then a <target>")
        path = self._names.paths[substitution]
        cause, effect = (
            self._trees.condition_of(x.counted(1)[0], frozenset(), path) for x in parts.values()
        )
        return any_of([negated(cause), effect])

    def condition_of(self, formula: Element) -> Condition:
        each = (
            all_of([x, self._trees.condition_of(formula, houses)]) for x, houses in self._phases
        )
        return all_of([any_of(each), self._allowed])

    def sequences(self) -> dict[str, list[Path]]:
        found: dict[str, list[Path]] = {}
        for is_present, houses in self._phases:
            for name, paths in sequences_of(self._names, self._trees, houses).items():
                found.setdefault(name, []).extend(
                    x._replace(
                        formulas=(*x.formulas, is_present, *[self._allowed] * bool(x.formulas))
                    )
                    for x in paths
                )
        return found


def _payments(paths: Sequence[Path], trees: FaultTrees) -> tuple[Payment, ...]:
    """Paths that collect only formulas may overlap. One with expressions counts by itself."""
    joined = any_of(all_of(x.formulas) for x in paths if not x.factors)
    terms = [
        (1.0, joined),
        *((product(*x.factors), all_of(x.formulas)) for x in paths if x.factors),
    ]
    return tuple(
        Payment(amount, None, "elapsed")
        if holds is True
        else Payment(amount, Structure(trees.blocks, holds), "down", when=((1.0, holds),))
        for amount, holds in terms
        if holds is not False
    )


def _as_a_top(top: str, sequences: dict[str, list[Path]], trees: FaultTrees) -> Condition:
    named = [name for name in sequences if top in (name, name.rpartition("/")[2])]
    if len(named) != 1:
        kind = "gate" + " or sequence" * bool(sequences)
        problem = (
            f"{top} may be {listing(named)}"
            if named
            else unknown(kind, top, [*sequences, *trees.gates])
        )
        raise JaxrelError(problem, ("top",))
    paths = sequences[named[0]]
    if not any(path.factors for path in paths):
        return any_of(all_of(path.formulas) for path in paths)
    if paths[1:] and any(all_of(path.formulas) is not True for path in paths):
        raise JaxrelError(
            f"the paths to {top} mix formulas and expressions. Use sequence_probability", ("top",)
        )
    chance = call("+", 0.0, *(product(*path.factors) for path in paths))
    trees.blocks[top] = Block(Value(chance, None if TIME in names_in(chance) else chance).leaf)
    return all_of([top, *paths[0].formulas])
