"""`jaxrel check`: load a model and describe it."""

from jaxrel.cli.console import figure, print_table
from jaxrel.model.loading import load_model


def check(name: str) -> None:
    model = load_model(name)
    print(f"{model.name}: {model.description}".removesuffix(": "))
    print(f"{len(model.states)} states, {len(model.up)} up\n")
    print_table(
        ("parameter", "default", "min", "max", "unit", "description"),
        (
            (p.name, figure(p.default), figure(p.min), figure(p.max), p.unit, p.description)
            for p in model.parameters.values()
        ),
    )
