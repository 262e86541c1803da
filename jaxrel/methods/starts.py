"""An initial distribution whose probabilities are parameters, so that they may be traced."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.builder import check_sum, sums_to_one
from jaxrel.model.chain import StateValues
from jaxrel.model.expressions import Expression, call, names_in, parse_expression
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter


def with_start(model: Model, given: Any) -> tuple[Model, dict[str, Array]]:
    """The model that starts so, and the values of its new parameters.

    The probabilities are divided by their sum, as a model file's are. So a derivative by one of
    them takes what it adds from all the states, in proportion.
    """
    chain = model.require_chain("initial distribution; give a block its own")
    shares: dict[int, Expression] = {}
    values: dict[str, Array] = {}
    for state, share in _by_state(model, given).items():
        if isinstance(share, str):
            shares[state] = parse_expression(share)
            for name in names_in(shares[state]) - {*chain.parameters, *chain.definitions}:
                raise JaxrelError(unknown("name", name, chain.parameters))
        else:
            shares[state] = name = f"(start in {state})"
            values[name] = jnp.asarray(share, float)
    if len(values) == len(shares) and not any(
        isinstance(x, jax.core.Tracer) for x in values.values()
    ):
        check_sum("initial", [float(x) for x in values.values()])

    total = "(sum of the start)"
    atoms = [call("/", share, total) for share in shares.values()]
    places = len(chain.atoms) + np.arange(len(shares))
    changed = replace(
        chain,
        source=chain.source.variant(f"starts as {shares}"),
        parameters={**chain.parameters, **{name: Parameter(name, 0.0) for name in values}},
        definitions={**chain.definitions, total: call("+", 0.0, *shares.values())},
        constraints=(*chain.constraints, sums_to_one(total)),
        atoms=(*chain.atoms, *atoms),
        initial=StateValues(np.array(list(shares)), places, np.ones(len(shares))),
    )
    return model.in_form(changed), values


def _by_state(model: Model, given: Any) -> dict[int, Any]:
    if isinstance(given, str | int | Mapping):
        named = given if isinstance(given, Mapping) else {given: 1.0}
        for name in (x for x in named if str(x) not in model.states):
            raise JaxrelError(unknown("state", str(name), model.states))
        found = {model.states.index(str(name)): share for name, share in named.items()}
    else:
        found = dict(enumerate(given)) if jnp.ndim(jnp.asarray(given)) == 1 else {}
        found = found if len(found) == model.size else {}
    if not found or any(np.ndim(share) for share in found.values()):
        raise JaxrelError(
            "initial is a state, {state: probability}, or an array with a probability for each of "
            f"the {model.size:,} states"
        )
    return found
