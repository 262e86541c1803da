"""A common-cause group: one event for each set of members that can fail together."""

import itertools
import math
from dataclasses import replace

from jaxrel.errors import unknown
from jaxrel.formats.open_psa.elements import Element
from jaxrel.formats.open_psa.values import Owner, Value, Values, combined
from jaxrel.limits import MOST_COMMON_CAUSES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression, call, names_in, product
from jaxrel.model.structures.leaves import Formula, Leaf

_FIRST_LEVEL = {"beta-factor": None, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}
_SUM_TOLERANCE = 1e-4


def common_causes(
    builder: ModelBuilder, values: Values, group: Element, path: tuple[str, ...], members: list[str]
) -> dict[tuple[str, ...], Leaf]:
    name, size = group["name"], len(members)
    parts = {x.tag: x for x in group.children if x.tag != "factor"}
    for other in (
        x for tag, x in parts.items() if tag not in ("members", "distribution", "factors")
    ):
        raise other.unsupported()
    if group["model"] not in _FIRST_LEVEL:
        raise group.error(unknown("common-cause model", group["model"], _FIRST_LEVEL))
    if "distribution" not in parts or size < 2:
        raise group.error("a common-cause group needs a distribution, and two members or more")
    total = values.named(
        parts["distribution"].counted(1)[0], Owner(name, path, group.label, most=1.0)
    )
    values.limit_to_probability(total)
    listed = (
        parts["factors"].counted()
        if "factors" in parts
        else [x for x in group.children if x.tag == "factor"]
    )
    shares = _shares(builder, group, size, _factors(values, group, listed, path, size))

    count = sum(math.comb(size, level) for level in shares)
    if count > MOST_COMMON_CAUSES:
        raise group.error(
            f"this group makes {count:,} events, and the limit is {MOST_COMMON_CAUSES:,}"
        )
    leaves = {level: _share_of(total, share) for level, share in shares.items()}
    return {
        x: leaf for level, leaf in leaves.items() for x in itertools.combinations(members, level)
    }


def _factors(
    values: Values, group: Element, listed: list[Element], path: tuple[str, ...], size: int
) -> dict[int, Expression]:
    first, found = _FIRST_LEVEL[group["model"]] or size, {}
    for level, factor in enumerate(listed, first):
        level = factor.whole("level") if "level" in factor.attributes else level
        if factor.tag != "factor" or level in found or not first <= level <= size:
            raise factor.error(f"expected a factor with a new level from {first} to {size}")
        value = values.named(
            factor.counted(1)[0], Owner(f"{group['name']}.{level}", path, most=1.0)
        )
        if TIME in names_in(value.now):
            raise factor.error("a factor cannot depend on the time")
        values.limit_to_probability(value)
        found[level] = value.now
    if not found or len(found) != max(found) - first + 1:
        raise group.error(f"it needs a factor for each level from {first} up to its highest")
    return dict(sorted(found.items()))


def _shares(
    builder: ModelBuilder, group: Element, size: int, factors: dict[int, Expression]
) -> dict[int, Expression]:
    """Of the distribution, for one particular set of so many members."""
    builder.constraints += (y for x in factors.values() for y in (x, call("-", 1.0, x)))

    def per_set(level: int) -> float:
        return 1 / math.comb(size - 1, level - 1)

    match group["model"]:
        case "beta-factor":
            return {1: call("-", 1.0, factors[size]), size: factors[size]}
        case "MGL":
            return {
                k: product(
                    per_set(k),
                    *(factors[j] for j in range(2, k + 1)),
                    call("-", 1.0, factors[k + 1]) if k + 1 in factors else 1.0,
                )
                for k in (1, *factors)
            }
        case "alpha-factor":  # for tests that are not staggered
            mean = call("+", 0.0, *(product(float(k), x) for k, x in factors.items()))
            return {k: call("/", product(k * per_set(k), x), mean) for k, x in factors.items()}
    if abs(sum(map(builder.at_defaults, factors.values())) - 1) > _SUM_TOLERANCE:
        raise group.error("the phi factors must sum to 1")
    return factors


def _share_of(total: Value, share: Expression) -> Leaf:
    leaf = combined(product, Value(share, share), total).leaf
    if isinstance(leaf, Formula) and isinstance(total.law, Formula) and total.law.is_lasting:
        assert total.law.failing is not None
        return replace(leaf, failing=product(share, total.law.failing), is_lasting=True)
    return leaf
