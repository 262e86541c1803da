"""The sparse primitives on both back ends, against dense matrices and fractions."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.backends.once import Mapped
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.primitives.fill import fill_of
from jaxrel.solvers.primitives.terms import Terms, contract, net
from jaxrel.solvers.sparse.factors import Elimination
from jaxrel.solvers.sparse.systems import Leaky, Links

SIZE, KINDS = 40, 5


@pytest.fixture(params=["native", "xla"])
def run(request, x64):
    """A function of a batch of one number, at the number 1."""

    def natively(function):
        mapped = Mapped(lambda x: (function(x), jnp.zeros(1)))
        assert mapped._program.has_vectors
        return mapped(np.ones(1))[0][..., 0, 0]

    return (
        natively
        if request.param == "native"
        else lambda f: np.asarray(jax.jit(f)(np.ones(1)))[..., 0]
    )


def drawn(seed):
    """Links with a hub and parallel edges, their rates, and the matrix of those."""
    rng = np.random.default_rng(seed)
    source, target = rng.integers(SIZE, size=(2, 150))
    target[:30] = 7
    source, target = source[source != target], target[source != target]
    links = Links(Graph(SIZE, source, target), rng.integers(KINDS, size=len(source)), KINDS)
    rates, matrix = rng.uniform(0.1, 2, KINDS), np.zeros((SIZE, SIZE))
    np.add.at(matrix, (source, target), rates[links.kind])
    return links, rates[:, None], matrix


@pytest.mark.parametrize("seed", range(5))
def test_the_fill_is_that_of_a_dense_elimination(seed):
    links, _, matrix = drawn(seed)
    fill = fill_of(links.graph, 1e9)
    pattern = matrix[np.ix_(fill.order, fill.order)] > 0
    for k in range(SIZE):
        pattern[k + 1 :, k + 1 :] |= np.outer(pattern[k + 1 :, k], pattern[k, k + 1 :])
    np.fill_diagonal(pattern, False)
    assert np.array_equal([fill.rows, fill.columns], np.nonzero(pattern))
    assert fill_of(links.graph, len(fill.rows) - 1) is None


def test_factors_and_sweeps_solve_in_both_directions(run):
    links, rates, matrix = drawn(0)
    given, leaks = np.random.default_rng(1).uniform(0.5, 1, (2, SIZE, 1))

    def solutions(x):
        system = Leaky.of(links, rates * x, jnp.asarray(leaks))
        factors = Elimination(links, SIZE).solver(system, given)
        swept = [system.swept(0.0, given, transposed, repeats=400) for transposed in (False, True)]
        return jnp.stack([factors.solve(given), factors.solve(given, True), *swept])

    dense = np.diag(matrix.sum(axis=1) + leaks[:, 0]) - matrix
    exact = [np.linalg.solve(x, given[:, 0]) for x in (dense.T, dense)]
    np.testing.assert_allclose(run(solutions), exact * 2, rtol=1e-13)


def test_a_net_flow_keeps_what_rounding_would_lose(run):
    rng, count = np.random.default_rng(0), 3000
    row, (a, b) = rng.integers(SIZE, size=count), rng.uniform(1, 2, (2, count))
    near = np.nextafter(b, 3)
    gains, losses = (
        Terms.of((row, SIZE), (np.arange(count), count), (first + np.arange(count), 2 * count))
        for first in (count, 0)
    )
    found = run(lambda x: net(gains, losses, a[:, None] * x, np.r_[b, near][:, None] * x))
    exact = [sum(Fraction(x) for x in (a * (near - b))[row == k]) for k in range(SIZE)]
    np.testing.assert_allclose(found, np.array(exact, float), rtol=1e-5)


def test_a_contraction_passes_derivatives_back(x64):
    links, rates, matrix = drawn(2)
    vectors = np.random.default_rng(3).uniform(size=(SIZE, 3))
    by_rate, by_vector = jax.grad(lambda *x: contract(links.incoming, *x).sum(), (0, 1))(
        rates, vectors
    )
    np.testing.assert_allclose(by_vector, matrix.sum(axis=1)[:, None] + 0 * vectors, rtol=1e-14)
    flows = vectors.sum(axis=1)[links.graph.source]
    np.testing.assert_allclose(by_rate[:, 0], np.bincount(links.kind, flows), rtol=1e-14)
