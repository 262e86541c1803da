"""One self-contained HTML page about a cube: the findings first, and the detail folded away."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import xarray as xr

from jaxrel.analysis.cubes.differences import aligned, design_names, difference_ranges
from jaxrel.analysis.cubes.phases import losses_in
from jaxrel.analysis.cubes.summary import Summary, summarise
from jaxrel.analysis.cubes.verdicts import bars_of, graded
from jaxrel.analysis.importance.causes import Causes, causes_in, stored_model
from jaxrel.analysis.importance.cut_sets import cut_sets
from jaxrel.analysis.sensitivity.samples import fit_in
from jaxrel.cube.outputs import Output
from jaxrel.cube.reading import CubeLike, PathLike, measure_names, opened
from jaxrel.cube.schema import LABELS
from jaxrel.errors import JaxrelError
from jaxrel.formats.fits import Fit
from jaxrel.model.model import Model
from jaxrel.views import block_tables, sample_tables, tables
from jaxrel.views.diagrams.drawing import figure_of
from jaxrel.views.diagrams.tree import fault_tree
from jaxrel.views.findings import findings, verdict_sentence
from jaxrel.views.fit_tables import check_tables, estimate_table
from jaxrel.views.history_tables import quantile_table
from jaxrel.views.plots.fit_charts import fit_figure
from jaxrel.views.report import details, markup, production
from jaxrel.views.report.downtime import downtime_section
from jaxrel.views.report.pictures import plots
from jaxrel.views.report.safety import safety_sections

_MOST_CAUSES, _MOST_BLOCKS, _MOST_SETS = 8, 40, 10
_OF_SIL = (
    "The SIL is the band of IEC 61508 that this figure lies in. A claim also needs the standard's "
    "architectural constraints and systematic capability."
)


def report(
    cube: CubeLike,
    out: PathLike,
    *,
    against: CubeLike | None = None,
    targets: Sequence[str] | str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a page that works offline and stays under 5 MB.

    Args:
        cube: a Dataset or a path.
        out: the HTML file to write.
        against: a second cube, to compare with.
        targets: such as ["SIL 2"], in place of the study's own.
        overwrite: replace a file there even if jaxrel did not write it.

    Example:
        >>> _ = jaxrel.report(jaxrel.sweep("duplex"), "duplex.html", targets=["mttf > 1000"])
        >>> "mttf &gt; 1000" in Path("duplex.html").read_text(encoding="utf-8")
        True
    """
    output = Output.of(out, overwrite)
    if output.suffix in (".pdf", ".docx", ".xlsx", ".csv", ".png", ".svg"):
        raise JaxrelError(f"{output}: a report is HTML. Name it .html; a browser prints it as PDF.")
    with opened(cube) as data, nullcontext() if against is None else opened(against) as other:
        _write(graded(data, targets), other, targets, output)


def _write(
    data: xr.Dataset,
    against: xr.Dataset | None,
    targets: Sequence[str] | str | None,
    output: Output,
) -> None:
    bars = bars_of(data, targets)
    verdicts = [verdict_sentence(data, bar) for bar in bars]
    summary, measures = summarise(data), measure_names(data)
    model, why_absent = stored_model(data)
    indices = list(sample_tables.sobol_results(data, measures))
    causes, why_none = _ranked(data, model)
    sentences = findings(data, summary, causes, indices)
    opening = _introduction(data, model) + markup.findings(sentences, verdicts)
    opening += markup.paragraph(_OF_SIL, "caption") * any("SIL" in x for x in sentences)
    results = (
        tables.scenario_table(data, summary) or tables.range_table(data, summary),
        tables.sequence_table(data),
        sample_tables.uncertainty_table(data, measures),
        quantile_table(data, measures),
    )
    fit = fit_in(data)
    shown = {
        "Results": "".join(map(markup.table, results)),
        "Fit to the data": _fit(fit),
        "Downtime of a single period": downtime_section(data, model, bars),
        **safety_sections(data, model),
        "Phases": _phases(data, model),
        "Causes": markup.paragraph(why_none, "caption") + _causes(model, causes),
        "Block diagram": production.diagram_section(model, causes),
        "Comparison": "" if against is None else _comparison(data, against),
        "Plots": plots(data, summary, indices),
        "Inputs": production.inputs_section(model),
        "Flagged points": markup.table(details.flagged_table(data)) if summary.flagged else "",
    }
    folded = {
        "What matters most": markup.table(sample_tables.sobol_table(indices))
        + markup.table(tables.ranking_table(data, summary)),
        "Blocks and cut sets": _blocks(model, causes),
        "Check of the fit": "".join(map(markup.table, check_tables(fit))) if fit else "",
        "Undefined results": markup.table(tables.gap_table(summary)),
        "Study": details.study_section(data, model),
        "Model": details.model_section(data, model, why_absent),
        "Provenance": markup.table(details.provenance_table(data)),
    }
    title = data.attrs.get(LABELS["name"], data.attrs["model_name"])
    page = markup.page(title, opening + _cautions(data, summary), shown, folded)
    replace(output, mark=data.attrs.get("fingerprint", "")).write_text(page)


