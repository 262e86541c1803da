"""The methods for a chain whose durations are all exponential, in the order to try them.

The order follows from their costs, which follow from the chain's shape alone.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.methods.long_run.discounted import Discounted
from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.long_run.germs import OneSided
from jaxrel.methods.long_run.quadrature import Integrating
from jaxrel.methods.long_run.tabulated import Tabulated
from jaxrel.methods.long_run.unrolled import Unrolled
from jaxrel.methods.method import Method
from jaxrel.methods.over_time.adjoint import Adjoint
from jaxrel.methods.over_time.squaring import Squaring
from jaxrel.methods.over_time.transient import MOST_DENSE_STATES
from jaxrel.methods.over_time.uniformisation import (
    AtOwnPace,
    DownSideAlone,
    Uniformisation,
    UniformisationAlone,
    UniformisationByTime,
)
from jaxrel.methods.problem import Problem
from jaxrel.methods.sparse import long_run, over_time
from jaxrel.methods.sparse.any_times import SeriesAtAnyTimes
from jaxrel.methods.sparse.chain import SparseChain, Typical
from jaxrel.methods.sparse.long_run import Balancing, ThoroughBalancing
from jaxrel.methods.sparse.method import MOST_EXACT_STATES
from jaxrel.methods.sparse.over_time import (
    InOneLongSeries,
    InOneSeries,
    InOneSeriesReversed,
    InSteps,
)
from jaxrel.solvers.sparse.systems import Way

_MOST_TRACED_PRODUCTS = 60  # beyond this, tables are quicker to trace than arithmetic
# On fewer states, squaring is as quick as a series. XLA pays for each level of a sparse solution.
_FEWEST_FOR_SERIES_IN_LANES, _FEWEST_FOR_SERIES = 12, 100
_MOST_SQUARED_IN_AN_INTEGRAL = 400  # up to here, that is done before a series has compiled
_DENSE_SPEED = 20  # on XLA, a dense front does so many operations in the time of a sparse one
_BRIEF_OPERATIONS = 3e8  # so few take less time than XLA would take to compile an iteration


class MarkovMethods:
    """Each is made once, so that its compiled programs are kept."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._size = problem, problem.chain.graph.size
        self._conserves = problem.model.conserves_probability
        self._made: Callable[..., Method] = lru_cache(maxsize=64)(
            lambda kind, *arguments: kind(*arguments)
        )
        is_followed = problem.question.timed or problem.model.hazards
        if is_followed and not self._conserves and self._size > MOST_DENSE_STATES:
            raise JaxrelError(
                f"with stated outflows, measures over time take at most {MOST_DENSE_STATES} states"
            )

    @cached_property
    def _sparse(self) -> SparseChain:
        return SparseChain(self._problem)

    def _applying(self, *kinds: type[Method], more: tuple[Any, ...] = ()) -> list[Method]:
        return [x for kind in kinds if (x := self._made(kind, self._problem, *more)).applies]

    def _sparsely(self, ways: Sequence[Way], *kinds: type[Method]) -> list[Method]:
        made = (self._made(kind, self._sparse, way) for way in ways for kind in kinds)
        return [x for x in made if x.applies]

    def in_order(
        self, times: int, in_lanes: bool, is_traced: bool, typical: Typical
    ) -> list[Method]:
        """A caller that `is_traced` compiles them all, whether or not a point needs them."""
        if self._problem.question.timed:
            return self._over_time(times, in_lanes, typical)
        if self._problem.model.hazards:
            is_large = self._size > _MOST_SQUARED_IN_AN_INTEGRAL and self._conserves
            inner = SeriesAtAnyTimes if is_large else Squaring
            return self._applying(Integrating, more=(inner,))
        return self._long_run(in_lanes, is_traced, typical)

    def on_request(self, typical: Typical) -> list[Method]:
        """Those that can solve it, even where they are not the quickest."""
        if self._problem.question.timed:
            ways = self._sparse.ways(over_time.SOLUTIONS, typical) if self._conserves else []
            return self._applying(UniformisationByTime, Squaring) + self._sparsely(
                ways, InOneSeries, InSteps
            )
        if self._problem.model.hazards:
            return []
        ways = [self._sparse.sweeps, self._sparse.multilevel(typical)] if self._conserves else []
        return self._applying(Frontal, OneSided, Discounted) + self._sparsely(
            ways, ThoroughBalancing
        )

    def _long_run(self, in_lanes: bool, is_traced: bool, typical: Typical) -> list[Method]:
        frontal, germs = self._made(Frontal, self._problem), self._applying(OneSided)
        if self._size <= MOST_EXACT_STATES or not self._conserves:
            quick = self._applying(Unrolled)
            if in_lanes:
                written = self._applying(Unrolled, more=(_MOST_TRACED_PRODUCTS,))
                quick = written or self._applying(Tabulated) or quick
            return [*quick, frontal, *germs]

        first, *others = self._sparse.ways(long_run.SOLUTIONS, typical)
        sparse = self._sparsely([first], Balancing, ThoroughBalancing)
        if not frontal.applies:
            return sparse + self._sparsely(others, ThoroughBalancing)

        dense, operations = (
            [frontal, *(germs or self._applying(Discounted))],
            frontal.cost(0).operations,
        )
        most = max(_DENSE_SPEED * sparse[0].cost(0).operations, _BRIEF_OPERATIONS)
        if not in_lanes and operations < most:
            return dense if germs else dense + sparse
        cheaper = [
            x for x in others if _DENSE_SPEED * x.operations(long_run.SOLUTIONS) < operations
        ]
        return sparse + self._sparsely([] if is_traced else cheaper, ThoroughBalancing) + dense

    def _over_time(self, times: int, in_lanes: bool, typical: Typical) -> list[Method]:
        squaring = self._applying(Squaring)
        if not self._conserves:
            return squaring
        later = self._series(times, in_lanes, typical, squaring) + squaring
        if not squaring:
            later += self._applying(Uniformisation if in_lanes else UniformisationAlone)
        # Uniformisation takes the points that need so few steps that it is cheaper than the next.
        brief = self._applying(DownSideAlone, AtOwnPace, more=(later[0],)) if in_lanes else []
        adjoint = [] if in_lanes else self._applying(Adjoint)
        return adjoint + (brief or self._applying(Uniformisation, more=(later[0],))) + later

    def _series(
        self, times: int, in_lanes: bool, typical: Typical, squaring: list[Method]
    ) -> list[Method]:
        """One series for each span of times, and what follows where that fails."""

        def is_quicker(method: Method) -> bool:
            return all(method.cost(times).operations < x.cost(times).operations for x in squaring)

        if self._size < (_FEWEST_FOR_SERIES_IN_LANES if in_lanes else _FEWEST_FOR_SERIES):
            return []
        first, *others = self._sparse.ways(over_time.SOLUTIONS, typical)
        *series, steps = self._sparsely(
            [first], InOneSeriesReversed, InOneSeries, InOneLongSeries, InSteps
        )
        series = list(filter(is_quicker, series))
        if self._size <= MOST_EXACT_STATES or not series:
            return series
        later = [steps] if is_quicker(steps) else []
        if not squaring:
            later += self._sparsely(others, InOneSeries, InSteps)
        next_best = [*later, *squaring][0]
        return series + self._applying(Uniformisation, more=(next_best,)) + later
