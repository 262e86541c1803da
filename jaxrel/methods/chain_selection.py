"""Choose the methods for measures of one chain, cheapest first, and keep what has been compiled."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

from jaxrel.errors import SIMULATE_INSTEAD, JaxrelError, NoExactMethodError
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.readings import LIFETIME, LONG_RUN, SPREADS
from jaxrel.methods.chain_kernel import ChainKernel
from jaxrel.methods.durations.counting import MOST_COUNTED_ENTRIES, Counting
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.inversion import Inverting
from jaxrel.methods.durations.periodic import Periodic
from jaxrel.methods.durations.regenerative import Regenerative
from jaxrel.methods.markov_methods import MarkovMethods
from jaxrel.methods.method import Method
from jaxrel.methods.probes import RELATIVE_VARIANCE
from jaxrel.methods.problem import Problem
from jaxrel.methods.sparse.chain import SparseChain, Typical
from jaxrel.methods.sparse.spreads import LENGTHS, Spreads
from jaxrel.methods.varying.piecewise import Piecewise
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import ByContent
from jaxrel.solvers.durations.expectations import NODE_COUNTS

_MOST_ENTRIES = 200  # each term of an inversion solves a dense system of this size


class Wishes(NamedTuple):
    """What bears on the choice of methods, beside the model and its measures."""

    wrt: tuple[str, ...]
    times: int
    forward_only: bool = False  # the caller may differentiate again
    hessian: bool = False
    in_lanes: bool = False  # prefer those that suit the native back end
    families: tuple[str, ...] = ()  # if any are named, take no others
    typical: Typical = ()  # values of the parameters, if the defaults are not


def chain_kernels(
    model: MarkovChain, measures: tuple[Measure, ...], wishes: Wishes
) -> list[ChainKernel]:
    """None, if the families that are named have no method for this."""
    if model.why_not_exact:
        raise NoExactMethodError(f"{model.why_not_exact.rstrip('.')}. {SIMULATE_INSTEAD}.")
    methods, is_traced = _methods(ByContent(model), measures), wishes.forward_only or wishes.hessian
    chosen = methods.in_order(wishes.times, wishes.in_lanes, is_traced, wishes.typical)
    if wishes.families:
        further = methods.on_request(wishes.typical)
        chosen = [x for x in dict.fromkeys((*chosen, *further)) if x.family in wishes.families]
    chosen = [
        x
        for x in chosen
        if x.pays(wishes.times, wishes.wrt) and not (is_traced and x.mode == "reverse")
    ]
    return [_kernel_before(x, chosen[k + 1 :], wishes) for k, x in enumerate(chosen)]


def _kernel_before(method: Method, later: list[Method], wishes: Wishes) -> ChainKernel:
    is_last = not any(x.is_sure for x in later) if method.cancels_in_slopes else not later
    germs_follow = any(x.follows_zero_rates for x in later)
    return _kernel(method, wishes.wrt, is_last, wishes.hessian, germs_follow)


_kernel = lru_cache(maxsize=256)(ChainKernel)  # one for both back ends


class _Listed:
    """Methods whose order is the same for any wishes. One more may be made on request."""

    def __init__(self, methods: list[Method], other: Callable[[], Method] | None = None) -> None:
        self._methods, self._other = methods, other and cache(other)

    def in_order(self, *_: object) -> list[Method]:
        return self._methods

    def on_request(self, _: Typical) -> list[Method]:
        return [self._other()] if self._other else []


@lru_cache(maxsize=64)
def _methods(key: ByContent[MarkovChain], measures: tuple[Measure, ...]) -> _Listed | MarkovMethods:
    problem = Problem(key.model, measures)
    model = problem.model
    if problem.question == SPREADS:
        sparse = SparseChain(problem)
        return _Listed([x for length in LENGTHS if (x := Spreads(sparse, length)).applies])
    # Once any atom has the time in it, a life's spread is read as for a chain that ages.
    reads_as_ageing = RELATIVE_VARIANCE in problem.probes and not (model.durations or model.hazards)
    if problem.ages or reads_as_ageing:
        return _Listed([Piecewise(problem, in_steps=False)])
    if problem.model.timeline:
        return _in_phases(problem)
    if problem.model.durations:
        return _Listed(_with_general_durations(problem))
    return MarkovMethods(problem)


def _in_phases(problem: Problem) -> _Listed:
    """Without a time, the ends of the phases are general clocks like any others."""
    model, question = problem.model, problem.question
    if question == LONG_RUN:
        return _Listed(_with_general_durations(problem))
    is_small = problem.chain.graph.size <= _MOST_ENTRIES * len(model.phases)
    if question == LIFETIME and is_small and not model.hazards:
        return _Listed(_with_general_durations(problem), partial(Piecewise, problem, True))
    usual = Piecewise(problem, in_steps=False)
    return _Listed([usual], partial(Piecewise, problem, True) if usual.is_squared else None)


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
    # A law that a race cuts short has corners that no count of rings would part.
    is_cut = any(clock.law.beats and clock.law.is_bounded for clock in embedding.clocks)
    if not embedding.clocks or is_cut or embedding.size > MOST_COUNTED_ENTRIES:
        return [Inverting(problem, embedding, terms) for terms in (256, 65536)]
    return [
        Inverting(problem, embedding, 256),
        Counting(problem, embedding, 512),
        Inverting(problem, embedding, 4096),
        Counting(problem, embedding, 8192),
    ]
