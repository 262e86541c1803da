"""Read how a unit fails, is repaired and is replaced, for blocks and groups alike."""

from collections.abc import Mapping

from jaxrel.formats.model_file.durations import read_law
from jaxrel.formats.model_file.fields import read_expression, read_rate, read_switch
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import checked
from jaxrel.model.components.units import Replacement, Unit
from jaxrel.model.expressions import Expression, names_in, written_out
from jaxrel.model.laws import Law, fixed_or_instant
from jaxrel.model.structures.lives import hazard_of
from jaxrel.model.units.names import DURATION

LIFE_KEYS = ("life", "renews", "replace")


def read_unit(builder: ModelBuilder, fields: Mapping[str, Entry]) -> Unit:
    for key in (x for x in ("failure", "mttf") if x in fields and "life" in fields):
        raise fields[key].error(f"give either {key} or life, not both")
    for key in (x for x in ("renews", "replace") if x in fields and "life" not in fields):
        raise fields[key].error(f"{key} needs a life; a constant failure rate knows no age")
    failure = _read_law(builder, fields["life"]) if "life" in fields else None
    unit = Unit(failure or read_rate(builder, fields, "failure"), _read_repair(builder, fields))
    if "renews" in fields and unit.repair is None:
        raise fields["renews"].error("renews needs a repair")
    if failure and "renews" in fields and not read_switch(builder, fields["renews"]):
        if "replace" in fields:
            raise fields["replace"].error(
                "with renews: false, no exact method takes a replacement. For the cost of one "
                "cycle, ask for cumulative_R at that age."
            )
        with fields["life"].blamed():
            builder.worn_by[rate := hazard_of(failure)] = failure
            return unit._replace(failure=rate)
    if "replace" in fields:
        return unit._replace(replacement=_read_replacement(builder, fields["replace"]))
    return unit


def check_renewal(builder: ModelBuilder, entry: Entry, unit: Unit) -> None:
    """That maintenance has something to renew."""
    if not isinstance(unit.failure, Law):
        is_lasting = unit.failure is not None and unit.repair is None
        if not is_lasting or builder.depends_on_time(unit.failure or 0.0):
            raise entry.error("renews needs a life that repairs renew, or a unit with no repair")


def _read_repair(builder: ModelBuilder, fields: Mapping[str, Entry]) -> Expression | Law | None:
    if "repair" not in fields or not fields["repair"].is_mapping:
        return read_rate(builder, fields, "repair")
    if "mttr" in fields:
        raise fields["mttr"].error("give either repair or mttr, not both")
    return _read_law(builder, fields["repair"])


def _read_law(builder: ModelBuilder, entry: Entry) -> Law:
    def plainly(argument: Expression) -> Expression:
        """A number is worked out now, as a law's formulas repeat it many times."""
        argument = written_out(argument, builder.definitions)
        return argument if names_in(argument) else builder.at_defaults(argument)

    law = read_law(builder, entry, flags=()).changed(plainly)
    builder.constraints += law.limits().values()
    if law.kind == "hyperexponential":
        with entry.blamed():
            builder.distribution(law.kind, law.arguments[: len(law.arguments) // 2])
    return law


def _read_replacement(builder: ModelBuilder, entry: Entry) -> Replacement:
    fields = entry.fields(("at_age", "takes"), ("at_age",))
    age = written_out(read_expression(builder, fields["at_age"], DURATION), builder.definitions)
    with fields["at_age"].blamed():
        checked(builder, Law("deterministic", (age,)))
    if "takes" not in fields:
        return Replacement(age, None)
    if fields["takes"].is_mapping:
        return Replacement(age, _read_law(builder, fields["takes"]))
    takes = written_out(read_expression(builder, fields["takes"], DURATION), builder.definitions)
    if builder.at_defaults(takes) < 0:
        raise fields["takes"].error("takes cannot be negative")
    builder.constraints.append(takes)
    return Replacement(age, None if takes == 0.0 else fixed_or_instant(takes))
