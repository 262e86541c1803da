"""`jaxrel importance` and `jaxrel cut-sets`."""

from jaxrel.analysis.cut_sets import cut_sets
from jaxrel.analysis.importance import importance
from jaxrel.cli.show import print_findings
from jaxrel.errors import JaxrelError
from jaxrel.model.model import Model
from jaxrel.views.block_tables import cut_set_table, importance_table


def print_importance(model: Model, time: float | None, most: int) -> None:
    if most < 1:
        raise JaxrelError(f"--most must be at least 1, not {most}")
    print_findings(importance_table(importance(model, time), most))


def print_cut_sets(model: Model, time: float | None, most: int) -> None:
    table = cut_set_table(cut_sets(model, most, time), time)
    if table.rows:
        print_findings(table)
    else:
        print(table.caption)
