"""Choose the methods for measures of one chain, cheapest first, and keep what has been compiled."""

from dataclasses import dataclass, field
from functools import lru_cache

from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import Measure
from jaxrel.methods.chain_kernel import ChainKernel
from jaxrel.methods.durations.counting import MOST_COUNTED_ENTRIES, Counting
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.inversion import Inverting
from jaxrel.methods.durations.periodic import Periodic
from jaxrel.methods.durations.regenerative import Regenerative
from jaxrel.methods.large_chains import Caller, LargeChain
from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.long_run.germs import OneSided
from jaxrel.methods.long_run.planned import Planned
from jaxrel.methods.long_run.quadrature import Integrating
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
)
from jaxrel.methods.problem import Problem
from jaxrel.methods.sparse.kernel import HostKernel
from jaxrel.methods.sparse.method import HostMethod
from jaxrel.model.model import Model
from jaxrel.solvers.expectations import NODE_COUNTS

_MOST_TRACED_PRODUCTS = 60  # beyond this, tables are quicker to trace than arithmetic
_MOST_ENTRIES = 200  # each term of an inversion solves a dense system of this size


@dataclass(frozen=True)
class ByContent:
    """A model loaded twice is the same model."""

    fingerprint: str
    model: Model = field(compare=False)


def chain_kernels(
    model: Model,
    measures: tuple[Measure, ...],
    wrt: tuple[str, ...],
    times: int,
    forward_only: bool,
    hessian: bool,
    in_lanes: bool,
) -> list[ChainKernel]:
    def serves(kernel: ChainKernel) -> bool:
        method = kernel.method
        return not isinstance(method, Adjoint) or (
            not (forward_only or hessian) and method.pays(times, wrt)
        )

    key = ByContent(model.fingerprint, model)
    methods = _methods(key, measures)
    if isinstance(methods, LargeChain):
        caller: Caller = "tracer" if forward_only or hessian else "cpu" if in_lanes else "device"
        chosen = methods.methods(caller)
    else:
        chosen = _methods_for_lanes(key, measures) if in_lanes else methods
    return list(filter(serves, (_kernel(x, wrt, x is chosen[-1], hessian) for x in chosen)))


@lru_cache(maxsize=256)
def _kernel(method: Method, wrt: tuple[str, ...], is_last: bool, hessian: bool) -> ChainKernel:
    """One for both back ends, as the native one leaves some to XLA."""
    if isinstance(method, HostMethod):
        return HostKernel(method, wrt, is_last, hessian)
    return ChainKernel(method, wrt, is_last, hessian)


@lru_cache(maxsize=64)
def _methods(key: ByContent, measures: tuple[Measure, ...]) -> list[Method] | LargeChain:
    problem = Problem(key.model, measures)
    if problem.model.durations:
        return _with_general_durations(problem)
    candidates: list[tuple[Method, bool]]
    fits = problem.chain.graph.size <= MOST_DENSE_STATES
    conserves = key.model.conserves_probability
    if not (fits or conserves) and (problem.question.timed or key.model.hazards):
        raise JaxrelError(
            f"with stated outflows, measures over time take at most {MOST_DENSE_STATES} states"
        )
    if not fits and conserves and (problem.question.timed or not key.model.hazards):
        return LargeChain(problem)
    if problem.question.timed:
        candidates = [
            (Adjoint(problem), conserves),
            (Uniformisation(problem), conserves),
            (Squaring(problem), True),
        ]
    elif key.model.hazards:
        candidates = [(Integrating(problem, Squaring if fits else Uniformisation), True)]
    else:
        unrolled, frontal = Unrolled(problem), Frontal(problem)
        candidates = [
            (unrolled, unrolled.order is not None),
            (frontal, True),
            (OneSided(problem), frontal.suits_germs),
        ]
    return [method for method, applies in candidates if applies]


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
def _methods_for_lanes(key: ByContent, measures: tuple[Measure, ...]) -> list[Method]:
    methods = _methods(key, measures)
    assert isinstance(methods, list)
    problem = methods[0].problem
    if isinstance(methods[0], Adjoint) and problem.chain.graph.size <= MOST_STATES_IN_LANES:
        # On a larger chain, many more steps are exact enough, and still cheaper than squaring.
        later = (
            Squaring if problem.chain.graph.size <= MOST_EXACT_STATES else Squaring | Uniformisation
        )
        first = [DownSideAlone(problem)] if DownSideAlone.suits(problem) else []
        return [*first, AtOwnPace(problem), *(x for x in methods if isinstance(x, later))]
    if isinstance(methods[0], Unrolled | Frontal):
        for method in (Unrolled(problem, _MOST_TRACED_PRODUCTS), Planned(problem)):
            if method.order is not None:
                return [method, *(x for x in methods if isinstance(x, Frontal))]
    return methods
