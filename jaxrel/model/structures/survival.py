"""A structure until its first failure.

Where blocks are repaired, the chance that all have failed by some time says nothing of whether
they were ever down together. So a system's reliability follows from its blocks' only if they are
in series, or never repaired. Any other piece of it becomes one joint chain.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from jaxrel.errors import JaxrelError, listing
from jaxrel.model.namespace import Namespace
from jaxrel.model.structures.joint import joint_chain
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.solvers.logic.gates import Condition, Gate, any_of, connected, events_in, flattened

_MOST_TESTED_STATES = 100  # a clock takes time as the cube of its states


class Survival(NamedTuple):
    structure: Structure | None  # whose chains are to be read until their own first failure
    why_none: str = ""


def until_failure(structure: Structure, whole: Namespace) -> Survival:
    try:
        return Survival(_lasting(structure, whole, ""))
    except JaxrelError as error:
        return Survival(None, str(error))


def for_mean_times(structure: Structure, whole: Namespace) -> Survival:
    """A life may see millions of tests, too many to integrate over. One chain needs no integral."""
    is_one_chain = structure.leaves.total() == 1 and all(
        leaf.model.first_ring is None for leaf in structure.chains
    )
    if not is_one_chain and any(leaf.cycles for leaf in structure.leaves):
        with suppress(JaxrelError):
            leaf = joint_chain(
                [structure], whole, "(whole)", _MOST_TESTED_STATES, for_mean_times=True
            )
            return Survival(Structure({"whole": Block(leaf)}, "whole"))
    return until_failure(structure, whole)


def _lasting(structure: Structure, whole: Namespace, path: str) -> Structure:
    if structure.is_lasting:
        return structure
    blocks, kept = dict[str, Block](), []
    for tied in connected(causes_of(structure), events_in):
        piece = Structure(structure.blocks, any_of(tied))
        name, (part, copies, needed) = next(iter(piece.used.items()))
        if piece.is_lasting:
            blocks |= piece.used
            kept.append(piece.fails)
            continue
        if piece.fails != name or needed < copies or not isinstance(part, Submodel | Structure):
            blocks[name] = Block(joint_of([piece], whole, path + name))
        elif isinstance(part, Structure):
            blocks[name] = Block(_lasting(part, whole, f"{path}{name}."), copies, needed)
        else:
            blocks[name] = piece.used[name]
        kept.append(name)
    return Structure(blocks, any_of(kept))


def causes_of(structure: Structure) -> tuple[Condition, ...]:
    """Each of them fails it."""
    top = flattened(structure.fails)
    return top.inputs if isinstance(top, Gate) and top.junction == "or" else (top,)


def joint_of(piece: Sequence[Structure], whole: Namespace, label: str) -> Submodel:
    """From its structure in each phase, or the one that it always has."""
    path = label[: label.rfind(".") + 1]
    names = listing(dict.fromkeys(path + name for own in piece for name in own.used))
    try:
        return joint_chain(piece, whole, label)
    except JaxrelError as error:
        raise JaxrelError(
            f"the blocks {names} are neither in series nor all beyond repair, so it takes their "
            f"joint chain, and {error}"
        ) from None
