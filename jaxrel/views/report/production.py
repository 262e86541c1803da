"""The report's sections on a plant with a throughput."""

from jaxrel.analysis.importance.causes import Causes
from jaxrel.model.model import Model
from jaxrel.views.diagrams.drawing import figure_of
from jaxrel.views.diagrams.flow import block_diagram
from jaxrel.views.plant_tables import input_table, loss_tables, losses_by_item
from jaxrel.views.plots.pareto import pareto_figure
from jaxrel.views.report import markup

_MOST_CAUSES, _MOST_INPUTS = 10, 300


def causes_section(model: Model, causes: Causes) -> str:
    if not (losses := losses_by_item(model.equipment, causes.ranks)):
        return ""
    tables = loss_tables(model.equipment, causes.ranks, _MOST_CAUSES, causes.where)
    chart = markup.diagram(pareto_figure(losses), "Pareto chart of the lost production")
    return chart + "".join(map(markup.table, tables))


def diagram_section(model: Model | None, causes: Causes | None) -> str:
    if model is None or not model.equipment.output:
        return ""
    is_ranked = causes is not None and causes.is_of_production
    losses = losses_by_item(model.equipment, causes.ranks) if causes and is_ranked else []
    whole = sum(loss.hours for loss in losses)
    sketch = block_diagram(model.equipment, model.name, {x.name: x.hours / whole for x in losses})
    return markup.diagram(figure_of(sketch), "block diagram") if sketch else ""


def inputs_section(model: Model | None) -> str:
    if model is None or not model.equipment.output:
        return ""
    table = input_table(model.equipment)
    cut = f"The first {_MOST_INPUTS} of {len(table.rows):,}" * (len(table.rows) > _MOST_INPUTS)
    return markup.table(table._replace(caption=cut, rows=table.rows[:_MOST_INPUTS]))
