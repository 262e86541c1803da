"""A plant's equipment and the causes of its lost production, as tables of text."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.model.structures.equipment import Equipment
from jaxrel.model.units.names import HOURS_A_YEAR
from jaxrel.views.tables import Table
from jaxrel.views.wording import percent, rounded, three_digits

_FIRST_KEYS = ("description", "system", "train", "count", "needed", "capacity", "mttf", "mttr")
_HEADINGS = {"mttf": "MTBF", "mttr": "MTTR"}


class Loss(NamedTuple):
    """In hours of full output a year, which would be won back without this cause."""

    name: str
    unplanned: float
    planned: float
    error: float = 0.0  # of a simulation

    @property
    def hours(self) -> float:
        return self.unplanned + self.planned


def label_of(equipment: Equipment, name: str) -> str:
    item = equipment.items.get(name)
    return f"{name}, {item.description}" if item and item.description else name


def losses_by_item(equipment: Equipment, ranks: xr.Dataset) -> list[Loss]:
    """The largest first."""
    scale = ranks.attrs["unavailability"] * float(HOURS_A_YEAR)
    hours, errors = (
        dict(
            zip(
                ranks["block"].values, scale * np.nan_to_num(ranks.get(x, 0 * ranks["criticality"]))
            )
        )
        for x in ("criticality", "se_criticality")
    )
    found = [
        Loss(
            name,
            sum(hours[x] for x in item.failures),
            sum(hours[x] for x in item.outages),
            sum(errors[x] for x in (*item.failures, *item.outages)),
        )
        for name, item in equipment.items.items()
    ]
    return sorted((x for x in found if x.hours > 0), key=lambda x: -x.hours)


def rolled_up(equipment: Equipment, losses: Sequence[Loss], key: str) -> list[Loss]:
    """By "train" or by "system". A gate's own maintenance counts with its members."""
    stated = {name: item.inputs.get(key, "") for name, item in equipment.items.items()}

    def owner(name: str) -> str:
        inside = {owner(x) for x in equipment.members_of(name)}
        return stated[name] or (inside.pop() if len(inside) == 1 else "")

    totals: dict[str, np.ndarray] = {}
    for loss in losses:
        name = owner(loss.name) or f"(in no one {key})"
        totals[name] = totals.get(name, 0) + np.array(loss[1:])
    found = [Loss(name, *figures) for name, figures in totals.items()]
    return sorted(found, key=lambda x: -x.hours) if any(stated.values()) else []


def loss_table(
    caption: str, heading: str, losses: Sequence[Loss], whole: float, label: Callable[[str], str]
) -> Table:
    """`whole` is the sum over all causes."""
    rows: list[Sequence[str]] = [
        (
            label(x.name),
            *(
                three_digits(rounded(hours, x.error)) if hours else ""
                for hours in (x.unplanned, x.planned)
            ),
            f"{rounded(x.error, x.error):g}" * bool(x.error),
            percent(x.hours / whole),
        )
        for x in losses
    ]
    return Table(
        caption, (heading, "unplanned [h a year]", "planned [h a year]", "+/-", "share"), rows
    )


def loss_tables(equipment: Equipment, ranks: xr.Dataset, most: int, where: str) -> list[Table]:
    losses = losses_by_item(equipment, ranks)
    whole, lost = sum(x.hours for x in losses), ranks.attrs["unavailability"] * float(HOURS_A_YEAR)
    error = ranks.attrs.get("se_unavailability", 0.0) * float(HOURS_A_YEAR)
    caption = f"The plant loses {three_digits(rounded(lost, error))} hours of full output a year"
    caption += (
        f", {where}" * bool(where)
        + ". Each cause has the hours that would be won back without it. "
    )
    caption += f"An hour with two causes counts for both, so they add up to {three_digits(rounded(whole, error))}"
    caption += f". The first {most} of {len(losses)}" * (len(losses) > most)
    tables = [loss_table(caption, "cause", losses[:most], whole, lambda x: label_of(equipment, x))]
    for key in ("train", "system"):
        own = rolled_up(equipment, losses, key)
        tables.append(loss_table(f"By {key}", key, own, whole, lambda x: label_of(equipment, x)))
    return tables


def input_table(equipment: Equipment) -> Table:
    items = {name: item.inputs for name, item in equipment.items.items() if item.inputs}
    keys = [x for x in _FIRST_KEYS if any(x in own for own in items.values())]

    def others(inputs: dict[str, str]) -> str:
        return "; ".join(f"{key}: {value}" for key, value in inputs.items() if key not in keys)

    rows: list[Sequence[str]] = [
        (name, *(own.get(key, "") for key in keys), others(dict(own)))
        for name, own in items.items()
    ]
    rows += [(name, *[""] * len(keys), text) for name, text in equipment.logistics.items()]
    return Table("", ("tag", *(_HEADINGS.get(x, x) for x in keys), "further inputs"), rows)
