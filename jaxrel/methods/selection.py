"""The kernels for a set of measures, from those for chains and those for structures."""

import threading
from collections.abc import Sequence
from typing import NoReturn

from jaxrel.errors import JaxrelError, listing
from jaxrel.measures.catalogue import Measure, solved_together
from jaxrel.measures.formulas import readings_of
from jaxrel.measures.readings import LONG_RUN
from jaxrel.measures.structures import cycles_together, why_not
from jaxrel.methods.chain_selection import Wishes, chain_kernels
from jaxrel.methods.kernels import Kernel
from jaxrel.methods.names import BITS
from jaxrel.methods.over_time.transient import MOST_DENSE_STATES
from jaxrel.methods.sparse.chain import Typical
from jaxrel.methods.structures.kernel import StructureKernel, structure_kernels
from jaxrel.model.model import Model

_choosing = threading.RLock()


def kernels_for(
    model: Model,
    measures: Sequence[Measure],
    wrt: Sequence[str],
    times: int,
    forward_only: bool = False,
    hessian: bool = False,
    in_lanes: bool = False,
    families: Sequence[str] = (),
    typical: Typical = (),
) -> list[Sequence[Kernel]]:
    """For each group of measures that share a solution, its kernels in the order to try them.

    The other arguments are those of `Wishes`.
    """
    wishes = Wishes(tuple(wrt), times, forward_only, hessian, in_lanes, tuple(families), typical)
    groups = solved_together(measures)
    with _choosing:  # so that threads share their kernels, and so their programs
        return [_kernels(model, x, wishes) or _refuse(model, x, wishes) for x in groups]


def _kernels(model: Model, measures: tuple[Measure, ...], wishes: Wishes) -> Sequence[Kernel]:
    by_blocks: Sequence[Kernel] = []
    is_allowed = StructureKernel.family in wishes.families or not wishes.families
    is_wanted = bool(wishes.families) or _blocks_are_quicker(model, measures)
    if model.plant and is_allowed and is_wanted and _blocks_will_do(model, measures):
        by_blocks = structure_kernels(model.plant, measures, wishes)
    return by_blocks or (chain_kernels(model.chain, measures, wishes) if model.chain else [])


def _blocks_will_do(model: Model, measures: Sequence[Measure]) -> bool:
    """Groups that make one chain keep their rewards in that."""
    if not (model.chain and model.plant):
        return True
    if not model.plant_is_exact or any(measure.reward for measure in measures):
        return False
    return not why_not(model.plant, measures[0].question, readings_of(*measures))


def _blocks_are_quicker(model: Model, measures: Sequence[Measure]) -> bool:
    """The chain takes what the blocks would have to integrate, unless it is too large for its
    clock."""
    if not (model.chain and model.plant):
        return model.chain is None
    question = measures[0].question
    if model.plant_is_quicker and question.until_failure and model.plant.changes:
        return True  # a large chain would be taken in steps
    if question.until_failure or not model.plant_is_quicker:
        return False
    is_cycling = question == LONG_RUN and cycles_together(model.plant.structure)
    is_integrated = is_cycling or any(x.kind == "total" for x in readings_of(*measures))
    return not is_integrated or (model.is_tested and model.size > MOST_DENSE_STATES)


def _refuse(model: Model, measures: tuple[Measure, ...], wishes: Wishes) -> NoReturn:
    able = [x for x in BITS if _kernels(model, measures, wishes._replace(families=(x,)))]
    raise JaxrelError(
        f"{listing(wishes.families)} cannot solve {listing(x.name for x in measures)} of "
        f"{model.name}. These can: {', '.join(able)}. For measures of several kinds, give a list "
        "of methods.",
        ("method",),
    )
