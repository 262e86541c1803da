"""What each history reports: rows of the quantities that one question reads."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxrel.measures.readings import EARNED_IN_STATES, Quantity
from jaxrel.methods.simulation.rows import Pay, Tables
from jaxrel.methods.simulation.system import System
from jaxrel.model.chain import Indices, Reals
from jaxrel.solvers.simulation.tables import (
    AT_A_LOOK,
    BY_A_PROBE,
    ELAPSED,
    ELAPSED_MOMENT,
    ONE,
    OVER_TIME,
    ROOT,
    Count,
    Total,
)

LIVED, LIVED_MOMENT = Quantity("lived"), Quantity("lived moment")  # until the failure
_OWN_PAYS = {LIVED: [Pay(ELAPSED, 1.0)], LIVED_MOMENT: [Pay(ELAPSED_MOMENT, 1.0)]}


class Figure(NamedTuple):
    """A quantity's level at each look, or what its total has gained since the last one.

    With a `form`, it is the square of the whole total, or whether that has passed each level."""

    quantity: Quantity
    is_total: bool
    form: Literal["", "square", "exceedance"] = ""


class Outputs:
    """An amount that depends on a parameter pays its slope into a further output."""

    def __init__(
        self, system: System, figures: Iterable[Figure], levels: Sequence[float] = ()
    ) -> None:
        self._levels = np.array(levels)
        self.rows: dict[Figure, Indices] = {}  # the outputs of each
        self.amounts: dict[Figure, list[int]] = {}  # the slots of what it pays by chance
        self.direct: dict[tuple[int, int], int] = {}  # by output and parameter
        self.count = 1
        payments: list[tuple[int, int, int, int]] = []
        for figure in dict.fromkeys(figures):
            if figure.form:
                first, is_square = self.count, figure.form == "square"
                self.count += 1 if is_square else len(levels)
                self.rows[figure] = np.arange(first, self.count)
                self.amounts[figure] = [] if is_square else [ONE]
                continue
            pays = _OWN_PAYS.get(figure.quantity) or system.rows.pays[figure.quantity]
            first, self.count = self.count, self.count + 1 + max((x.row for x in pays), default=0)
            self.rows[figure], self.amounts[figure] = np.arange(first, self.count), []
            for pay in pays:
                is_event = pay.counter in system.rows.event_counters
                if not (is_event and figure.quantity.kind == EARNED_IN_STATES):
                    kind = OVER_TIME if figure.is_total else BY_A_PROBE if is_event else AT_A_LOOK
                    slot = system.amounts.get(pay, ONE)
                    payments.append((kind, first + pay.row, pay.counter, slot))
                    self.amounts[figure] += [slot] * (pay.counter > ELAPSED_MOMENT)
        for kind, output, counter, slot in list(payments):
            for pair in (k for k, x in enumerate(system.pairs) if x[0] == slot):
                if (key := (output, system.pairs[pair][1])) not in self.direct:
                    self.direct[key], self.count = self.count, self.count + 1
                payments.append((kind, self.direct[key], counter, len(system.slots) + pair))
        kinds, *columns = np.array(sorted(payments), dtype=int).reshape(-1, 4).T
        self.needs_probes = BY_A_PROBE in kinds
        self.tables: Tables = dict(zip((Total.output, Total.counter, Total.slot), columns))
        self.tables[Total.first] = np.searchsorted(kinds, np.arange(BY_A_PROBE + 2))
        self.tables[Count.outputs] = np.array([self.count])

    def complete(self, results: Reals) -> None:
        """Fill in the figures that have a form. `results` are (history, look, output, 1 +
        parameters), of histories that were not split."""
        for figure, rows in (x for x in self.rows.items() if x[0].form):
            [own] = self.rows[Figure(figure.quantity, True)]
            total = np.cumsum(results[:, :, own, :1], axis=1)
            values = total**2 if figure.form == "square" else total > self._levels
            results[:, :, rows] = values[..., None] * results[:, :, ROOT, None]
            for (output, parameter), paid in self.direct.items():
                if output == own and results.shape[-1] > 1:
                    slope = np.cumsum(results[:, :, paid, :1], axis=1)
                    results[:, :, rows, 1 + parameter] += 2 * total * slope
