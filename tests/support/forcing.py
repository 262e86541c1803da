"""Make a small chain take the methods for large ones."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from jaxrel.backends.native import vectors
from jaxrel.methods import chain_selection
from jaxrel.methods.long_run.discounted import Discounted
from jaxrel.methods.markov_methods import MarkovMethods
from jaxrel.methods.sparse import method
from jaxrel.methods.sparse.long_run import Balancing, ThoroughBalancing
from jaxrel.methods.sparse.over_time import InOneSeries, InOneSeriesReversed, InSteps
from jaxrel.solvers.sparse import multilevel

WAYS = ("direct", "sweeps", "multilevel", "discounted")


@contextmanager
def forced(way):
    def in_order(self, times, in_lanes, is_traced, typical):
        problem, sparse = self._problem, self._sparse
        if way == "discounted" and not any(problem.question):
            return self._applying(Discounted)
        solver = {"sweeps": sparse.sweeps, "multilevel": sparse.multilevel(typical)}.get(
            way, sparse.elimination
        )
        over_time = (InOneSeriesReversed, InOneSeries, InSteps)
        kinds = over_time if problem.question.timed else (Balancing, ThoroughBalancing)
        return self._sparsely([solver], *kinds)

    patches = [
        patch.object(MarkovMethods, "in_order", in_order),
        patch.object(method, "MOST_EXACT_STATES", 0),
        patch.object(multilevel, "_MOST_DIRECT_STATES", 2),
        patch.object(vectors, "_SHORTEST", 3),  # other axes then often have the states' length
    ]
    with ExitStack() as stack:
        for each in patches:
            stack.enter_context(each)
        stack.callback(chain_selection._methods.cache_clear)
        chain_selection._methods.cache_clear()
        yield
