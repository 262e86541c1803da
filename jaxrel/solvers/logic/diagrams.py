"""Binary decision diagrams, built by OxiDD and kept as tables.

A diagram's size depends on the order of its variables, by factors of hundreds, and no one rule
suits every tree. So several depth-first orders compete, under a budget of nodes that grows.

The diagrams are those of Bryant (1986).
"""

import math
import operator
import random
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_NODES
from jaxrel.solvers.logic.gates import Condition, Gate, bottom_up, inputs_of
from jaxrel.solvers.logic.managers import new_manager

Numbers = NDArray[np.int64]
Inputs = Callable[[Condition], Sequence[Condition]]

FALSE, TRUE = 0, 1
_SHUFFLES = 10  # random orders that compete in the first round
# The budget of each round, and how many orders take part: those that got furthest before.
_ROUNDS = ((MOST_NODES // 64, 5 + _SHUFFLES), (MOST_NODES // 8, 5), (MOST_NODES, 2))
_MOST_COLLECTIONS = 3  # of garbage, in one attempt; this bounds its time
# One operation cannot be interrupted, and takes exponential time once the pairs of nodes that it
# visits overflow the cache. So before the last round, a gate may have only so many pairs for each
# result in the small cache, and then in the large one. Both figures are from the Aralia trees.
_PAIRS_PER_RESULT, _MOST_RESULTS = (1 << 8, 1 << 12), 1 << 21
_SMALL_ENOUGH = 500  # no other order is tried


class Diagram(NamedTuple):
    """Node k asks the variable at level[k], and goes to high[k] if that holds. The two ends have
    a level below all others, and lead to themselves."""

    level: Numbers
    high: Numbers
    low: Numbers
    root: int

    def layers(self) -> Iterator[tuple[int, Numbers]]:
        """Each level's nodes, from the bottom up."""
        order = np.argsort(-self.level, kind="stable")[2:]
        for nodes in np.split(order, np.flatnonzero(np.diff(self.level[order])) + 1):
            if len(nodes):
                yield int(self.level[nodes[0]]), nodes


class _Attempt(NamedTuple):
    order: list[Condition]
    gates_done: int
    function: Any = None
    nodes: float = math.inf
    lacks_cache: bool = False


def diagram_of(
    top: Condition, variables: Collection[Condition], rounds: int = len(_ROUNDS)
) -> tuple[list[Condition], Diagram]:
    """The variables by level, and the diagram. A gate among the `variables` is not opened.

    With fewer `rounds`, it gives up at a smaller budget."""

    def inputs(node: Condition) -> Sequence[Condition]:
        return () if node in variables else inputs_of(node)

    if isinstance(top, bool):
        return [], _chain(0, "or")._replace(root=int(top))
    if not isinstance(top, Gate):
        return [top], _chain(1, "or")
    if top.junction and not any(map(inputs, top.inputs)):
        return list(top.inputs), _chain(len(top.inputs), top.junction)

    orders = _orders(top, inputs)
    for budget, candidates in _ROUNDS[:rounds]:
        attempts = _round(top, inputs, orders[:candidates], budget)
        if attempts[0].function is not None:
            return attempts[0].order, table_of(attempts[0].function)
        orders = [attempt.order for attempt in attempts]
    raise JaxrelError(
        f"the decision diagram of {len(orders[0]):,} entangled events needs more than "
        f"{budget:,} nodes. Take a lower gate as the top, or share fewer events between "
        "the branches."
    )


def _chain(count: int, junction: str) -> Diagram:
    onward = np.r_[FALSE, TRUE, FALSE if junction == "or" else TRUE, 2 : count + 1][: count + 2]
    decided = np.r_[FALSE, TRUE, np.full(count, TRUE if junction == "or" else FALSE)]
    high, low = (decided, onward) if junction == "or" else (onward, decided)
    return Diagram(np.r_[count, count, count - 1 : -1 : -1], high, low, count + 1)


def _orders(top: Condition, inputs: Inputs) -> list[list[Condition]]:
    nodes = list(bottom_up(top, inputs))
    uses = Counter(x for node in nodes for x in inputs(node))
    leaves: dict[Condition, int] = {}
    for node in nodes:
        leaves[node] = sum(leaves[x] for x in inputs(node)) or 1
    rules: list[Inputs] = [
        inputs,
        lambda node: inputs(node)[::-1],
        lambda node: sorted(inputs(node), key=lambda x: leaves[x]),
        lambda node: sorted(inputs(node), key=lambda x: -leaves[x]),
        lambda node: sorted(inputs(node), key=lambda x: (-uses[x], leaves[x])),
    ]
    draw = random.Random(0).random  # the one sequence that Python keeps between versions
    rules += [lambda node: sorted(inputs(node), key=lambda _: draw())] * _SHUFFLES
    orders = (tuple(x for x in bottom_up(top, rule) if not inputs(x)) for rule in rules)
    return [list(order) for order in dict.fromkeys(orders)]


def _round(
    top: Condition, inputs: Inputs, orders: list[list[Condition]], budget: int
) -> list[_Attempt]:
    """The best first. A large cache is slow to make, so an order gets one only if it needs it."""
    is_last = budget == MOST_NODES
    caches = [_MOST_RESULTS] if is_last else [budget // 4, min(16 * budget, _MOST_RESULTS)]
    attempts: list[_Attempt] = []
    for order in orders:
        for results, pairs in zip(caches, [math.inf] if is_last else _PAIRS_PER_RESULT):
            attempt = _built(top, inputs, order, budget, results, pairs * results)
            if not attempt.lacks_cache:
                break
        attempts = sorted([*attempts, attempt], key=lambda x: (x.nodes, -x.gates_done))
        attempts[1:] = (x._replace(function=None) for x in attempts[1:])  # to free their managers
        if attempt.nodes < (math.inf if is_last else _SMALL_ENOUGH):
            break
    return attempts


def _built(
    top: Condition,
    inputs: Inputs,
    order: list[Condition],
    budget: int,
    results: int,
    most_pairs: float,
) -> _Attempt:
    """Garbage is collected here, and not when OxiDD's own thread sees fit, so that every machine
    chooses the same order."""
    from oxidd.util import DDMemoryError

    manager = new_manager(2 * budget, results)
    manager.add_vars(len(order))
    made: dict[Condition, Any] = {x: manager.var(k) for k, x in enumerate(order)}
    gates = [x for x in bottom_up(top, inputs) if isinstance(x, Gate) and inputs(x)]
    uses = Counter(x for gate in gates for x in gate.inputs)
    collections = []

    def checked(function: Any) -> Any:
        if manager.num_inner_nodes() > budget:
            collections.append(manager.gc())
            if len(collections) > _MOST_COLLECTIONS or manager.num_inner_nodes() > 0.75 * budget:
                raise DDMemoryError
        return function

    for done, gate in enumerate(gates):
        functions = [made[x] for x in gate.inputs]
        if manager.num_inner_nodes() ** 2 > most_pairs and _pairs_of(functions) > most_pairs:
            return _Attempt(order, done, lacks_cache=True)
        try:
            made[gate] = _applied(gate, functions, checked)
        except DDMemoryError:
            return _Attempt(order, done)
        for x in gate.inputs:
            uses[x] -= 1
            if not uses[x]:
                del made[x]
    return _Attempt(order, len(gates), made[top], made[top].node_count())


def _pairs_of(functions: list[Any]) -> int:
    """Joining two diagrams visits at most every pair of their nodes."""
    return math.prod(sorted(function.node_count() for function in functions)[-2:])


def _applied(gate: Gate, functions: list[Any], checked: Callable[[Any], Any]) -> Any:
    if gate.kind != "at least":
        return checked(~functions[0] if gate.kind == "not" else functions[0] ^ functions[1])
    # From the bottom up, each step adds little.
    functions.sort(key=lambda function: -(function.node_level() or 0))
    if gate.junction:
        join = operator.or_ if gate.junction == "or" else operator.and_
        return reduce(lambda a, b: checked(join(a, b)), functions)
    manager = functions[0].manager
    reached = [manager.true(), *[manager.false()] * gate.count]  # at least so many, of those seen
    for seen, function in enumerate(functions, 1):
        fewest = max(gate.count - (len(functions) - seen), 1)
        for k in range(min(seen, gate.count), fewest - 1, -1):
            reached[k] = function.ite(reached[k - 1], reached[k])
        checked(reached)
    return reached[-1]


def table_of(function: Any) -> Diagram:
    """Of an ordinary or a zero-suppressed diagram, through DDDMP text."""
    manager = function.manager
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "diagram"
        manager.export_dddmp(path, [function], ascii=True)
        head, _, body = path.read_text().removesuffix(".end\n").partition(".nodes\n")
    header = {key: rest for key, *rest in map(str.split, head.splitlines())}
    # An end's row has a letter for its variable: False or Empty, True or Base.
    body = body.translate({ord(x): end for x, end in zip("FETB", ("-2", "-2", "-1", "-1"))})
    _, variable, high, low = np.fromstring(body, np.int64, sep=" ").reshape(-1, 4).T
    is_inner = variable >= 0
    number = np.r_[-1, np.where(is_inner, np.cumsum(is_inner) + 1, variable + 2)]
    levels, bottom = np.array(header[".ids"], dtype=np.int64), manager.num_vars()
    return Diagram(
        np.r_[bottom, bottom, levels[variable[is_inner]]],
        np.r_[FALSE, TRUE, number[high[is_inner]]],
        np.r_[FALSE, TRUE, number[low[is_inner]]],
        int(number[int(header[".rootids"][0])]),
    )
