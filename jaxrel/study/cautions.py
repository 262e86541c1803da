"""What a study's author may have misunderstood."""

from collections.abc import Sequence

import numpy as np

from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.measures.readings import LONG_RUN, PROPERTY
from jaxrel.measures.structures import never_repaired
from jaxrel.model.expressions import Expression
from jaxrel.model.negative_rates import negative_rate
from jaxrel.study.axes import columns_in
from jaxrel.study.cases import Case
from jaxrel.study.study import Study

_MOST_INSPECTED = 1 << 20


def check_coverages(study: Study) -> None:
    cases = study.cases.values()
    if any(_falls_below_one(study, x, x.model.coverages.without_overhaul) for x in cases):
        raise JaxrelError(
            "a proof_test_coverage below 1 needs an overhaul_interval above 0, or the rest is "
            "never found"
        )
    if any(_falls_below_one(study, x, x.model.coverages.per_test) for x in cases):
        notify(
            "test_coverage is the chance that one test finds a failure, so a later test may still "
            "find it. That is not IEC 61508's proof-test coverage, where the rest stays hidden "
            "until an overhaul; read that way, these figures err on the unsafe side. For that, "
            "set proof_test_coverage and overhaul_interval."
        )


def check_rates(study: Study) -> None:
    """A rate that turns negative at every point leaves nothing to solve."""
    swept = {name for axis in study.axes for name in axis.columns}
    for case in study.cases.values():
        params, timeline = study.fixed(case), case.model.timeline
        horizon = float(study.times.max(initial=0.0))
        if timeline:
            scope = case.model.numpy_scope(params)
            for name, duration, _ in timeline.phases:
                if swept.isdisjoint(case.model.parameters_in([duration])) and scope(duration) < 0:
                    raise JaxrelError(
                        f"the phase '{name}' has a negative duration ({scope(duration):g})"
                    )
            if any(x.question.at_phase_ends for m in study.measures for x in m.solved_as):
                horizon = max(horizon, scope(timeline.cycle))
        if reason := negative_rate(case.model, params, horizon, swept):
            raise JaxrelError(f"{reason}. If it should stop at 0, write max(0, ...).")


def notify_of_lasting_failures(study: Study) -> None:
    if structure := study.model.structure_alone:
        is_long_run = any(x.question == LONG_RUN for m in study.measures for x in m.solved_as)
        if is_long_run and (lasting := never_repaired(structure)):
            notify(
                f"the long-run measures count as down what is never repaired: {listing(lasting)}"
            )


def notify_of_no_down_state(study: Study) -> None:
    """A model that was read for its properties needs none, so its reader has said nothing."""
    model, parts = study.model, (x for measure in study.measures for x in measure.solved_as)
    if model.properties and model.require_chain("properties").is_up.all():
        for name in [x.name for x in parts if x.question != PROPERTY and not x.reward][:1]:
            notify(f"every state is up, so {name} sees no failure. Pass up=EXPRESSION.")


def notify_of_values_unlike_the_fit(study: Study) -> None:
    assumed = study.record["sample"].get("fit", {}).get("fixed", {})
    values = study.fixed(next(iter(study.cases.values())))
    stated = study.record["params"]
    for name in (x for x in assumed if x not in stated and values.get(x, assumed[x]) != assumed[x]):
        notify(
            f"the fit held {name} at {assumed[name]:g}, and this study has it at {values[name]:g}"
        )


def _falls_below_one(study: Study, case: Case, expressions: Sequence[Expression]) -> bool:
    """Anywhere along one axis, with the others at their first values."""
    if not expressions:
        return False
    base = study.fixed(case) | columns_in(study.axes, tuple(slice(0, 1) for _ in study.axes))
    used = case.model.parameters_in(expressions)
    changes = (
        {
            name: read(slice(0, min(axis.size, _MOST_INSPECTED)))
            for name, read in axis.columns.items()
            if name in used
        }
        for axis in study.axes
    )
    scopes = (case.model.numpy_scope(base | change) for change in (*changes, {}))
    return any(np.any(scope(x) < 1) for scope in scopes for x in expressions)
