"""Leaves in closed form: a fixed chance, and the life of a unit that is never repaired."""

import math
from dataclasses import replace

from jaxrel.model.chain import TIME
from jaxrel.model.components.groups import complement
from jaxrel.model.expressions import Expression, call, formula, product
from jaxrel.model.laws import Law
from jaxrel.model.structures.leaves import Clock, Formula, Sides

_ENDED = Sides(1.0, 0.0)
_CERTAIN_LOG, _CERTAIN = 7.0, 1100.0  # a cumulative hazard of about e^7 leaves nothing


def if_less(a: Expression, b: Expression, yes: Expression, no: Expression) -> Expression:
    return call("choose", call("less", a, b), yes, no)


def sides_of(down: Expression) -> Sides:
    return Sides(down, complement(down, {}))


def fixed_chance(down: Expression) -> Formula:
    return Formula(sides_of(down), sides_of(down), failing=0.0, is_lasting=True, rate=0.0)


def exponential_life(rate: Expression, time: Expression = TIME) -> Formula:
    if rate == 0.0:
        return fixed_chance(0.0)
    sides = sides_of(formula("1 - exp(-(rate * t))", rate=rate, t=time))
    settled = sides_of(call("less", 0.0, rate))
    return Formula(sides, settled, product(rate, sides.up), is_lasting=True, rate=rate)


def _life(age: Expression, sides: Sides, density: Expression, at_birth: Expression) -> Formula:
    """The formulas need hold only at an age above 0."""
    at_time = Sides(if_less(0.0, age, sides.down, 0.0), if_less(0.0, age, sides.up, 1.0))
    return Formula(at_time, _ENDED, if_less(0.0, age, density, at_birth), is_lasting=True)


def _density_at_birth(shape: Expression, scale: Expression) -> Expression:
    return if_less(1.0, shape, 0.0, if_less(shape, 1.0, float("inf"), call("/", 1.0, scale)))


def weibull_life(
    shape: Expression, scale: Expression, shift: Expression = 0.0, time: Expression = TIME
) -> Formula:
    age = time if shift == 0.0 else call("-", time, shift)
    named = {"shape": shape, "scale": scale, "t": age}
    exposure = formula("(t / scale)^shape", **named)
    exposure = if_less(formula("shape * log(t / scale)", **named), _CERTAIN_LOG, exposure, _CERTAIN)
    sides = sides_of(formula("1 - exp(-x)", x=exposure))
    density = formula("shape / t * x * up", x=exposure, up=sides.up, **named)
    if shift == 0.0:
        life = _life(age, sides, density, _density_at_birth(shape, scale))
        return replace(life, cumulative_hazard=formula("(t / scale)^shape", **named))
    return replace(_life(age, sides, density, 0.0), clocks=(Clock(shift),))


def life_of(law: Law) -> Formula | None:
    """None for a law of several stages, which is a chain."""
    a, b = law.arguments[0], law.arguments[-1]

    def of(text: str) -> Expression:
        return formula(text, a=a, b=b, t=TIME, z=formula("(log(t) - a) / b", a=a, b=b, t=TIME))

    match law.kind:
        case "exponential":
            return exponential_life(a)
        case "weibull":
            return weibull_life(a, b)
        case "lognormal":
            sides = Sides(of("erfc(-z / sqrt(2)) / 2"), of("erfc(z / sqrt(2)) / 2"))
            return _life(TIME, sides, of(f"exp(-z * z / 2) / (t * b * sqrt({math.tau}))"), 0.0)
        case "gamma":
            sides = Sides(*(call(x, a, of("t / b")) for x in ("gamma_below", "gamma_above")))
            density = of("exp(a * log(t / b) - t / b - lgamma(a)) / t")
            return _life(TIME, sides, density, _density_at_birth(a, b))
        case "uniform":
            early, inside, late = (0.0, 1.0, 0.0), ("t - a", "b - t", "1"), (1.0, 0.0, 0.0)
            down, up, density = (
                if_less(TIME, a, x, if_less(TIME, b, of(f"({y}) / (b - a)"), z))
                for x, y, z in zip(early, inside, late)
            )
            return Formula(Sides(down, up), _ENDED, density, True, clocks=(Clock(a), Clock(b)))
        case "deterministic":
            up = call("less", TIME, a)
            return Formula(Sides(call("-", 1.0, up), up), _ENDED, None, True, clocks=(Clock(a),))
    return None
