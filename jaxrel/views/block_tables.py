"""A structure's blocks, their importance and their cut sets, as tables of text."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jaxrel.model.chain import Indices
from jaxrel.model.units.names import MINUTES_A_YEAR
from jaxrel.views.tables import Table
from jaxrel.views.wording import figure, percent, rounded, three_digits, with_error

if TYPE_CHECKING:
    from jaxrel.analysis.importance.cut_sets import CutSets

_HEADINGS = {
    "probability": "down",
    "criticality": "criticality",
    "fussell_vesely": "Fussell-Vesely",
    "cut_set_share": "by cut sets",
    "birnbaum": "Birnbaum",
    "raw": "RAW",
    "rrw": "RRW",
}


def when_text(time: float | None) -> str:
    return "in the long run" if time is None else f"at time {time:g}"


def _leaders(ranks: xr.Dataset, most: int) -> Indices:
    return np.argsort(-np.nan_to_num(np.abs(ranks["criticality"].values)), kind="stable")[:most]


def causes_table(ranks: xr.Dataset, most: int, where: str = "") -> Table:
    whole, time = ranks.attrs["unavailability"], ranks.attrs.get("time")
    is_downtime = time is None and not ranks.attrs["is_on_demand"]
    error = ranks.attrs.get("se_unavailability")
    when = when_text(time) if error is None or time is None else f"on average until time {time:g}"
    caption = f"The unavailability is {with_error(whole, error)} {when}" + f", {where}" * bool(
        where
    )
    caption += ". A block's share is the part of that in which it is down, so shares may overlap"
    caption += f". The first {most} of {ranks.sizes['block']:,}" * (most < ranks.sizes["block"])

    def cells(block: xr.Dataset) -> Iterator[str]:
        yield str(block["block"].item())
        for name in ("fussell_vesely", "criticality"):
            value, noise = block[name].item(), float(block.get(f"se_{name}", 0.0))
            yield f"{with_error(100 * value, 100 * noise)}%" if noise else percent(value)
        saved = whole * MINUTES_A_YEAR**is_downtime
        yield three_digits(rounded(value * saved, noise * saved))

    rows: list[Sequence[str]] = [list(cells(ranks.isel(block=k))) for k in _leaders(ranks, most)]
    share = f"share of the {'downtime' if is_downtime else 'unavailability'}"
    saved = "minutes a year saved" if is_downtime else "unavailability saved"
    return Table(caption, ("block", share, "gain if perfect", saved), rows)


def importance_table(ranks: xr.Dataset, most: int) -> Table:
    caption, order = "Importance measures", _leaders(ranks, most)
    rows: list[Sequence[str]] = [
        [str(ranks["block"].values[k]), *(figure(ranks[x].values[k], 4) for x in _HEADINGS)]
        for k in order
    ]
    return Table(caption, ["block", *_HEADINGS.values()], rows)


def cut_set_table(cuts: "CutSets", time: float | None) -> Table:
    caption = f"{cuts.count:,} minimal cut set{'s' * (cuts.count != 1)}"
    caption += f"; the likeliest {when_text(time)}" * bool(cuts.sets)
    rows: list[Sequence[str]] = [
        (figure(chance, 4), ", ".join(names) or "(none: it is down with every block up)")
        for chance, names in zip(cuts.probabilities, cuts.sets)
    ]
    return Table(caption, ("probability", "blocks that are down"), rows)
