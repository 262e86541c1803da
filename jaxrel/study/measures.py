"""The measures that a study asks for: by name, as expressions, or by default."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxrel.cube.schema import DERIVATIVE_PREFIXES, INNER_DIMS
from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import OF_SEQUENCES, SPURIOUS_TRIPS, Measure, measures_of
from jaxrel.measures.expressions import entries_in
from jaxrel.measures.finding import find_measure
from jaxrel.measures.refusals import refusal
from jaxrel.measures.safety import DEMAND_MODES
from jaxrel.model.expressions import parse_expression
from jaxrel.model.model import Model
from jaxrel.study.keys import blaming

_USUAL = ("mttf", "steady_availability")


class Asked(NamedTuple):
    measures: tuple[Measure, ...]  # as the first model has them
    texts: dict[str, str]  # of the study's own expressions, by their names


def asked_measures(
    models: Sequence[Model],
    given: Any,
    has_times: bool,
    is_simulated: bool = False,
    with_properties: bool = False,
) -> Asked:
    with blaming("measures"):
        known = {*measures_of(models[0]), *models[0].measures}
        given = _default(models, has_times, is_simulated) if given is None else given
        names, texts = entries_in(given, known)
    names += [x for x in models[0].properties if with_properties and x not in names]
    own = {}
    for name, text in texts.items():
        with blaming("measures", name):
            own[name] = parse_expression(text)
    derivatives = (prefix + name for name in names for prefix in DERIVATIVE_PREFIXES[1:])
    for name in {"point", "status", "scenario", "varied", *INNER_DIMS, *derivatives} & {*names}:
        raise JaxrelError(
            f"the cube uses the name '{name}'; give the measure another", ("measures",)
        )

    found = []
    for name in names:
        with blaming("measures", name):
            first, *others = (find_measure(model, name, own, is_simulated) for model in models)
            if any(other.dims != first.dims for other in others):
                raise JaxrelError(f"{name} has other dimensions in some of the study's models")
        found.append(first)
    return Asked(tuple(found), texts)


def _default(models: Sequence[Model], has_times: bool, is_simulated: bool) -> Sequence[str]:
    model, structure = models[0], models[0].structure_alone
    if model.properties:
        return list(model.properties)
    if model.safety:
        has_trips = all(x.equipment.trip_rate is not None for x in models)
        return [DEMAND_MODES[model.safety].measures[0], *[SPURIOUS_TRIPS.name] * has_trips]
    if all(x.equipment.output and (not x.timeline or x.timeline.repeats) for x in models):
        return ["production_availability", "steady_availability"]
    if all(x.timeline and not x.timeline.repeats for x in models):
        return ["mission_unreliability", "phase_unreliability"]
    if model.sequences:
        return [OF_SEQUENCES.name]
    if model.source.format == "galileo":
        return ["unreliability" if has_times else "mttf"]
    if structure and model.source.format == "open-psa":
        return [
            "steady_unavailability" if structure.is_static and not has_times else "unavailability"
        ]
    if structure and any(x.has_inner for leaf in structure.leaves for x in leaf.clocks):
        # Its mean life would be an integral over thousands of tests.
        return ["steady_unavailability", "steady_availability"]
    able = [
        name
        for name in _USUAL
        if not any(refusal(each, measures_of(each)[name], is_simulated) for each in models)
    ]
    return able or _USUAL
