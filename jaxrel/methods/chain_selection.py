"""Choose the methods for measures of one chain, cheapest first, and keep what has been compiled."""

from functools import lru_cache
from typing import NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import Measure
from jaxrel.methods.chain_kernel import ChainKernel
from jaxrel.methods.durations.counting import MOST_COUNTED_ENTRIES, Counting
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.inversion import Inverting
from jaxrel.methods.durations.periodic import Periodic
from jaxrel.methods.durations.regenerative import Regenerative
from jaxrel.methods.large_chains import LargeChain
from jaxrel.methods.long_run.discounted import Discounted
from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.long_run.germs import OneSided
from jaxrel.methods.long_run.quadrature import Integrating
from jaxrel.methods.long_run.tabulated import Tabulated
from jaxrel.methods.long_run.unrolled import Unrolled
from jaxrel.methods.method import Method
from jaxrel.methods.over_time.adjoint import Adjoint
from jaxrel.methods.over_time.squaring import Squaring
from jaxrel.methods.over_time.transient import MOST_DENSE_STATES, MOST_STATES_IN_LANES
from jaxrel.methods.over_time.uniformisation import (
    MOST_EXACT_STATES,
    AtOwnPace,
    DownSideAlone,
    Uniformisation,
    UniformisationByTime,
)
from jaxrel.methods.problem import Problem
from jaxrel.methods.sparse.kernel import HostKernel
from jaxrel.methods.sparse.long_run import Balancing
from jaxrel.methods.sparse.method import HostMethod
from jaxrel.methods.sparse.over_time import Stepping
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import ByContent
from jaxrel.solvers.durations.expectations import NODE_COUNTS

_MOST_TRACED_PRODUCTS = 60  # beyond this, tables are quicker to trace than arithmetic
_MOST_ENTRIES = 200  # each term of an inversion solves a dense system of this size


class Wishes(NamedTuple):
    """What bears on the choice of methods, beside the model and its measures."""

    wrt: tuple[str, ...]
    times: int
    forward_only: bool = False  # the caller may differentiate again
    hessian: bool = False
    in_lanes: bool = False  # prefer those that suit the native back end
    families: tuple[str, ...] = ()  # if any are named, take no others


def chain_kernels(
    model: MarkovChain, measures: tuple[Measure, ...], wishes: Wishes
) -> list[ChainKernel]:
    """None, if the families that are named have no method for this."""
    key, is_traced = ByContent(model), wishes.forward_only or wishes.hessian
    methods = _methods(key, measures)
    if isinstance(methods, LargeChain):
        chosen = methods.methods("tracer" if is_traced else "cpu" if wishes.in_lanes else "device")
    else:
        chosen = _methods_for_lanes(key, measures) if wishes.in_lanes else methods
    if wishes.families:
        further = [x for x in _on_request(key, measures) if type(x) not in map(type, chosen)]
        chosen = [x for x in (*chosen, *further) if x.family in wishes.families]
    chosen = [
        x
        for x in chosen
        if not isinstance(x, Adjoint) or (not is_traced and x.pays(wishes.times, wishes.wrt))
    ]
    return [_kernel(x, wishes.wrt, x is chosen[-1], wishes.hessian) for x in chosen]


@lru_cache(maxsize=256)
def _kernel(method: Method, wrt: tuple[str, ...], is_last: bool, hessian: bool) -> ChainKernel:
    """One for both back ends, as the native one leaves some to XLA."""
    if isinstance(method, HostMethod):
        return HostKernel(method, wrt, is_last, hessian)
    return ChainKernel(method, wrt, is_last, hessian)


@lru_cache(maxsize=64)
def _methods(
    key: ByContent[MarkovChain], measures: tuple[Measure, ...]
) -> list[Method] | LargeChain:
    problem = Problem(key.model, measures)
    if problem.model.durations:
        return _with_general_durations(problem)
    fits = problem.chain.graph.size <= MOST_DENSE_STATES
    conserves = key.model.conserves_probability
    if not (fits or conserves) and (problem.question.timed or key.model.hazards):
        raise JaxrelError(
            f"with stated outflows, measures over time take at most {MOST_DENSE_STATES} states"
        )
    if not fits and conserves and (problem.question.timed or not key.model.hazards):
        return LargeChain(problem)
    if problem.question.timed:
        return _applying(problem, Adjoint, Uniformisation, Squaring)
    if key.model.hazards:
        return [Integrating(problem, Squaring if fits else Uniformisation)]
    return _applying(problem, Unrolled, Frontal, OneSided) or [Frontal(problem)]


def _applying(problem: Problem, *kinds: type[Method]) -> list[Method]:
    return [method for kind in kinds if (method := kind(problem)).applies]


@lru_cache(maxsize=64)
def _on_request(key: ByContent[MarkovChain], measures: tuple[Measure, ...]) -> list[Method]:
    """Those that can solve a Markov chain, even where they are not the quickest."""
    problem = Problem(key.model, measures)
    if problem.model.durations or (problem.model.hazards and not problem.question.timed):
        return []
    if problem.question.timed:
        return _applying(problem, UniformisationByTime, Squaring, Stepping)
    return _applying(problem, Frontal, OneSided, Discounted, Balancing)


def _with_general_durations(problem: Problem) -> list[Method]:
    embedding = Embedding(problem)
    if not problem.question.timed:
        return [Regenerative(problem, embedding, nodes) for nodes in NODE_COUNTS]
    if embedding.is_periodic:
        return [Periodic(problem, embedding)]
    if embedding.size > _MOST_ENTRIES:
        raise JaxrelError(
            f"with general durations, measures over time take at most {_MOST_ENTRIES} states "
            f"where a cycle can begin, and this model has {embedding.size:,}. Use Erlang laws."
        )
    # Few terms suit smooth functions; more come near kinks, and settle derivatives.
    if not embedding.clocks or embedding.size > MOST_COUNTED_ENTRIES:
        return [Inverting(problem, embedding, terms) for terms in (256, 4096, 65536)]
    return [
        Inverting(problem, embedding, 256),
        Counting(problem, embedding, 512),
        Inverting(problem, embedding, 4096),
        Counting(problem, embedding, 8192),
    ]


@lru_cache(maxsize=64)
def _methods_for_lanes(key: ByContent[MarkovChain], measures: tuple[Measure, ...]) -> list[Method]:
    methods = _methods(key, measures)
    assert isinstance(methods, list)
    problem = methods[0].problem
    if isinstance(methods[0], Adjoint) and problem.chain.graph.size <= MOST_STATES_IN_LANES:
        # On a larger chain, many more steps are exact enough, and still cheaper than squaring.
        later = (
            Squaring if problem.chain.graph.size <= MOST_EXACT_STATES else Squaring | Uniformisation
        )
        first = _applying(problem, DownSideAlone, AtOwnPace)
        return [*first, *(x for x in methods if isinstance(x, later))]
    if isinstance(methods[0], Unrolled | Frontal):
        for method in (Unrolled(problem, _MOST_TRACED_PRODUCTS), Tabulated(problem)):
            if method.applies:
                return [method, *(x for x in methods if isinstance(x, Frontal))]
    return methods
