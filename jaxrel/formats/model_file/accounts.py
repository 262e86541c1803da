"""Read what a reward says beside its terms: its currency, a first cost and a rate of interest."""

from collections.abc import Iterator

from jaxrel.formats.model_file.fields import bound, read_expression
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import DISCOUNTED, Account, ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression, formula, written_out
from jaxrel.model.units.names import HOURS_A_YEAR, SHARE, hours_in

_KEYS = ("terms", "unit", "initial", "discount")


def read_accounts(
    builder: ModelBuilder, section: Entry | None
) -> Iterator[tuple[str, list[Entry], Expression | None]]:
    """Each reward's name and terms; and if it is discounted, the present value of 1 at the time."""
    for key, entry in section.pairs() if section else ():
        name, factor = key.text(), None
        with key.blamed():
            builder.add_reward(name)
        if not (entry.is_mapping and any(x.text() in _KEYS for x, _ in entry.pairs())):
            yield name, entry.items(), None
            continue
        fields = entry.fields(_KEYS, ("terms",))
        initial = read_expression(builder, fields["initial"]) if "initial" in fields else 0.0
        if "discount" in fields:
            factor = _present_value(builder, fields["discount"])
            builder.add_reward(DISCOUNTED + name)
        unit = fields["unit"].text() if "unit" in fields else ""
        builder.accounts[name] = Account(
            unit, written_out(initial, builder.definitions), bool(factor)
        )
        yield name, fields["terms"].items(), factor


def _present_value(builder: ModelBuilder, entry: Entry) -> Expression:
    rate = written_out(read_expression(builder, entry, SHARE), builder.definitions)
    if (hours := hours_in(builder.dimensions.time_unit)) is None:
        raise entry.error(
            "discount is a yearly rate, and the model's time_unit cannot be converted"
        )
    if builder.at_defaults(rate) >= 1:
        raise entry.error("discount is a share, such as 0.08 or 8 %")
    with entry.blamed():
        bound(builder, "discount", rate, -0.5, None)
    years = float(hours / HOURS_A_YEAR)
    return formula("exp(-log1p(rate) * years * t)", rate=rate, years=years, t=TIME)
