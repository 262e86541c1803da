"""Which of a model's parameters are probabilities."""

from jaxrel.model.expressions import calls_behind
from jaxrel.model.model import Model
from jaxrel.model.units.names import SHARE


def probabilities_of(model: Model) -> set[str]:
    """Those that are at most 1, are given in percent, or are taken from 1 somewhere."""
    expressions = model.form.expressions
    complemented = {
        x.arguments[1]
        for x in calls_behind(expressions, model.definitions)
        if x.function == "-" and x.arguments[0] == 1.0
    }
    return {
        name
        for name, parameter in model.parameters.items()
        if parameter.max == 1 or name in complemented or model.dimensions.power_of(name) == SHARE
    }