def _ranked(cube: xr.Dataset, model: Model | None) -> tuple[Causes | None, str]:
    """Or why there is no ranking."""
    try:
        return causes_in(cube, model), ""
    except JaxrelError as error:
        return None, f"There is no ranking of the blocks: {error}"


def _comparison(cube: xr.Dataset, other: xr.Dataset) -> str:
    own, theirs = design_names(cube, other)
    table = tables.difference_table(difference_ranges(*aligned(other, cube)))
    found = markup.table(
        table._replace(caption=f"This cube ({own}) less, and over, the other ({theirs})")
    )
    model = stored_model(other)[0]
    if causes := _ranked(other, model)[0]:
        found += markup.paragraph(
            f"The causes above are those of {own}. These are those of {theirs}."
        )
        found += _causes(model, causes)
    return found


def _introduction(cube: xr.Dataset, model: Model | None) -> str:
    about_model = model.description if model else ""
    if LABELS["name"] in cube.attrs:
        about_model = f"Model: {cube.attrs['model_name']}. {about_model}"
    description = cube.attrs.get(LABELS["description"], "")
    return markup.paragraph(description) + markup.paragraph(
        about_model, "caption" * bool(description)
    )


def _cautions(cube: xr.Dataset, summary: Summary) -> str:
    extent = f"{tables.shape_text(cube)}. {tables.methods_text(summary)}. "
    extent += f"{tables.flagged_text(summary)}."
    leak = "The model states its outflows, and does not conserve probability."
    return markup.paragraph(
        extent, "warning" if summary.flagged or summary.gaps else "caption"
    ) + markup.paragraph(leak, "warning") * (not cube.attrs["conserves_probability"])


def _fit(fit: Fit | None) -> str:
    if fit is None:
        return ""
    picture = markup.diagram(fit_figure(fit), "observed against expected")
    remark = markup.paragraph(f"{fit.message[0].upper()}{fit.message[1:]}.", "caption")
    return markup.table(estimate_table(fit)) + remark + picture


def _phases(cube: xr.Dataset, model: Model | None) -> str:
    try:
        losses = losses_in(cube, model)
    except JaxrelError as error:
        return markup.paragraph(f"There is no loss by phase: {error}", "caption")
    return markup.table(tables.phase_table(losses, model.time_unit)) if losses and model else ""


def _causes(model: Model | None, causes: Causes | None) -> str:
    if not (model and model.plant) or model.sequences or (len(model.blocks) < 2 and model.size):
        return ""
    if model.equipment.output:
        return production.causes_section(model, causes) if causes else ""
    if causes is None:
        return markup.diagram(figure_of(fault_tree(model.plant)), "fault tree")
    gains = causes.ranks["criticality"].fillna(0).to_series().to_dict()
    table = block_tables.causes_table(causes.ranks, _MOST_CAUSES, causes.where)
    return markup.table(table) + markup.diagram(
        figure_of(fault_tree(model.plant, gains)), "fault tree"
    )


def _blocks(model: Model | None, causes: Causes | None) -> str:
    if model is None or causes is None:
        return ""
    if "birnbaum" not in causes.ranks:  # a simulation gives just the shares
        return ""
    ranks = markup.table(block_tables.importance_table(causes.ranks, _MOST_BLOCKS))
    try:
        cuts = cut_sets(model, _MOST_SETS, causes.time, causes.params)
    except JaxrelError as error:
        return ranks + markup.paragraph(f"There are no cut sets: {error}", "caption")
    return ranks + markup.table(block_tables.cut_set_table(cuts, causes.time))
