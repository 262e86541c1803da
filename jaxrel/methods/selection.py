"""The kernels for a set of measures, from those for chains and those for structures."""

import threading
from collections.abc import Sequence

from jaxrel.measures.catalogue import Measure
from jaxrel.methods.chain_selection import chain_kernels
from jaxrel.methods.kernels import Kernel
from jaxrel.methods.structures.kernel import is_solved_in_parts, structure_kernels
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
) -> list[Sequence[Kernel]]:
    """For each group of measures that share a solution, its kernels in the order to try them.

    `in_lanes` prefers the methods that suit the native back end.
    """

    def chosen(group: tuple[Measure, ...]) -> Sequence[Kernel]:
        if is_solved_in_parts(model, group):
            return structure_kernels(model, group, tuple(wrt), hessian, in_lanes)
        return chain_kernels(model, group, tuple(wrt), times, forward_only, hessian, in_lanes)

    questions = dict.fromkeys(measure.question for measure in measures)
    with _choosing:  # so that threads share their kernels, and so their programs
        return [chosen(tuple(m for m in measures if m.question == x)) for x in questions]
