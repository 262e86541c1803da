"""A structure's blocks, their importance and their cut sets, as tables of text."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxrel.analysis.cut_sets import CutSets
from jaxrel.views.tables import Table, figure

_HEADINGS = {
    "probability": "down",
    "criticality": "criticality",
    "fussell_vesely": "Fussell-Vesely",
    "birnbaum": "Birnbaum",
    "raw": "RAW",
    "rrw": "RRW",
}


def when_text(time: float | None) -> str:
    return "in the long run" if time is None else f"at time {time:g}"


def importance_table(ranks: xr.Dataset, most: int) -> Table:
    order = np.argsort(-np.nan_to_num(np.abs(ranks["criticality"].values)), kind="stable")[:most]
    caption = (
        f"The unavailability is {figure(ranks.attrs['unavailability'])} "
        f"{when_text(ranks.attrs.get('time'))}. Criticality is the share of it that a perfect "
        "block would save"
    )
    caption += f". The first {most} of {ranks.sizes['block']:,}" * (most < ranks.sizes["block"])
    rows: list[Sequence[str]] = [
        [str(ranks["block"].values[k]), *(figure(ranks[x].values[k], 4) for x in _HEADINGS)]
        for k in order
    ]
    return Table(caption, ["block", *_HEADINGS.values()], rows)


def cut_set_table(cuts: CutSets, time: float | None) -> Table:
    caption = f"{cuts.count:,} minimal cut set{'s' * (cuts.count != 1)}"
    caption += f"; the likeliest {when_text(time)}" * bool(cuts.sets)
    rows: list[Sequence[str]] = [
        (figure(chance, 4), ", ".join(names) or "(none: it is down with every block up)")
        for chance, names in zip(cuts.probabilities, cuts.sets)
    ]
    return Table(caption, ("probability", "blocks that are down"), rows)
