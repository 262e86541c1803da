"""Read the `components` section of a model file."""

from collections.abc import Collection

from jaxrel.errors import unknown
from jaxrel.formats.model_file.fields import read_count, read_expression
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_STATES
from jaxrel.model.builder import ModelBuilder, check_name
from jaxrel.model.clocks import checked
from jaxrel.model.components.structure import parse_structure
from jaxrel.model.components.system import PROOF_TEST, Chance, Group, System, add_system, complement
from jaxrel.model.expressions import Expression
from jaxrel.model.laws import Law

_SPARES = ("hot", "warm", "cold")
_GROUP_KEYS = (
    *("count", "needed", "failure", "repair", "spares", "standby_failure", "switch", "coverage"),
    *("recovery", "common_cause", "rebuild_success", "crews", "crew", "priority"),
    *("hidden_failure", "hidden_common_cause", "test_coverage", "restored_by_test"),
)


def read_components(builder: ModelBuilder, section: Entry, timed: Collection[str]) -> None:
    """`timed` are the events that have a law."""
    fields = section.fields(
        ("groups", "crews", "structure", "fail_while_down", "test_interval"), ("groups",)
    )
    shared = fields["crews"].pairs() if "crews" in fields else []
    crews = {key.text(): read_count(builder, entry, 1) for key, entry in shared}
    groups = [
        _read_group(builder, key, entry, crews, timed) for key, entry in fields["groups"].pairs()
    ]
    if not groups:
        raise fields["groups"].error("there must be at least one group")
    text = fields["structure"].text() if "structure" in fields else "series"
    with fields.get("structure", section).blamed():
        structure = parse_structure(text, [group.name for group in groups], builder.constants)
    keep_failing = fields["fail_while_down"].boolean() if "fail_while_down" in fields else True
    is_tested = "test_interval" in fields
    if any(group.hidden_failure != 0.0 for group in groups) and not is_tested:
        raise section.error("hidden failures need a test_interval, or they are never found")
    with section.blamed():
        add_system(builder, System(groups, crews, structure, keep_failing, is_tested))
    builder.test_coverages = [x.test_coverage.yes for x in groups if x.test_coverage.yes != 1.0]
    if is_tested:
        law = Law(
            "deterministic", (read_expression(builder, fields["test_interval"]),), periodic=True
        )
        with fields["test_interval"].blamed():
            builder.durations[PROOF_TEST] = checked(builder, law)


def _read_group(
    builder: ModelBuilder, key: Entry, entry: Entry, crews: dict[str, int], timed: Collection[str]
) -> Group:
    name, fields = key.text(), entry.fields(_GROUP_KEYS)
    is_rateless = not {"failure", "hidden_failure"} & fields.keys()
    if is_rateless and f"{name}_failure" not in timed:
        raise entry.error("the key 'failure' is missing")
    with key.blamed():
        check_name("group", name)
    spares = fields["spares"].text() if "spares" in fields else "hot"
    _check_combination(entry, fields, spares)

    def whole(field: str, least: int, most: float = float("inf")) -> int:
        return read_count(builder, fields[field], least, most) if field in fields else 1

    def rate(field: str, default: float = 0.0) -> Expression:
        value = read_expression(builder, fields[field]) if field in fields else default
        if isinstance(value, float) and value < 0:
            raise fields[field].error(f"{field} cannot be negative")
        return value

    def chance(field: str, default: float) -> Chance:
        value = rate(field, default)
        if isinstance(value, float) and value > 1:
            raise fields[field].error(f"{field} is a probability, and cannot exceed 1")
        return Chance(value, complement(value, builder.definitions))

    count = whole("count", 1, MOST_STATES)
    if "crew" in fields:
        crew = fields["crew"].text()
        if crew not in crews:
            raise fields["crew"].error(unknown("crew", crew, (x for x in crews if " " not in x)))
    else:
        crew = f"{name} alone"
        crews[crew] = whole("crews", 1)
    return Group(
        name=name,
        count=count,
        needed=whole("needed", 1, count),
        hot=spares == "hot",
        failure=rate("failure", float(is_rateless)),  # a law takes the place of any rate
        standby_failure=rate("standby_failure"),
        repair=rate("repair"),
        recovery=rate("recovery") if "recovery" in fields else None,
        coverage=chance("coverage", 1.0),
        switch=chance("switch", 1.0),
        common_cause=chance("common_cause", 0.0),
        rebuild=chance("rebuild_success", 1.0),
        crew=crew,
        priority=whole("priority", 0),
        hidden_failure=rate("hidden_failure"),
        hidden_common_cause=chance("hidden_common_cause", 0.0),
        test_coverage=chance("test_coverage", 1.0),
        restored_by_test="restored_by_test" in fields
        and _read_switch(builder, fields["restored_by_test"]),
    )


def _read_switch(builder: ModelBuilder, entry: Entry) -> bool:
    """True or false; or a constant that is 1 or 0, so that a study can set it."""
    is_word = entry.text().lower() in ("true", "false")
    return entry.boolean() if is_word else bool(read_count(builder, entry, 0, 1))


def _check_combination(entry: Entry, fields: dict[str, Entry], spares: str) -> None:
    """A key that would have no effect is a mistake."""
    if spares not in _SPARES:
        raise fields["spares"].error(unknown("kind of spares", spares, _SPARES))
    if spares == "warm" and "standby_failure" not in fields:
        raise entry.error("warm spares need a standby_failure rate")
    for field, allowed, needs in (
        ("standby_failure", spares == "warm", "spares: warm"),
        ("switch", spares != "hot", "warm or cold spares; use coverage for hot ones"),
        ("recovery", "coverage" in fields or "switch" in fields, "coverage or switch"),
        ("hidden_failure", spares == "hot", "hot spares"),
        *(
            (x, "hidden_failure" in fields, "hidden_failure")
            for x in ("hidden_common_cause", "test_coverage", "restored_by_test")
        ),
        ("priority", "crew" in fields, "a shared crew"),
        ("crews", "crew" not in fields, "a group with no shared crew"),
        *((x, "repair" in fields, "a repair rate") for x in ("crew", "crews", "rebuild_success")),
    ):
        if field in fields and not allowed:
            raise fields[field].error(f"{field} needs {needs}")
