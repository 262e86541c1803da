"""Sensitivity at given points: by parameter, and by single transition."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.slicing import variable_of
from jaxrel.cube.reading import CubeLike, as_cube, parameter_values
from jaxrel.engine.entries import fixed_values
from jaxrel.errors import JaxrelError
from jaxrel.model.expressions import call
from jaxrel.model.loading import ModelLike, load_model
from jaxrel.model.model import Indices, Model, Parameter, RewardTerm, Transitions

_MOST_TRANSITIONS = 5000
_WHICH, _EXTRA = "#which", "#extra"  # no model can have these names


def elasticities(cube: CubeLike, measure: str) -> xr.DataArray:
    """Parameter / value x derivative: the measure's % change per % change of each parameter."""
    data = as_cube(cube)
    value = variable_of(data, measure)
    if f"d_{measure}" not in data:
        raise JaxrelError(f"the cube has no derivatives of {measure}; run the study with wrt")
    slopes = data[f"d_{measure}"]
    names = np.atleast_1d(data["wrt"].values).tolist()
    sizes = xr.concat(xr.broadcast(*(parameter_values(data, name) for name in names)), "wrt")
    result = (slopes / value * (sizes if "wrt" in slopes.dims else sizes.squeeze("wrt"))).transpose(
        *slopes.dims
    )
    long_name = f"elasticity of {value.attrs.get('long_name', measure)}"
    return (
        result.drop_attrs(deep=False)
        .assign_attrs(long_name=long_name, units="1")
        .rename(f"elasticity_{measure}")
    )


def transition_importance(
    model: ModelLike, measure: str, *, params: dict[str, float] | None = None, times: Any = None
) -> xr.Dataset:
    """The `derivative` and `elasticity` of a measure by each transition's own rate.

    The dimension `transition` has the coordinates `source`, `target`, `event` and `rate`. Parallel
    transitions of one event count as one; those that follow a law have no rate, and are left out.
    """
    from jaxrel.engine.sweep import sweep

    loaded = load_model(model)
    moves, given = loaded.transitions, fixed_values(loaded, params, "params")
    rated = np.flatnonzero(~loaded.rings)
    ends = np.column_stack([moves.source, moves.target, moves.event])[rated]
    _, first, group = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    if not 0 < len(first) <= _MOST_TRANSITIONS:
        raise JaxrelError(
            f"this takes 1 to {_MOST_TRANSITIONS:,} transitions with a rate, and "
            f"{loaded.name} has {len(first):,}"
        )
    chosen = rated[first]
    probed = _with_extra_rates(loaded, chosen)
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
    slope = cube[f"d_{measure}"].squeeze("wrt", drop=True)
    result = xr.Dataset({"derivative": slope, "elasticity": slope / cube[measure] * cube["rate"]})
    return result.drop_attrs().assign_attrs(measure=measure)


def _with_extra_rates(model: Model, chosen: Indices) -> Model:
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
        transitions=Transitions(*(np.r_[old, new] for old, new in zip(moves, twins))),
        reward_terms={
            name: tuple(map(paid_too, terms)) for name, terms in model.reward_terms.items()
        },
        source=replace(model.source, options={**model.source.options, "twins": True}),
    )
