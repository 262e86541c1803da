"""Read when the groups of a `components` section are tested and overhauled."""

from collections.abc import Mapping

from jaxrel.formats.model_file.fields import read_expression
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_TESTS_BETWEEN_OVERHAULS
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import checked
from jaxrel.model.components.groups import Group
from jaxrel.model.expressions import Expression, call, names_behind, product
from jaxrel.model.laws import Law
from jaxrel.model.structures.leaves import Clock
from jaxrel.model.units.names import DURATION


def read_period(builder: ModelBuilder, entry: Entry) -> Expression:
    period = read_expression(builder, entry, DURATION)
    with entry.blamed():
        checked(builder, Law("deterministic", (period,), periodic=True))
    return period


def read_schedule(
    builder: ModelBuilder, group: Group, fields: Mapping[str, Entry], place: Entry
) -> Clock:
    """`fields` are the group's, over those of the system."""
    if "test_interval" not in fields:
        raise place.error("hidden failures need a test_interval, or they are never found")
    first = period = read_period(builder, fields["test_interval"])
    if "first_test" in fields:
        first = read_expression(builder, fields["first_test"], DURATION)
        if builder.at_defaults(first) < 0:
            raise fields["first_test"].error("first_test cannot be negative")
    if (overhaul := _read_overhaul(builder, group, fields)) is None:
        return Clock(first, period)
    spare = call("-", product(float(MOST_TESTS_BETWEEN_OVERHAULS), period), overhaul)
    if builder.at_defaults(spare) < 0:
        raise fields["overhaul_interval"].error(
            f"at most {MOST_TESTS_BETWEEN_OVERHAULS:,} tests can lie between two overhauls"
        )
    builder.constraints += [spare, first]
    return Clock(overhaul, overhaul, first, period)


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
