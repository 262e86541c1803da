"""Spare parts. Each failure orders one, and jobs get theirs in the order of their failures."""

from jaxrel.solvers.simulation import clocks, crews
from jaxrel.solvers.simulation.procedure import Local, Scalar, as_long_as, when
from jaxrel.solvers.simulation.state import array, fill
from jaxrel.solvers.simulation.tables import NONE, Clock, Features, Group, Store, Unit


class Stores:
    orders, is_open = array(int, "stores"), array(bool, "clocks")


def start() -> None:
    fill(Stores.orders, 0)
    fill(Stores.is_open, False)


def order_for(unit: Scalar) -> Scalar:
    """Tells whether the unit's repair has all that it needs."""
    is_ready = Local(True)
    with when((store := Group.store[Unit.group[unit]]) != NONE):
        clock = Local(Store.first_clock[store])
        for _ in as_long_as(lambda: Stores.is_open[clock.value]):
            clock.value += 1
        Stores.is_open[clock.value] = True
        clocks.run(clock.value, 1.0)
        Stores.orders[store] += 1
        with when(Stores.orders[store] > Store.stock[store]):
            is_ready.value = False
            crews.wait_in(Store.line[store], unit)
    return is_ready.value


def deliver(features: Features, clock: Scalar) -> None:
    store = Clock.owner[clock]
    Stores.is_open[clock] = False
    clocks.run(clock, 0.0)
    Stores.orders[store] -= 1
    with when(Stores.orders[store] >= Store.stock[store]):
        unit = crews.next_in(Store.line[store])
        crews.join(crew := Group.crew[Unit.group[unit]], unit)
        crews.assign(features, crew)
