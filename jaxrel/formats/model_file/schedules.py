"""Read when the groups of a `components` section are tested and overhauled."""

from collections.abc import Mapping

from jaxrel.formats.model_file.fields import read_expression
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_TESTS_BETWEEN_OVERHAULS
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import checked
from jaxrel.model.components.groups import Group
from jaxrel.model.components.schedules import Schedule
from jaxrel.model.expressions import Expression, call, names_behind, product, written_out
from jaxrel.model.laws import Law
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.units.names import DURATION, SHARE


def read_period(builder: ModelBuilder, entry: Entry) -> Expression:
    period = read_expression(builder, entry, DURATION)
    with entry.blamed():
        checked(builder, Law("deterministic", (period,), periodic=True))
    return period


def read_schedule(
    builder: ModelBuilder, group: Group, fields: Mapping[str, Entry], place: Entry
) -> Schedule:
    """`fields` are the group's, over those of the system."""
    if "test_interval" not in fields:
        raise place.error("hidden failures need a test_interval, or they are never found")
    first = period = read_period(builder, fields["test_interval"])
    if "first_test" in fields:
        first = read_expression(builder, fields["first_test"], DURATION)
        if builder.at_defaults(first) < 0:
            raise fields["first_test"].error("first_test cannot be negative")
    overhaul, partial = _read_overhaul(builder, group, fields), None
    if overhaul is not None:
        _limit_tests(builder, period, overhaul, fields["overhaul_interval"], "overhauls")
        builder.constraints.append(first)
    if group.partial_coverage != 0.0:
        partial = read_period(builder, every := _partial_fields(fields)["every"])
        _limit_tests(builder, partial, period, every, "proof tests")
    return Schedule(first, period, overhaul, partial)


def _require(builder: ModelBuilder, margin: Expression, entry: Entry, rule: str) -> None:
    """At the defaults now, and at each point later."""
    if builder.at_defaults(margin) < 0:
        raise entry.error(rule)
    builder.constraints.append(margin)


def _limit_tests(
    builder: ModelBuilder, inner: Expression, outer: Expression, entry: Entry, between: str
) -> None:
    spare = call("-", product(float(MOST_TESTS_BETWEEN_OVERHAULS), inner), outer)
    rule = f"at most {MOST_TESTS_BETWEEN_OVERHAULS:,} tests can lie between two {between}"
    _require(builder, spare, entry, rule)


def _partial_fields(fields: Mapping[str, Entry]) -> dict[str, Entry]:
    return fields["partial_test"].fields(("every", "coverage"), ("every", "coverage"))


def read_partial_coverage(
    builder: ModelBuilder, group: Group, fields: Mapping[str, Entry]
) -> Expression:
    entry = _partial_fields(fields)["coverage"]
    if "test_coverage" in fields:
        raise entry.error("with a partial_test, give proof_test_coverage and not test_coverage")
    coverage = read_expression(builder, entry, SHARE)
    _require(builder, coverage, entry, "coverage cannot be negative")
    rule = "a partial test's coverage cannot exceed that of the proof test, which includes it"
    _require(builder, call("-", group.proof_test_coverage.yes, coverage), entry, rule)
    return coverage


def read_bypass(builder: ModelBuilder, group: Group, schedule: Schedule, entry: Entry) -> Formula:
    """The calendar of the time in which the group lacks a working channel. That matters only while
    just the needed ones work, and each of those is then bypassed in turn."""
    each = read_expression(builder, entry, DURATION)
    _require(builder, each, entry, "test_duration cannot be negative")
    spare = call("-", call("-", schedule.period, product(float(group.count), each)), 1e-300)
    _require(builder, spare, entry, "the tests of all the channels must fit into the test_interval")
    plain = (None if x is None else written_out(x, builder.definitions) for x in schedule)
    takes = written_out(product(float(group.needed), each), builder.definitions)
    return Schedule._make(plain).bypass(takes)


def _read_overhaul(
    builder: ModelBuilder, group: Group, fields: Mapping[str, Entry]
) -> Expression | None:
    """An interval of 0 means none. Overhauls add states, so the chain has them only once the
    interval's parameter is set."""
    interval: Expression = 0.0
    if "overhaul_interval" in fields:
        interval = read_expression(builder, fields["overhaul_interval"], DURATION)
    used = names_behind([interval], builder.definitions) & builder.parameters.keys()
    if not used.isdisjoint(builder.options.get("awake", ())):
        return interval
    if builder.at_defaults(interval) != 0:
        return read_period(builder, fields["overhaul_interval"])
    coverage = group.proof_test_coverage.yes
    if coverage != 1.0 and not used:
        raise fields["proof_test_coverage"].error(
            "proof_test_coverage needs an overhaul_interval, or the rest is never found"
        )
    builder.coverages.zero_intervals |= used
    builder.constraints += [call("neg", interval)] * bool(used)
    if coverage != 1.0:
        builder.coverages.without_overhaul.append(coverage)
        builder.constraints.append(call("-", coverage, 1.0))
    return None
