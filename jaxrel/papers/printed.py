"""The papers' printed tables, cell by cell beside computed values."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxrel.cube.reading import parameter_values
from jaxrel.formats.bundled import bundled_folder
from jaxrel.model.model import Model

PAPERS = bundled_folder("catalog") / "papers"
# One unit in the fourth decimal, as the papers both round and truncate.
AGREEMENT = 1e-4


@dataclass(frozen=True)
class Cell:
    measure: str
    wrt: str
    params: str
    time: str
    printed: str
    scale: float  # the paper prints the value over this


@dataclass(frozen=True)
class Compared:
    cell: Cell
    computed: float
    true_chain: float | None

    @property
    def agrees(self) -> bool:
        return abs(self.computed - float(self.cell.printed)) <= AGREEMENT


def printed_cells(paper: str, table: str) -> list[Cell]:
    with (PAPERS / "printed.csv").open(encoding="utf-8") as file:
        return [
            Cell(
                row["measure"],
                row["wrt"],
                row["params"],
                row["time"],
                row["printed"],
                float(row["scale"]),
            )
            for row in csv.DictReader(file)
            if (row["paper"], row["table"]) == (paper, table)
        ]


def computed_values(cube: xr.Dataset, model: Model, cells: Sequence[Cell]) -> list[float]:
    """Each cell's value, in the paper's scale, from the point of the cube with its settings."""
    settings = {name: parameter_values(cube, name).variable for name in model.parameters}
    values = []
    for cell in cells:
        array = cube[f"d_{cell.measure}"].sel(wrt=cell.wrt) if cell.wrt else cube[cell.measure]
        changed = {name: float(x) for name, x in (pair.split("=") for pair in cell.params.split())}
        gap = abs(array["time"].variable - float(cell.time)) if cell.time else xr.Variable((), 0.0)
        for name, wanted in (model.defaults | changed).items():
            gap = gap + abs(settings[name] - wanted)
        if float(gap.min()) > 1e-12:
            raise LookupError(f"the experiment has no point for {cell}")
        place = dict(zip(gap.dims, np.unravel_index(np.argmin(gap.values), gap.shape)))
        values.append(float(array.isel(place)) / cell.scale)
    return values


def comparison_table(rows: Sequence[Compared]) -> list[list[str]]:
    """Headings, then a line for each cell. Columns that are empty throughout are left out."""
    lines = [
        ["measure", "wrt", "params", "time", "printed", "computed", "agrees", "true chain", "unit"]
    ]
    for row in rows:
        cell = row.cell
        true = "" if row.true_chain is None else f"{row.true_chain + 0.0:.9g}"
        found = [f"{row.computed + 0.0:.9g}", "yes" if row.agrees else "NO", true]
        unit = "" if cell.scale == 1 else f"{cell.scale:g}"
        lines.append([cell.measure, cell.wrt, cell.params, cell.time, cell.printed, *found, unit])
    used = [k for k in range(len(lines[0])) if any(line[k] for line in lines[1:])]
    return [[line[k] for k in used] for line in lines]
