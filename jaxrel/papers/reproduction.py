"""Run the papers' experiments, and write their tables and figures."""

import csv
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from jaxrel.analysis.cubes.slicing import select_slice
from jaxrel.cube.destination import check_writable
from jaxrel.cube.outputs import Output
from jaxrel.engine.running import run_in_memory
from jaxrel.engine.settings import Settings
from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.bundled import bundled_experiments
from jaxrel.formats.strict_yaml import parse_yaml
from jaxrel.formats.text import read_text
from jaxrel.model.model import Model
from jaxrel.papers.printed import (
    AGREEMENT,
    PAPERS,
    Compared,
    comparison_table,
    computed_values,
    printed_cells,
)
from jaxrel.study.study_file import read_study_file, study_from
from jaxrel.views.plots.canvas import new_figure, save_figure
from jaxrel.views.plots.panels import draw_panel


def reproduce(wanted: str | None, out: Path, overwrite: bool) -> None:
    papers = [path.stem for path in sorted(PAPERS.glob("*.yaml"))]
    chosen = [paper for paper in papers if paper.startswith((wanted or "").lower())]
    if not chosen:
        raise JaxrelError(unknown("paper", wanted, papers))
    check_writable(out / chosen[0] / "README.md")
    rows = [row for paper in chosen for row in _reproduce_paper(paper, out / paper, overwrite)]
    if len(chosen) > 1:
        print(f"In all: {_tally(rows)}")


def _tally(rows: list[Compared]) -> str:
    agreeing = sum(row.agrees for row in rows)
    return f"{agreeing} cells agree with print and {len(rows) - agreeing} do not"


@cache
def _results(experiment: str) -> list[tuple[Model, xr.Dataset]]:
    """The experiment's cube; then, if it solves published equations, the true chain's."""
    config = read_study_file(bundled_experiments()[experiment])
    studies = [study_from(config)]
    if len(studies[0].cases) == 1 and config["model"].endswith("_published"):
        studies.append(study_from(config | {"model": config["model"].removesuffix("_published")}))
    return [(study.model, run_in_memory(study, Settings())) for study in studies]


def _reproduce_paper(paper: str, folder: Path, overwrite: bool) -> list[Compared]:
    def output(name: str) -> Output:
        return Output(folder / name, overwrite, inputs=[])

    plan = parse_yaml(read_text(PAPERS / f"{paper}.yaml"), paper).plain()
    model = _results(next(iter(plan["figures"].values()))["experiment"])[0][0]
    page = [f"# {paper}", "", model.citation, "", *(f"- {note}" for note in plan["notes"])]
    everything: list[Compared] = []
    for number, experiment in plan["tables"].items():
        rows = _compare(paper, number, experiment)
        everything += rows
        page += ["", f"## Table {number}", "", f"{_tally(rows)}, to within {AGREEMENT:g}."]
        page += [f"From `jaxrel run experiment={experiment}`.", ""]
        page += _write_table(comparison_table(rows), output(f"table_{number}.csv"))
    for number, figure in plan["figures"].items():
        title = f"Figure {number}: {figure['title']}" if number.isdigit() else figure["title"]
        _write_figure(figure, title, output(f"figure_{number}.png"))
        page += ["", f"## {title}", "", f"![{title}](figure_{number}.png)"]
    output("README.md").write_text("\n".join([*page, ""]))
    tables = _tally(everything) if everything else "no tables"
    print(
        f"{paper}: {tables}; {len(plan['figures'])} figures; see {folder / 'README.md'}", flush=True
    )
    return everything


def _compare(paper: str, table: str, experiment: str) -> list[Compared]:
    cells = printed_cells(paper, table)
    computed, *true = (computed_values(cube, model, cells) for model, cube in _results(experiment))
    return [
        Compared(cell, computed[k], true[0][k] if true else None) for k, cell in enumerate(cells)
    ]


def _write_table(lines: list[list[str]], out: Output) -> list[str]:
    """Writes the CSV, and gives the same as Markdown."""
    with out.writing() as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(lines)
    ruled = [lines[0], ["---"] * len(lines[0]), *lines[1:]]
    return [f"| {' | '.join(line)} |".replace("| NO |", "| **NO** |") for line in ruled]


def _write_figure(plan: Mapping[str, Any], title: str, out: Output) -> None:
    cubes = [select_slice(cube, plan.get("select")) for _, cube in _results(plan["experiment"])]
    figure, measure = new_figure(1.2 + 5.4 * len(cubes), 4.6), plan["measure"]
    for k, cube in enumerate(cubes):
        if "difference" in plan:
            first, second = (
                cube[measure].sel(scenario=label, drop=True) for label in plan["difference"]
            )
            name = f"gain in {cube[measure].attrs['long_name']}"
            cube = (first - second).assign_attrs(long_name=name).to_dataset()
        axes = draw_panel(figure, (1, len(cubes), k + 1), cube, measure, plan.get("kind"))
        axes.set_title(
            ("published equations", "true chain")[k] if len(cubes) > 1 else "", fontsize=10
        )
    figure.suptitle(title, fontsize=11)
    save_figure(figure, out)
