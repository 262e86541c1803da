"""`jaxrel importance` and `jaxrel cut-sets`."""

from jaxrel.analysis.importance.blocks import importance
from jaxrel.analysis.importance.cut_sets import cut_sets
from jaxrel.cli.show import print_findings
from jaxrel.errors import JaxrelError
from jaxrel.model.model import Model
from jaxrel.model.units.given import number_in_unit
from jaxrel.views.block_tables import causes_table, cut_set_table, importance_table


def print_importance(model: Model, time: str | None, most: int) -> None:
    if most < 1:
        raise JaxrelError(f"--most must be at least 1, not {most}")
    ranks = importance(model, time)
    print_findings(causes_table(ranks, most))
    print_findings(importance_table(ranks, most))


def print_cut_sets(model: Model, time: str | None, most: int) -> None:
    instant = None if time is None else number_in_unit(time, model.time_unit, "time")
    table = cut_set_table(cut_sets(model, most, instant), instant)
    if table.rows:
        print_findings(table)
    else:
        print(table.caption)
