"""Work out one property, from its innermost formulas outwards.

An inner formula is solved from each state in turn, as one batch. It gives a set of states at each
point, and the points that agree on their sets then share the outer chain. Derivatives are those
with the sets held fixed, which is right unless a comparison is on the point of flipping.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from jaxrel.engine.properties.inquiry import Inquiry, Orders, Where, alike
from jaxrel.errors import JaxrelError
from jaxrel.methods.derived import with_derivatives
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.expressions import Expression, names_in, written_out
from jaxrel.model.properties import queries
from jaxrel.model.properties.courses import Course, Found, States, Wanted
from jaxrel.model.properties.formulas import (
    Arithmetic,
    Column,
    Comparison,
    Deadlock,
    Filter,
    Formula,
    Logic,
    LongRun,
    Path,
    Query,
    Reward,
    input_name,
)
from jaxrel.model.properties.queries import Support

_TIE = 1e-9  # two numbers this close may be equal but for rounding
_SAME_SLOPE = 1e-6


class Check:
    """`wrt` are the study's parameters, of which this model may lack some."""

    def __init__(self, inquiry: Inquiry, wrt: Sequence[str]) -> None:
        self._inquiry, self._chain, self._wrt = inquiry, inquiry.chain, wrt
        self._is_unknown = np.zeros(inquiry.count, dtype=bool)
        self._flips = np.zeros((len(wrt), inquiry.count), dtype=bool)

    def result(self, formula: Formula, order: int) -> Orders:
        """At the model's start, with no axis for the states."""
        where = Where(np.arange(self._inquiry.count))
        found = zip(self._number(formula, where, order), where.zeros(order, len(self._wrt)))
        value, *derivatives = ((x + zero)[0] for x, zero in found)
        value[self._is_unknown] = np.nan
        lacks = self._flips | ~np.isfinite(value)
        gaps = (lacks, lacks | lacks[:, None])
        return [value, *(np.where(gap, np.nan, x) for gap, x in zip(gaps, derivatives))]

    def _number(self, formula: Formula, where: Where, order: int) -> Orders:
        if isinstance(formula, Query):
            return self._query(formula, where, order)
        if isinstance(formula, Arithmetic):
            return self._calculated(formula, where, order)
        if isinstance(formula, Filter):
            return self._filtered(formula, where.points, order)
        if isinstance(formula, Column) and formula.values.dtype != bool:
            value = formula.values[self._states(where)].astype(float)
            if where.states is None and np.ptp(value):
                raise JaxrelError(f"{formula.name} differs between the first states; use a filter")
            value = value[:1] if where.states is None else value
        else:
            value = self._holds(formula, where).astype(float)
        return [value, *(np.zeros((1, *[len(self._wrt)] * k, 1)) for k in range(1, 1 + order))]

    def _states(self, where: Where) -> Indices:
        return self._inquiry.support().starts[:, None] if where.states is None else where.states

    def _each(self, points: Indices, among: Mask) -> Where:
        return Where(points, States.of(among), np.flatnonzero(among)[:, None])

    def _everywhere(self, formula: Formula, points: Indices) -> Mask:
        found = self._holds(formula, self._each(points, np.ones(self._chain.size, dtype=bool)))
        return np.broadcast_to(found, (self._chain.size, found.shape[1]))

    def _holds(self, formula: Formula, where: Where) -> Mask:
        if where.states is None:  # it must hold in every state that may be the first
            starts = np.isin(np.arange(self._chain.size), self._inquiry.support().starts)
            return np.asarray(self._holds(formula, self._each(where.points, starts)).all(axis=0))[
                None
            ]
        match formula:
            case Column():
                return np.asarray(formula.values[where.states])
            case Deadlock():
                table = self._by_support(where.points, lambda x: x.deadlocks)
                return np.asarray(table[where.states, np.arange(table.shape[1])])
            case Logic("not", (operand,)):
                return ~self._holds(operand, where)
            case Logic(operator, operands):
                join = np.logical_and if operator == "and" else np.logical_or
                each = (self._holds(x, where) for x in operands)
                return reduce(join, each, np.full((1, 1), operator == "and"))
        assert isinstance(formula, Comparison)
        return self._compared(formula, where)

    def _compared(self, formula: Comparison, where: Where) -> Mask:
        [left], [right] = (self._number(x, where, 0) for x in (formula.left, formula.right))
        self._is_unknown[where.points] |= (np.isnan(left) | np.isnan(right)).any(axis=0)
        if self._wrt and (formula.names or formula.asks_the_chain):
            is_tie = (np.isclose(left, right, rtol=_TIE, atol=0) & np.isfinite(left)).any(axis=0)
            is_on_a_mean = formula.asks_the_chain
            if is_on_a_mean and Arithmetic(0.0) in (formula.left, formula.right):
                self._may_flip_by_zeros(where.points, is_tie)  # or else an exact 0 stays so
            else:
                rates = self._chain.atoms * is_on_a_mean
                self._may_flip(where.points, is_tie, [*formula.names, *rates])
        return np.asarray(left < right if formula.sign == "<" else left == right)

    def _may_flip(self, points: Indices, is_tie: Mask, moving: Iterable[Expression]) -> None:
        is_moving = np.isin(self._wrt, list(self._chain.parameters_in(moving)))
        self._flips[:, points] |= is_moving[:, None] & is_tie

    def _may_flip_by_zeros(self, points: Indices, is_tie: Mask | bool = True) -> None:
        for atom, is_positive in zip(self._chain.atoms, self._inquiry.positive_atoms[:, points]):
            if not is_positive.all():
                self._may_flip(points, ~is_positive & is_tie, [atom])

    def _by_support(self, points: Indices, states: Callable[[Support], Mask]) -> Mask:
        """(states, points) for a set that a rate of 0 may change."""
        inquiry = self._inquiry
        usual = states(inquiry.support())[:, None]
        found = usual
        for places, (atoms,) in alike(len(points), inquiry.positive_atoms[:, points]):
            if ((own := states(inquiry.support(atoms))[:, None]) != usual).any():
                found = np.repeat(usual, len(points), axis=1) if found is usual else found
                found[:, places] = own
                self._may_flip_by_zeros(points[places])
        return found

    def _calculated(self, formula: Arithmetic, where: Where, order: int) -> Orders:
        expression = written_out(formula.expression, self._chain.definitions)
        inputs = {
            input_name(k): self._number(x, where, order) for k, x in enumerate(formula.inputs)
        }
        params = self._inquiry.params(where.points)
        others = {name: params[name][None] for name in sorted(names_in(expression) & params.keys())}
        if order:
            found = with_derivatives(expression, inputs, others, self._wrt, order)
            return [x.reshape((1,) * (2 + k - x.ndim) + x.shape) for k, x in enumerate(found)]
        scope = self._chain.numpy_scope(others | {name: x[0] for name, x in inputs.items()})
        gaps = sum(np.where(np.isnan(x[0]), np.nan, 0.0) for x in inputs.values())
        return [np.array(scope(expression) + gaps, dtype=float, ndmin=2)]

    def _time(self, time: Expression, points: Indices) -> Reals:
        scope = self._chain.numpy_scope(self._inquiry.params(points))
        values = np.broadcast_to(scope(time), len(points))
        self._inquiry.refuse(points[~((values >= 0) & (values < np.inf))])
        return values

    def _query(self, query: Query, where: Where, order: int) -> Orders:
        """Points differ in their sets of states, in their rates of 0, and in opening at time 0."""
        points, opens_late = where.points, np.zeros((1, 1), dtype=bool)
        if isinstance(query, Path):
            sets, earliest = (
                [query.before or query.goal, query.goal],
                self._time(query.earliest, points),
            )
            opens_late = earliest[None] > 0
            self._may_flip(points, earliest == 0, [query.earliest])
            if query.latest is not None:
                self._inquiry.refuse(points[self._time(query.latest, points) < earliest])
        elif isinstance(query, Reward):
            sets = [query.goal]
            self._time(query.time or 0.0, points)
        else:
            assert isinstance(query, LongRun)
            sets = [query.states]
        tables = [self._inquiry.positive_atoms[:, points], opens_late]
        tables += (self._everywhere(x, points) for x in sets)
        found = where.zeros(order, len(self._wrt))
        for places, (atoms, [is_late], *masks) in alike(len(points), *tables):
            own = self._answer(query, where.at(places), order, masks, bool(is_late), atoms)
            for array, values in zip(found, own):
                array[..., places] = values
        return found

    def _answer(
        self, query: Query, where: Where, order: int, masks: list[Mask], is_late: bool, atoms: Mask
    ) -> Orders:
        inquiry = self._inquiry
        if isinstance(query, LongRun):
            return inquiry.read(*queries.of_the_long_run(query, *masks), where, order)

        def plan(support: Support) -> tuple[Course, Wanted]:
            if isinstance(query, Path):
                return queries.of_a_path(query, masks[0], masks[1], is_late, support)
            assert isinstance(query, Reward)
            return queries.of_a_reward(query, masks[0], support)

        # Paths that a rate of 0 has trapped reach no goal, so only other answers must know them.
        course, wanted = usual = plan(inquiry.support())
        if not (isinstance(query, Path) and query.before and not query.is_negated):
            course, wanted = plan(inquiry.support(atoms))
            self._may_flip_by_zeros(where.points, course != usual[0])
        found = inquiry.read(course, wanted, where, order)
        if isinstance(query, Reward) and query.kind == "until":
            goal = States.of(masks[0])
            missed = inquiry.read(course, Found(goal, goal, is_negated=True), where, order)[0]
            found = [np.where(missed > 0, np.inf, found[0] + 0 * missed), *found[1:]]
        return found

    def _filtered(self, formula: Filter, points: Indices, order: int) -> Orders:
        among = self._everywhere(formula.states, points)
        among = among & self._by_support(points, lambda x: x.reachable)
        found = Where(points).zeros(order, len(self._wrt))
        for places, (states,) in alike(len(points), among):
            count, is_fixed = (
                states.sum(),
                not (formula.states.names or formula.states.asks_the_chain),
            )
            if formula.operator != "sum" and (
                not count or (formula.operator == "state" and count > 1)
            ):
                if is_fixed and len(places) == len(points) and among.shape[1] == 1:
                    raise JaxrelError(f"the filter {formula.operator} finds {count} states")
                self._is_unknown[points[places]] = True
            elif count:
                for array, values in zip(
                    found, self._reduced(formula, points[places], states, order)
                ):
                    array[..., places] = values
        return found

    def _reduced(self, formula: Filter, points: Indices, states: Mask, order: int) -> Orders:
        operator, inner, count = formula.operator, formula.formula, int(states.sum())
        if operator in ("min", "max"):
            return self._extreme(inner, self._each(points, states), order, operator == "max")
        if operator == "first":  # PRISM orders the states by their variables
            keys = [x[states] for x in reversed(list(self._chain.counters.values()))]
            first = np.flatnonzero(states)[np.lexsort(keys)[0] if keys else 0]
            states, count = np.arange(len(states)) == first, 1
        scale = count if operator == "sum" else 1
        if isinstance(inner, Query):  # it is linear in the start, so one solution gives its mean
            return [scale * x for x in self._query(inner, Where(points, States.of(states)), order)]
        each = self._number(inner, self._each(points, states), order)
        return [x.sum(axis=0, keepdims=True) * (scale / len(x)) for x in each]

    def _extreme(self, formula: Formula, where: Where, order: int, is_greatest: bool) -> Orders:
        """States that tie for it must agree on a derivative, or there is a corner."""
        assert where.states is not None
        values = self._number(formula, where, 0)[0] + where.zeros(0, 0)[0]
        best = (values.max if is_greatest else values.min)(axis=0, keepdims=True)
        if not order:
            return [best]
        is_tied = np.isclose(values, best, rtol=_TIE * 1e-3, atol=0) | np.isnan(best)
        places, rows = np.nonzero(is_tied.T)
        tied = Where(where.points[places], where.among, where.states[rows].T)
        each = zip(self._number(formula, tied, order), tied.zeros(order, len(self._wrt)))
        orders, firsts = [x + zero for x, zero in each], np.searchsorted(places, np.unique(places))
        low, high = (x.reduceat(orders[1][0], firsts, axis=1) for x in (np.minimum, np.maximum))
        params = self._inquiry.params(where.points)
        sizes = np.array([np.abs(params.get(x, 1.0)) + 0 * where.points for x in self._wrt])
        allowed = _SAME_SLOPE * (abs(low) + abs(high)) + _TIE * abs(best) / np.where(
            sizes, sizes, 1
        )
        self._flips[:, where.points] |= ~(high - low <= allowed)
        return [best, *(x[..., firsts] for x in orders[1:])]
