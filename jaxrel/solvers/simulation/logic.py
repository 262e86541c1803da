"""Which gates have failed. A change climbs only as far as it changes anything."""

import jax.numpy as jnp

from jaxrel.solvers.simulation.procedure import Scalar, span, when
from jaxrel.solvers.simulation.state import Worklist, array, cell, fill, value_of
from jaxrel.solvers.simulation.tables import Count, Node, Parent, rows_of


class Logic:
    failed_inputs, has_failed = array(int, "nodes"), array(bool, "nodes")
    has_news = cell(bool)  # a node that is watched has changed


_is_listed, _listed = array(bool, "nodes"), Worklist("nodes")


def start() -> None:
    for memory in (Logic.failed_inputs, Logic.has_failed, _is_listed):
        fill(memory, 0)
    review_all()


def review_all() -> None:
    for node in span(0, Count.nodes.value):
        set_failed_inputs(node, Logic.failed_inputs[node])


def set_failed_inputs(node: Scalar, count: Scalar) -> None:
    Logic.failed_inputs[node] = count
    with when(~_is_listed[node]):
        _is_listed[node] = True
        _listed.add(node)


def propagate() -> None:
    for node in _listed.emptied():
        _is_listed[node], count = False, Logic.failed_inputs[node]
        has_failed = (value_of(Node.fewest[node]) <= count) & (count <= Node.most[node])
        with when(has_failed != Logic.has_failed[node]):
            Logic.has_failed[node] = has_failed
            Logic.has_news.value |= Node.is_watched[node] != 0
            for link in rows_of(Node.first_parent, node):
                parent = Parent.node[link]
                set_failed_inputs(
                    parent, Logic.failed_inputs[parent] + jnp.where(has_failed, 1, -1)
                )
