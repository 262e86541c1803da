"""Whether a point's rates, probabilities and rewards make a model at all."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.hazards import is_cumulative
from jaxrel.methods.problem import Params, Problem
from jaxrel.model.chain import ONE, Reals
from jaxrel.model.expressions import Expression
from jaxrel.model.jax_values import MOST_SEPARATE_EXPRESSIONS, jax_scope, stacked_values
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.solvers.graph import Graph


def is_rate(values: Array) -> Array:
    # LLVM makes a dozen integer operations of this test if it names infinity.
    return (values >= 0) & (values <= np.finfo(float).max)


def is_valid(
    problem: Problem, params: Params, times: Array, size: int, checks_reach: bool
) -> Array:
    model = problem.model
    moves = model.transitions.atom[:0] if model.ignores_unreached else model.transitions.atom
    atoms = np.unique(np.r_[moves, model.initial.atom, model.outflow.atom]).tolist()
    rates = [*(model.atoms[k] for k in atoms if k != ONE), *model.constraints]
    valid = all_of(model, rates, params, size, is_rate)
    terms = [t for m in problem.measures for t in model.reward_terms.get(m.reward, ())]
    valid &= all_of(model, [model.atoms[t.atom] for t in terms], params, size, jnp.isfinite)
    if model.ignores_unreached and checks_reach:
        valid &= ~_reaches_a_bad_rate(model, params, size)
    if model.hazards and problem.question.timed:
        valid &= is_cumulative(model, params, times[:, None]).all(axis=0)
    return valid


def rates_to_check(model: MarkovChain, params: Params, size: int) -> Array:
    """(atoms, size); a bad one among them makes a point invalid only if it is reached."""
    if not model.ignores_unreached:
        return jnp.ones((len(model.atoms), size))
    return stacked_values(model, model.atoms, params, size)


def reaches_any_bad(model: MarkovChain, atoms: Reals) -> bool:
    """For one point, on the host."""
    moves, start = model.transitions, model.initial
    is_flowing, is_bad = atoms > 0, ~(np.isfinite(atoms) & (atoms >= 0))
    if not is_bad.any():
        return False
    flows = is_flowing[moves.atom]
    graph = Graph(model.size, moves.source[flows], moves.target[flows])
    reached = graph.reachable(start.state[is_flowing[start.atom]])
    return bool((reached[moves.source] & is_bad[moves.atom]).any())


def _reaches_a_bad_rate(model: MarkovChain, params: Params, size: int) -> Array:
    moves, start = model.transitions, model.initial
    atoms = jax.lax.stop_gradient(stacked_values(model, model.atoms, params, size))
    is_bad = ~is_rate(atoms)

    def search() -> Array:
        flows = (atoms > 0)[moves.atom]

        def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            reached = carry[0].at[moves.target].max(carry[0][moves.source] & flows)
            return reached, (reached != carry[0]).any()

        reached = jnp.zeros((model.size, size), dtype=bool)
        reached = reached.at[start.state].max(atoms[start.atom] > 0)
        reached = jax.lax.while_loop(lambda carry: carry[1], spread, (reached, jnp.array(True)))[0]
        return (reached[moves.source] & is_bad[moves.atom]).any(axis=0)

    found: Array = jax.lax.cond(
        is_bad[np.unique(moves.atom)].any(), search, lambda: jnp.zeros(size, dtype=bool)
    )
    return found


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
