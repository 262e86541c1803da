"""`jaxrel show`: the summary that also ends a run."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from jaxrel.analysis.cubes.phases import losses_in, may_have_phases
from jaxrel.analysis.cubes.summary import Summary, summarise
from jaxrel.analysis.cubes.verdicts import bars_of, graded
from jaxrel.analysis.importance.causes import Causes, causes_in, may_have_blocks, stored_model
from jaxrel.analysis.sensitivity.samples import fit_in, sample_of
from jaxrel.cli.console import print_table
from jaxrel.cli.jobs import print_jobs
from jaxrel.cube.merging import merge
from jaxrel.cube.parts import Parts, study_folders
from jaxrel.cube.reading import open_cube
from jaxrel.errors import JaxrelError, ranges_text, size_text
from jaxrel.views import sample_tables, tables
from jaxrel.views.block_tables import causes_table
from jaxrel.views.findings import findings, verdict_sentence
from jaxrel.views.fit_tables import estimate_table
from jaxrel.views.history_tables import quantile_table
from jaxrel.views.plant_tables import loss_tables

_MOST_CAUSES = 8


def merge_and_show(path: Path, overwrite: bool) -> None:
    print(f"Merged {path}." if merge(path, overwrite=overwrite) else f"{path} is up to date.")
    show_summary(path)


def show(path: Path, targets: Sequence[str] = ()) -> None:
    unfinished = study_folders(path)
    for folder in unfinished:
        _show_progress(path, Parts.open(folder))
    if path.exists() or not unfinished:
        show_summary(path, targets, with_causes=True)


def _show_progress(path: Path, parts: Parts) -> None:
    layout, present = parts.layout, parts.present()
    done = sum(map(layout.tiling.points, present))
    share = f"{done:,} of {layout.points:,} points ({100 * done // layout.points}%)"
    print(f"{path} is unfinished: {share}, {len(present):,} of {len(layout.tiling):,} chunks.")
    waiting = parts.unfinished_shards()
    if not waiting:
        print(f"Every chunk is there. Finish it with: jaxrel merge {path}")
    elif parts.delivery.shards > 1:
        print(f"Unfinished shards: {ranges_text(waiting)} (of {parts.delivery.shards}).")
    else:
        print("If nothing is at work on it, run the study again to resume.")
    print_jobs(path, parts.delivery.shards, dict.fromkeys(waiting))


def print_findings(table: tables.Table) -> None:
    if table.rows:
        caption, headings, rows = tables.without_empty_columns(table)
        print(f"{caption}:\n" * bool(caption), end="")
        print_table(headings, rows)


def _print_causes(cube: xr.Dataset) -> Causes | None:
    try:
        causes = causes_in(cube, stored_model(cube)[0])
    except JaxrelError as error:
        print(f"There is no ranking of the blocks: {error}\n")
        return None
    if causes and causes.is_of_production:
        for table in loss_tables(causes.equipment, causes.ranks, _MOST_CAUSES, causes.where):
            print_findings(table)
    elif causes:
        print_findings(causes_table(causes.ranks, _MOST_CAUSES, causes.where))
    return causes


def _print_phases(cube: xr.Dataset) -> None:
    model = stored_model(cube)[0]
    try:
        losses = losses_in(cube, model)
    except JaxrelError as error:
        print(f"There is no loss by phase: {error}\n")
        return
    if losses and model:
        print_findings(tables.phase_table(losses, model.time_unit))


def show_summary(
    path: Path, targets: Sequence[str] = (), known: Summary | None = None, with_causes: bool = False
) -> None:
    """The causes take further solutions, which a run does not wait for."""
    with open_cube(path) as stored:
        cube = graded(stored, targets)
        try:
            summary = known or summarise(cube)
        except OSError as error:
            raise JaxrelError(
                f"{path} is damaged ({error}). Run its study again with overwrite=true."
            ) from None
        measures, bars = list(summary.ranges), bars_of(cube, targets)
        indices = list(sample_tables.sobol_results(cube, measures))
        print(f"{cube.attrs['model_name']}: {tables.shape_text(cube)}\n")
        print_findings(tables.scenario_table(cube, summary) or tables.range_table(cube, summary))
        print_findings(tables.sequence_table(cube))
        if fit := fit_in(cube):
            print_findings(estimate_table(fit))
        print_findings(sample_tables.uncertainty_table(cube, measures))
        print_findings(quantile_table(cube, measures))
        print_findings(sample_tables.target_table(cube, bars * bool(sample_of(cube))))
        if with_causes and may_have_phases(cube):
            _print_phases(cube)
        causes = _print_causes(cube) if with_causes and may_have_blocks(cube) else None
        print_findings(sample_tables.sobol_table(indices))
        print_findings(tables.ranking_table(cube, summary))
        print_findings(tables.gap_table(summary))
        verdicts = (verdict_sentence(cube, bar)[0] for bar in bars)
        for sentence in (*findings(cube, summary, causes, indices), *verdicts):
            print(sentence)
        print()
        print(tables.methods_text(summary))
        print(tables.flagged_text(summary))
        if not cube.attrs["conserves_probability"]:
            print("Note: the model states its outflows, and does not conserve probability.")
        print(f"Device: {cube.attrs['device']}; back end: {cube.attrs.get('backend', 'xla')}")
    print(f"Cube: {path} ({size_text(path.stat().st_size)})")
