"""A plant's equipment and the causes of its lost production, as tables of text."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.model.structures.equipment import Equipment
from jaxrel.model.units.names import HOURS_A_YEAR
from jaxrel.views.tables import Table
from jaxrel.views.wording import percent, rounded, three_digits

_FIRST_KEYS = ("description", "system", "train", "count", "needed", "capacity", "mttf", "mttr")
_QUANTITIES = ("capacity", "mttf", "mttr")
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
    """A tag is known in the plant, and a gate's name in the file alone."""
    if not (name in equipment.items and (description := equipment.items[name].description)):
        return name
    return description if name in equipment.gates else f"{name}, {description}"


def losses_by_item(equipment: Equipment, ranks: xr.Dataset) -> list[Loss]:
    """The largest first."""
    scale = ranks.attrs["unavailability"] * float(HOURS_A_YEAR)

    def by_block(name: str) -> dict[str, float]:
        shares = np.nan_to_num(ranks.get(name, 0 * ranks["criticality"]))
        return dict(zip(ranks["block"].values, (scale * shares).tolist()))

    hours, errors = by_block("criticality"), by_block("se_criticality")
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
        name = owner(loss.name) or f"outside any one {key}"
        totals[name] = totals.get(name, 0) + np.array(loss[1:])
    found = [Loss(name, *figures.tolist()) for name, figures in totals.items()]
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
    lost_text, whole_text = (three_digits(rounded(x, error)) for x in (lost, whole))
    caption = (
        f"The plant loses {lost_text} hours of full output a year"
        + f", {where}" * bool(where)
        + ". Each cause has the hours that would be won back without it"
        + f". Causes overlap, so they add up to {whole_text}" * (whole_text != lost_text)
        + f". The first {most} of {len(losses)}" * (len(losses) > most)
    )
    tables = [loss_table(caption, "cause", losses[:most], whole, lambda x: label_of(equipment, x))]
    for key in ("train", "system"):
        own = rolled_up(equipment, losses, key)
        tables.append(loss_table(f"By {key}", key, own, whole, lambda x: label_of(equipment, x)))
    return tables


def input_table(equipment: Equipment) -> Table:
    items = {name: item.inputs for name, item in equipment.items.items() if item.inputs}
    keys = [x for x in _FIRST_KEYS if any(x in own for own in items.values())]

    def cell(inputs: Mapping[str, str], key: str) -> str:
        text = inputs.get(key, "")
        return text.replace(" ", "\N{NO-BREAK SPACE}") if key in _QUANTITIES else text

    def others(inputs: dict[str, str]) -> str:
        return "; ".join(f"{key}: {value}" for key, value in inputs.items() if key not in keys)

    rows: list[Sequence[str]] = [
        (name, *(cell(own, key) for key in keys), others(dict(own))) for name, own in items.items()
    ]
    rows += [(name, *[""] * len(keys), text) for name, text in equipment.logistics.items()]
    return Table("", ("tag", *(_HEADINGS.get(x, x) for x in keys), "further inputs"), rows)
