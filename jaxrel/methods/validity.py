"""Whether a point's rates, probabilities and rewards make a model at all."""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.hazards import boundaries, is_cumulative
from jaxrel.methods.problem import Params, Problem
from jaxrel.model.chain import ONE
from jaxrel.model.expressions import Expression
from jaxrel.model.jax_values import MOST_SEPARATE_EXPRESSIONS, jax_scope, stacked_values
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import ByContent
from jaxrel.solvers.primitives.terms import Terms, contract


def is_rate(values: Array) -> Array:
    # LLVM makes a dozen integer operations of this test if it names infinity.
    return (values >= 0) & (values <= np.finfo(float).max)


def is_valid(problem: Problem, params: Params, times: Array, size: int) -> Array:
    model = problem.model
    moves = model.transitions.atom[:0] if model.leniency.unreached_rates else model.transitions.atom
    atoms = np.unique(np.r_[moves, model.initial.atom, model.outflow.atom]).tolist()
    rates = [*(model.atoms[k] for k in atoms if k != ONE), *model.constraints]
    # The solver itself checks what changes with the time, as it goes.
    rates = [x for x in rates if not model.depends_on_time(x)]
    valid = all_of(model, rates, params, size, is_rate)
    terms = [t for m in problem.measures for t in model.reward_terms.get(m.reward, ())]
    valid &= all_of(model, [model.atoms[t.atom] for t in terms], params, size, jnp.isfinite)
    if model.leniency.unreached_rates:
        valid &= ~_reaches_a_bad_rate(model, params, size)
    if model.hazards and problem.question.timed:
        valid &= is_cumulative(model, params, times[:, None]).all(axis=0)
    if model.hazards and problem.question.at_phase_ends:
        valid &= is_cumulative(model, params, boundaries(model, params)).all(axis=0)
    return valid


def _reaches_a_bad_rate(model: MarkovChain, params: Params, size: int) -> Array:
    atoms = jax.lax.stop_gradient(stacked_values(model, model.atoms, params, size))
    flows, is_bad = jnp.where(atoms > 0, 1.0, 0.0), jnp.where(is_rate(atoms), 0.0, 1.0)
    starts, moves, faults = _ways_to_a_rate(ByContent(model))

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        reached = jnp.minimum(carry[0] + contract(moves, flows, carry[0]), 1.0)
        return reached, (reached != carry[0]).any()

    has_any = is_bad[np.unique(model.transitions.atom)].max() > 0
    reached = jnp.minimum(contract(starts, flows, jnp.ones((1, 1))), 1.0)
    reached = jax.lax.while_loop(lambda carry: carry[1], spread, (reached, has_any))[0]
    return contract(faults, is_bad, reached)[0] > 0


@lru_cache(maxsize=8)
def _ways_to_a_rate(key: ByContent[MarkovChain]) -> tuple[Terms, Terms, Terms]:
    """From the start to the states, between those, and from those to the rates that leave them."""
    moves, start = key.model.transitions, key.model.initial
    states, atoms = key.model.size, len(key.model.atoms)
    leaving = (moves.atom, atoms), (moves.source, states)
    starts = Terms.of((start.state, states), (start.atom, atoms), (0, 1))
    return starts, Terms.of((moves.target, states), *leaving), Terms.of((0, 1), *leaving)


def all_of(
    model: MarkovChain,
    expressions: Sequence[Expression],
    params: Params,
    size: int,
    test: Callable[[Array], Array],
) -> Array:
    if len(expressions) > MOST_SEPARATE_EXPRESSIONS:
        return test(stacked_values(model, expressions, params, size)).all(axis=0)
    scope = jax_scope(model, params)
    return reduce(operator.and_, (test(scope(x)) for x in expressions), jnp.ones((), dtype=bool))
