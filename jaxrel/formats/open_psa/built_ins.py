"""The format's built-in laws of failure, each as a leaf."""

from jaxrel.formats.open_psa.elements import Element
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, call, formula, if_less
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source
from jaxrel.model.structures.leaves import Clock, Formula, Sides, Submodel
from jaxrel.model.structures.lives import exponential_life, weibull_life

ARITIES = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5, 11)}


def built_in(element: Element, arguments: list[Expression]) -> tuple[Formula, list[Expression]]:
    """With what must not be negative. Only its value holds unless the time is the mission's."""
    *given, time = arguments
    if element.tag == "exponential":
        return exponential_life(given[0], time), arguments
    if element.tag == "Weibull":
        scale, shape, shift = given
        return weibull_life(shape, scale, shift, time), [*map(_above_zero, given[:2]), shift, time]
    if element.tag == "GLM":
        return _glm(*arguments), [*arguments, call("-", 1.0, given[0])]
    return _periodic_test(given, time)


def _above_zero(value: Expression) -> Expression:
    return call("-", value, 1e-300)


def _glm(*arguments: Expression) -> Formula:
    named = dict(zip(("g", "l", "m", "t"), arguments))
    pace = formula("l + m", **named)
    # The share of the time that counts; it is t itself where nothing ever changes.
    span = if_less(1e-300, pace, formula("(1 - exp(-(s * t))) / s", s=pace, **named), named["t"])
    now = (
        formula(text, span=span, s=pace, **named)
        for text in ("l * span + g * exp(-(s * t))", "m * span + (1 - g) * exp(-(s * t))")
    )
    settled = (
        if_less(0.0, pace, formula(share, s=pace, **named), formula(start, **named))
        for share, start in (("l / s", "g"), ("m / s", "1 - g"))
    )
    return Formula(Sides(*now), Sides(*settled))


def glm_chain(down_at_start: Expression, failure: Expression, repair: Expression) -> Submodel:
    builder, arguments = ModelBuilder({}), {"g": down_at_start, "l": failure, "m": repair}
    for name in arguments:
        builder.add_parameter(Parameter(name, 0.5))
    up, down = builder.add_state("up", up=True), builder.add_state("down", up=False)
    builder.add_transition(up, down, "l")
    builder.add_transition(down, up, "m")
    builder.start_in(up, call("-", 1.0, "g"))
    builder.start_in(down, "g")
    return Submodel.of(builder.chain(Source("part", "GLM"), "GLM"), arguments)


def _periodic_test(given: list[Expression], time: Expression) -> tuple[Formula, list[Expression]]:
    is_instant, is_short = len(given) == 3, len(given) < 10
    if is_short:
        rate, *repair, period, first = given
        given = [rate, 0.0, *(repair or [0.0]), period, first, 0.0, 0.0, 1.0, 1.0, 0.0]
    rate, _, _, period, first, shock, length, _, finds, botches = given

    def chance(settles: float, is_up: float) -> Expression:
        return call("periodic_test", *given, time, float(is_instant), settles, is_up)

    now, settled = (Sides(chance(x, 0.0), chance(x, 1.0)) for x in (0.0, 1.0))
    clocks = [Clock(first, period)] + [Clock(call("+", first, length), period)] * (not is_short)
    limits = [*given, time, _above_zero(period), call("-", period, length)]
    limits += [call("-", 1.0, chance) for chance in (shock, finds, botches)]
    return Formula(now, settled, rate if is_short else None, clocks=tuple(clocks)), limits
