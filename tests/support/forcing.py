"""Make a small chain take the methods for large ones."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from jaxrel.methods import chain_selection
from jaxrel.methods.large_chains import LargeChain
from jaxrel.methods.long_run.discounted import Discounted
from jaxrel.solvers.sparse import multilevel, transient, visits
from jaxrel.solvers.sparse.costs import Costs

WAYS = ("direct", "sweeps", "multilevel", "discounted")


def _only_host(self, caller):
    return [self._host]


def _discounted_in_the_long_run(self, caller):
    problem = self._host.problem
    return [self._host if any(problem.question) else Discounted(problem)]


def _no_patience(self):
    return 0 if isinstance(self._factors, visits.Sweeps) else 6


@contextmanager
def forced(way):
    chosen = _discounted_in_the_long_run if way == "discounted" else _only_host
    patches = [
        patch.object(chain_selection, "MOST_DENSE_STATES", 0),
        patch.object(LargeChain, "methods", chosen),
        patch.object(transient, "MOST_CHEAP_STEPS", 1),
        patch.object(transient, "_EXPLICIT_PER_IMPLICIT", 0),
        patch.object(Costs, "allows_direct", way in ("direct", "discounted")),
        patch.object(Costs, "prefers_direct", way in ("direct", "discounted")),
    ]
    if way == "multilevel":
        patches.append(patch.object(multilevel, "_MOST_DIRECT_STATES", 2))
        patches.append(patch.object(visits.Visits, "_patience", property(_no_patience)))
    with ExitStack() as stack:
        for each in patches:
            stack.enter_context(each)
        stack.callback(chain_selection._methods.cache_clear)
        chain_selection._methods.cache_clear()
        yield
