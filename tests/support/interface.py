"""Everything that programs may rely on, one fact to a line.

`python -m tests.support.interface` prints it, for the record of a release.
"""

import argparse
import dataclasses
import inspect

import jaxrel
from jaxrel.cli.arguments import parser
from jaxrel.engine.cluster.site import _READERS as _SITE_KEYS
from jaxrel.formats.bundled import bundled_experiments, bundled_models
from jaxrel.formats.model_file.components import _GROUP_KEYS
from jaxrel.formats.model_file.sections import _SECTIONS
from jaxrel.measures.catalogue import BUILT_IN, OF_SAFETY, PER_REWARD
from jaxrel.model.expressions import _SHORTHANDS, ARITY
from jaxrel.model.laws import ARGUMENTS
from jaxrel.study.distributions import _FORMS
from jaxrel.study.keys import STUDY_KEYS
from jaxrel.study.sampling import _KEYS, _METHODS

MODEL_MEMBERS = (
    *("name", "description", "citation", "time_unit", "parameters", "defaults", "constants"),
    *("states", "up", "down", "labels", "rewards", "generator"),
)


def arguments_of(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        is_placed = argument.kind == argument.POSITIONAL_OR_KEYWORD
        is_open = argument.kind == argument.VAR_KEYWORD
        yield f"argument {name} {'**' if is_open else argument.name}" + f" at {place}" * is_placed
        if argument.default is not argument.empty:
            yield f"default {name} {argument.name} {argument.default!r}"


def python_names():
    for name in jaxrel.__all__:
        yield f"name {name}"
        thing = getattr(jaxrel, name)
        if name == "Model":
            model = jaxrel.load_model("duplex")
            yield from (f"member Model {x}" for x in MODEL_MEMBERS if hasattr(model, x))
            yield from arguments_of("Model.generator", model.generator)
        elif callable(thing):
            yield from arguments_of(name, thing)
            for field in dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ():
                yield f"member {name} {field.name}"


def commands():
    [choice] = (x for x in parser()._actions if isinstance(x, argparse._SubParsersAction))
    for command, own in {"jaxrel": parser(), **choice.choices}.items():
        yield f"command {command}"
        yield from (f"flag {command} {flag}" for x in own._actions for flag in x.option_strings)
        operands = (x.dest for x in own._actions if not x.option_strings)
        yield from (f"operand {command} {name} at {k}" for k, name in enumerate(operands))


def file_keys():
    for kind, names in {
        "study key": STUDY_KEYS,
        "site key": _SITE_KEYS,
        "sample key": _KEYS,
        "sampling method": _METHODS,
        "distribution": [" ".join([x, *form]) for x, forms in _FORMS.items() for form in forms],
        "model key": _SECTIONS,
        "group key": _GROUP_KEYS,
        "law": [" ".join([kind, *names]) for kind, names in ARGUMENTS.items()],
        "function": [*ARITY, *_SHORTHANDS],
        "measure": [measure.name for measure in (*BUILT_IN, *OF_SAFETY, *PER_REWARD)],
        "experiment": bundled_experiments(),
    }.items():
        yield from (f"{kind} {name}" for name in names)
    for name in bundled_models():
        model = jaxrel.load_model(name)
        yield from (f"model {name} {x}" for x in (*model.parameters, *model.constants))


def interface():
    return [*python_names(), *commands(), *file_keys()]


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
