"""Read the `measures` section of a model file."""

from dataclasses import replace

from jaxrel.formats.strict_yaml import Entry
from jaxrel.measures.finding import defined_measure
from jaxrel.model.builder import check_name
from jaxrel.model.expressions import names_in, parse_expression
from jaxrel.model.model import Model
from jaxrel.model.ordering import in_order_of_use


def with_measures(model: Model, section: Entry) -> Model:
    """Their names are checked now. Whether the model can be solved for them is told on use."""
    keys, expressions = {}, {}
    for key, entry in section.pairs():
        name, text = key.text(), entry.text()
        with entry.blamed():
            check_name("measure", name)
            keys[name], expressions[name] = key, parse_expression(text)
    uses = {name: names_in(expression) for name, expression in expressions.items()}
    for name in in_order_of_use(uses, "measures", lambda x, message: keys[x].error(message)):
        model = replace(model, measures={**model.measures, name: expressions[name]})
        with keys[name].blamed():
            defined_measure(model, name)
    return model
