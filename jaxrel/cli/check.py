"""`jaxrel check`: audit a model, and draw it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from jaxrel.analysis.audit import Audit, audit
from jaxrel.cli.console import print_table
from jaxrel.cube.outputs import Output
from jaxrel.errors import SIMULATE_INSTEAD, JaxrelError, listing
from jaxrel.formats.loading import with_time
from jaxrel.measures.catalogue import BUILT_IN, OF_MISSIONS
from jaxrel.measures.refusals import refusal
from jaxrel.measures.structures import never_repaired
from jaxrel.model.expressions import to_text
from jaxrel.model.model import Model
from jaxrel.model.negative_rates import negative_rate
from jaxrel.model.structures.structure import Structure
from jaxrel.views.diagrams.sketch import Sketch, graphviz_text
from jaxrel.views.diagrams.states import full_states, is_drawable, readable_states
from jaxrel.views.diagrams.tree import fault_tree
from jaxrel.views.tables import Table, size_of, without_empty_columns
from jaxrel.views.wording import figure

_MOST_LISTED_CLASSES = 6
_STIFF_DECADES = 6
_HORIZONS = [10.0**k for k in range(-2, 10)]  # within which a negative rate is looked for


def check(model: Model, diagram: Output | None, kind: str | None = None) -> None:
    model = with_time(model, ())
    if kind and not diagram:
        raise JaxrelError("--kind needs --diagram FILE")
    if str(diagram) == "-":
        print(graphviz_text(_sketch(model, kind, as_text=True)), end="")
        return
    _print_audit(model)
    if diagram:
        _write_diagram(model, kind, diagram)


def _print_audit(model: Model) -> None:
    print(f"{model.name}: {model.description}".removesuffix(": "))
    if model.citation:
        print(f"From: {model.citation}")
    print(size_of(model))
    laws = model.chain.durations if model.chain else {}
    for label, names in (
        ("Constants", [f"{k}={x}" for k, x in model.constants.items()]),
        ("Labels", model.chain.labelled if model.chain else ()),
        ("Durations", [f"{event} ({law.kind})" for event, law in laws.items()]),
        ("Phases", _phases(model)),
        ("Sampling laws", model.distributions),
        ("Events", model.chain.events if model.chain else ()),
        ("Rewards", model.rewards),
        ("Its own measures", model.measures),
        ("Hazards in series", model.hazards),
    ):
        if names:
            print(f"{label}: {listing(names)}")
    for name, stated in model.properties.items():
        print(f"Property {name}: {stated.text}\n  is {stated.meaning}.")
    print()
    _print_parameters(model)
    missing = [name for name, value in model.defaults.items() if math.isnan(value)]
    if missing:
        print(f"No value yet{', so audited at 1' * bool(model.size)}: {listing(missing)}")
    for horizon in _HORIZONS:
        if reason := negative_rate(model, dict.fromkeys(missing, 1.0), horizon):
            print(f"Refused from some time on: {reason}.")
            break
    if model.why_not_exact:
        print(f"No exact method: {model.why_not_exact.rstrip('.')}. {SIMULATE_INSTEAD}.")
        if not model.chain:
            return
    if structure := model.structure_alone:
        print("\n".join(_structure_findings(model, structure)))
        return
    found = audit(model, dict.fromkeys(missing, 1.0))
    _print_conservation(found)
    print("\n".join(_findings(model, found)))


def _phases(model: Model) -> list[str]:
    timeline = model.timeline
    found = [f"{x.name} ({to_text(x.duration)})" for x in timeline.phases] if timeline else []
    return [*found, "and then again"] if timeline and timeline.repeats else found


def _print_parameters(model: Model) -> None:
    units = model.dimensions
    rows: list[Sequence[str]] = [
        (
            name,
            *map(figure, (p.default, p.min, p.max)),
            units.unit_of(name),
            units.written.get(name, ""),
            p.description,
        )
        for name, p in model.parameters.items()
    ]
    headings = ("parameter", "value", "min", "max", "unit", "as given", "description")
    if rows:
        print_table(*without_empty_columns(Table("", headings, rows))[1:])


def _structure_findings(model: Model, structure: Structure) -> Iterator[str]:
    if model.sequences:
        yield f"Sequences: {listing(model.sequences)}"
        yield "Measures: sequence_probability. For any other, name a gate or a sequence with top."
        return
    nodes = sum(len(x.diagram.level) - 2 for inner in structure.nested for x in inner.modules)
    yield f"Decision diagram: {nodes:,} nodes"
    yield f"Coherent: {'yes' if structure.is_coherent else 'no, a repair can fail the system'}"
    if lasting := never_repaired(structure):
        yield f"Never repaired: {listing(lasting)}"
    refused = defaultdict(list)
    for measure in (x for x in (*BUILT_IN, *OF_MISSIONS * bool(model.timeline)) if not x.axis):
        refused[refusal(model, measure)].append(measure.name)
    for reason, names in refused.items():
        yield f"No {listing(names)}: {reason}." if reason else f"Measures: {', '.join(names)}"


def _print_conservation(found: Audit) -> None:
    if not found.imbalances:
        print("Conservation: every state conserves probability.")
        return
    print(f"Conservation: {len(found.imbalances)} state(s) do not conserve probability.")
    effects = {1: "leaks at {:.6g}", -1: "creates at {:.6g}", 0: "balances only at these values"}
    print_table(
        ("state", "stated outflow", "sum of its rates", "effect"),
        (
            (
                x.state,
                figure(x.stated),
                figure(x.summed),
                effects[int(x.loss > 0) - int(x.loss < 0)].format(abs(x.loss)),
            )
            for x in found.imbalances
        ),
    )


def _findings(model: Model, found: Audit) -> Iterator[str]:
    if found.invalid_rates:
        rates = listing(f"{a} -> {b} ({rate:g})" for a, b, rate in found.invalid_rates)
        yield f"Negative or non-finite rates: {rates}"
    yield f"Unreachable states: {listing(found.unreachable) or 'none'}"
    if found.cut_off:
        yield f"Cut off by zero rates at these values: {listing(found.cut_off)}"
    classes = found.closed_classes
    if len(classes) == 1 and len(classes[0]) == model.size:
        yield "Closed classes: one, of all the states"
    elif not classes:
        yield "Closed classes: none"
    else:
        shown = "; ".join(f"{{{listing(states)}}}" for states in classes[:_MOST_LISTED_CLASSES])
        yield f"Closed classes: {len(classes)}: {shown}" + "; ..." * (
            len(classes) > _MOST_LISTED_CLASSES
        )
    if not found.failure_is_certain and model.conserves_probability:
        yield "The chain may never fail, so its own MTTF is infinite."
    yield f"Unused parameters: {listing(found.unused_parameters) or 'none'}"
    if found.changing_rates:
        yield f"Transitions whose rate changes with the time: {found.changing_rates:,}"
    elif 0 < found.fastest < math.inf:
        ratio = found.fastest / found.slowest
        verdict = "stiff" if ratio >= 10**_STIFF_DECADES else "not stiff"
        span = f"{found.slowest:.3g} to {found.fastest:.3g}"
        yield f"Stiffness: rates from {span}, a ratio of {ratio:.3g} ({verdict})"


def _sketch(model: Model, kind: str | None, as_text: bool) -> Sketch:
    has_states = model.size > 0 if as_text else is_drawable(model)
    if model.plant and (kind == "tree" or not (kind or has_states)):
        return fault_tree(model.plant)
    if kind == "tree":
        raise JaxrelError(f"{model.name} is one chain, with no blocks or groups for a fault tree")
    return full_states(model.require_chain("state diagram")) if as_text else readable_states(model)


def _write_diagram(model: Model, kind: str | None, out: Output) -> None:
    from jaxrel.views.diagrams.drawing import figure_of
    from jaxrel.views.plots.canvas import save_figure

    sketch = _sketch(model, kind, as_text := out.suffix in (".dot", ".gv"))
    if as_text:
        out.write_text(graphviz_text(sketch))
    else:
        save_figure(figure_of(sketch), out)
    print(f"Diagram: {out}")
