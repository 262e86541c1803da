"""Sensitivity to the rate of each single transition."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.engine.sweep import sweep
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.measures.expressions import variable_name
from jaxrel.model.chain import Indices, RewardTerm, Transitions
from jaxrel.model.expressions import call
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Parameter
from jaxrel.study.parameter_values import model_at

_MOST_TRANSITIONS = 5000
_WHICH, _EXTRA = "#which", "#extra"  # no model can have these names


def transition_importance(
    model: ModelLike, measure: str, *, params: dict[str, float] | None = None, times: Any = None
) -> xr.Dataset:
    """The `derivative` and `elasticity` of a measure by each transition's own rate.

    The dimension `transition` has the coordinates `source`, `target`, `event` and `rate`. Parallel
    transitions of one event count as one; those that follow a law have no rate, and are left out.

    Args:
        model: a Model, a bundled name or a path.
        measure: a measure or an expression.
        params: values for parameters, in place of their defaults.
        times: for a measure over time.

    Example:
        >>> found = jaxrel.transition_importance("duplex", "mttf")
        >>> round(found.elasticity.sum().item(), 9)  # twice as fast, half as long
        -1.0
    """
    whole, given = model_at(model, params)
    loaded = whole.require_chain("transitions. Use jaxrel.importance")
    if loaded.timeline or loaded.ages():
        raise JaxrelError(
            f"the rates of {loaded.name} change with the time, so a transition has no one rate. "
            "Take derivatives by its parameters, with wrt."
        )
    moves = loaded.transitions
    rated = np.flatnonzero(~loaded.rings)
    ends = np.column_stack([moves.source, moves.target, moves.event])[rated]
    _, first, group = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    if not 0 < len(first) <= _MOST_TRANSITIONS:
        raise JaxrelError(
            f"this takes 1 to {_MOST_TRANSITIONS:,} transitions with a rate, and "
            f"{loaded.name} has {len(first):,}"
        )
    chosen = rated[first]
    probed = whole.in_form(_with_extra_rates(loaded, chosen))
    cube = sweep(
        probed,
        measure,
        params=given,
        grid={_WHICH: np.arange(len(chosen))},
        times=times,
        wrt=_EXTRA,
    )

    states = np.array(loaded.states)
    sources, targets = states[moves.source[chosen]], states[moves.target[chosen]]
    rates = np.bincount(
        group.ravel(), (moves.factor * loaded.atom_values(given)[moves.atom])[rated]
    )
    cube = cube.rename({_WHICH: "transition"}).assign_coords(
        transition=[f"{a} -> {b}" for a, b in zip(sources, targets)],
        source=("transition", sources),
        target=("transition", targets),
        event=("transition", np.array([*loaded.events, ""])[moves.event[chosen]]),
        rate=("transition", rates),
    )
    name = variable_name(measure)
    slope = cube[f"d_{name}"].squeeze("wrt", drop=True)
    result = xr.Dataset({"derivative": slope, "elasticity": slope / cube[name] * cube["rate"]})
    return result.drop_attrs().assign_attrs(measure=measure)


def _with_extra_rates(model: MarkovChain, chosen: Indices) -> MarkovChain:
    """Each chosen transition gets a twin, whose rate is _EXTRA where _WHICH picks it, else 0."""
    moves, count = model.transitions, len(chosen)
    picks = (call("less", call("abs", call("-", _WHICH, float(k))), 0.5) for k in range(count))
    twins = Transitions(
        moves.source[chosen],
        moves.target[chosen],
        len(model.atoms) + np.arange(count),
        np.ones(count),
        moves.event[chosen],
    )

    def paid_too(term: RewardTerm) -> RewardTerm:
        if term.kind != "transitions":
            return term
        weight = np.bincount(term.where, term.weight, len(moves.atom))[chosen]
        paid = np.flatnonzero(weight)
        return term._replace(
            where=np.r_[term.where, len(moves.atom) + paid], weight=np.r_[term.weight, weight[paid]]
        )

    return replace(
        model,
        parameters={**model.parameters, **{x: Parameter(x, 0.0) for x in (_WHICH, _EXTRA)}},
        atoms=(*model.atoms, *(call("*", _EXTRA, pick) for pick in picks)),
        transitions=moves.followed_by(twins),
        reward_terms={
            name: tuple(map(paid_too, terms)) for name, terms in model.reward_terms.items()
        },
        source=model.source.variant("twins"),
    )
