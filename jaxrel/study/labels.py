"""What a study says about itself. It changes no number, so it is no part of the fingerprint."""

import json
from collections.abc import Sequence
from typing import Any

from jaxrel.cube.schema import LABELS
from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import BUILT_IN, OF_SAFETY, Measure
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.model import Model
from jaxrel.model.units.given import number_in_unit
from jaxrel.study.keys import blaming
from jaxrel.study.targets import parse_target


def checked_labels(
    name: Any,
    description: Any,
    targets: Any,
    measures: Sequence[Measure],
    model: Model,
    time_unit: str,
    safety: str,
) -> dict[str, str]:
    """As attributes of the cube."""
    listed = [targets] if isinstance(targets, str) else targets or []
    with blaming("targets"):
        if not isinstance(listed, list | tuple):
            raise JaxrelError("targets is a list, such as ['mttf > 1e6', 'SIL 2']")
        for text in listed:
            known = {measure.name: measure for measure in (*BUILT_IN, *OF_SAFETY, *measures)}
            others = [*model.parameters, WRITTEN_TIME]
            target = parse_target(text, [measure.name for measure in measures], safety, others)
            measure = known.get(target.measure)
            unit = measure.unit_of_targets(time_unit) if measure else None
            number_in_unit(target.level, unit, target.measure)
    texts = (name, description, listed and json.dumps(list(listed)))
    return {attribute: str(text) for attribute, text in zip(LABELS.values(), texts) if text}
