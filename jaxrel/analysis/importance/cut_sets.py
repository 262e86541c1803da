"""The least sets of blocks whose failure fails the system."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.analysis.importance.block_chances import block_chances
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.limits import MOST_LISTED_CUT_SETS, check_count
from jaxrel.model.chain import Reals
from jaxrel.solvers.logic.cut_sets import CutSets as Diagrams
from jaxrel.solvers.logic.modules import modules_of

_MORE_CANDIDATES = 2000


@dataclass(frozen=True)
class CutSets:
    """The minimal cut sets of a system: how many there are, and the likeliest.

    Example:
        >>> found = jaxrel.cut_sets("water_plant", most=3)
        >>> len(found.sets), len(found.probabilities)
        (3, 3)
    """

    count: int  # of all the minimal cut sets
    sets: tuple[tuple[str, ...], ...]  # the likeliest first
    probabilities: Reals  # that all of a set's blocks are down


def cut_sets(
    model: ModelLike,
    most: int = 20,
    time: float | str | None = None,
    params: Mapping[str, Any] | None = None,
) -> CutSets:
    """Count the minimal cut sets, and list the `most` likeliest at `time` or in the long run.

    With `not` gates, a cut set fails the system while all other blocks are up.

    Args:
        model: a Model, a bundled name or a path.
        most: how many sets to list.
        time: one time; by default the long run.
        params: values for parameters, in place of their defaults.

    Example:
        >>> pumps = {name: {"probability": 0.01} for name in "abc"}
        >>> model = jaxrel.build_model(blocks=pumps, structure="a and (b or c)")
        >>> jaxrel.cut_sets(model).sets
        (('a',), ('b', 'c'))
    """
    if isinstance(most, bool) or not isinstance(most, int | np.integer) or most < 0:
        raise JaxrelError(f"most must be a whole number of at least 0, not {most!r}")
    check_count(most, MOST_LISTED_CUT_SETS, "most")
    chances = block_chances(model, time, params)
    diagrams = Diagrams(modules_of(chances.fails) if chances.parts else chances.structure.modules)
    blocks = chances.plant.blocks
    singly = dict(zip(blocks, chances.all_down([[name] for name in blocks]).tolist()))
    # Shared crews or tests make a set's chance differ from the product that ranks it here.
    count = most + _MORE_CANDIDATES * (bool(chances.parts) or chances.cycles)
    position = {name: k for k, name in enumerate(singly)}
    found = [
        tuple(sorted(names, key=position.__getitem__))
        for names in itertools.islice(diagrams.likeliest_first(singly), count)
    ]
    probabilities = chances.all_down(found)
    order = np.argsort(-probabilities, kind="stable")[:most]
    return CutSets(diagrams.count, tuple(found[k] for k in order), probabilities[order])
