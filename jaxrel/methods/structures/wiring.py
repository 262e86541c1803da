"""A structure as a circuit, from the chances and rates of its leaves to its own."""

from collections.abc import Sequence
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from jaxrel.model.structures.leaves import Leaf
from jaxrel.model.structures.structure import Structure
from jaxrel.solvers.logic.chances import Chance, chance_of, chance_of_copies
from jaxrel.solvers.logic.circuit import Circuit, Schedule

# The outputs. "sides": down and up. "down": that, and each chance whose opposite was subtracted.
# "failing": the rate of failures. "blocks": down and up for each block that the structure uses.
Wanted = Literal["sides", "down", "failing", "blocks"]
KINDS = ("down", "up", "failing", "mending")

_made: WeakKeyDictionary[Structure, dict[object, Schedule]] = WeakKeyDictionary()


def schedule_of(structure: Structure, leaves: Sequence[Leaf], wanted: Wanted) -> Schedule:
    """Its inputs are the first two `KINDS` of all the `leaves`; or for "failing", all four."""
    made, key = _made.setdefault(structure, {}), (tuple(leaves), wanted)
    if key not in made:
        made[key] = _wired(structure, leaves, wanted)
    return made[key]


def _wired(structure: Structure, leaves: Sequence[Leaf], wanted: Wanted) -> Schedule:
    kinds = 4 if wanted == "failing" else 2
    circuit = Circuit(kinds * len(leaves))
    known: dict[Leaf | Structure, Chance] = {
        leaf: Chance(*places[: 2 if leaf.is_static else 3 if leaf.is_lasting else 4])
        for leaf, places in zip(leaves, circuit.inputs.reshape(kinds, -1).T.tolist())
    }
    subtracted: list[int] | None = [] if wanted == "down" else None
    for inner in structure.nested:
        blocks = {
            name: chance_of_copies(circuit, known[part], copies, copies - needed + 1)
            for name, (part, copies, needed) in inner.used.items()
        }
        if inner is structure and wanted == "blocks":
            return circuit.schedule(np.array([x[:2] for x in blocks.values()], dtype=int).T.ravel())
        known[inner] = chance_of(circuit, inner.modules, blocks, subtracted)
    whole = known[structure]
    outputs = [whole.begins] if wanted == "failing" else [whole.holds, *(subtracted or whole[1:2])]
    return circuit.schedule(np.array(outputs))
