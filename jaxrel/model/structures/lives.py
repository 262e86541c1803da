"""Leaves in closed form: a fixed chance, and the life of a unit that is never repaired."""

import math
from dataclasses import replace

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import TIME
from jaxrel.model.components.groups import complement
from jaxrel.model.expressions import Expression, call, formula, if_less, product, substituted
from jaxrel.model.laws import SHIFTED_WEIBULL, Law
from jaxrel.model.structures.leaves import Clock, Formula, Sides

_ENDED = Sides(1.0, 0.0)
_CERTAIN_LOG, _CERTAIN = 7.0, 1100.0  # a cumulative hazard of about e^7 leaves nothing
_SIMPSON_REACH = 5e-3  # the rule errs by this^4 / 2880, and a difference by 1e-16 over it


def sides_of(down: Expression) -> Sides:
    return Sides(down, complement(down, {}))


def chance_at_each_time(down: Expression) -> Formula:
    """It tells neither how failures follow each other, nor where they end."""
    return Formula(sides_of(down), None, corners=(down,))


def fixed_chance(down: Expression) -> Formula:
    return Formula(sides_of(down), sides_of(down), failing=0.0, is_lasting=True, rate=0.0)


def exponential_life(rate: Expression, time: Expression = TIME) -> Formula:
    if rate == 0.0:
        return fixed_chance(0.0)
    sides = sides_of(formula("1 - exp(-(rate * t))", rate=rate, t=time))
    settled = sides_of(call("less", 0.0, rate))
    life = Law("exponential", (rate,)) if time == TIME else None
    return Formula(sides, settled, product(rate, sides.up), is_lasting=True, rate=rate, life=life)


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
    law = Law("weibull", (shape, scale))
    if shift == 0.0:
        life = _life(age, sides, density, _density_at_birth(shape, scale))
        life = replace(life, cumulative_hazard=formula("(t / scale)^shape", **named))
    else:
        life = replace(_life(age, sides, density, 0.0), clocks=(Clock(shift),))
        law = Law(SHIFTED_WEIBULL, (shape, scale, shift))
    return replace(life, life=law if time == TIME else None)


def _normal_life(mu: Expression, sigma: Expression) -> Formula:
    """Cut at 0."""

    def of(text: str) -> Expression:
        return formula(text, mu=mu, sigma=sigma, width=product(math.sqrt(2), sigma), t=TIME)

    kept = "erfc(-mu / width)"
    density = of(f"exp(-((t - mu) / width)^2) / (sigma * {math.sqrt(math.pi / 2)} * {kept})")
    # Just after 0, the chance of an end is a difference; Simpson's rule keeps its digits.
    left, middle = (substituted(density, {TIME: x}) for x in (0.0, of("t / 2")))
    early = formula("t * (x + 4 * y + z) / 6", t=TIME, x=left, y=middle, z=density)
    late = of(f"(erfc((mu - t) / width) - erfc(mu / width)) / {kept}")
    reach = of("t * sqrt(mu^2 + sigma^2) / sigma^2")
    sides = Sides(
        if_less(reach, _SIMPSON_REACH, early, late), of(f"erfc((t - mu) / width) / {kept}")
    )
    return Formula(sides, _ENDED, density, is_lasting=True)


def life_of(law: Law) -> Formula | None:
    """None for a law of several stages, which is a chain."""
    found = _formula_of(law)
    return found and (found if found.is_static else replace(found, life=law))


def _formula_of(law: Law) -> Formula | None:
    a, b = law.arguments[0], law.arguments[-1]

    def of(text: str) -> Expression:
        return formula(text, a=a, b=b, t=TIME, z=formula("(log(t) - a) / b", a=a, b=b, t=TIME))

    match law.kind:
        case "exponential":
            return exponential_life(a)
        case "weibull":
            return weibull_life(a, b)
        case "shifted weibull":
            return weibull_life(*law.arguments)
        case "normal":
            return _normal_life(a, b)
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


def hazard_of(law: Law) -> Expression:
    """The rate at which such a life ends, at the age `TIME`."""
    if law.kind in ("weibull", SHIFTED_WEIBULL):
        shape, scale, *location = law.arguments
        age = call("-", TIME, *location) if location else TIME
        rate = formula("shape / scale * (t / scale)^(shape - 1)", shape=shape, scale=scale, t=age)
        return if_less(0.0, age, rate, 0.0) if location else rate
    if law.kind == "exponential":
        return law.arguments[0]
    if law.kind == "hyperexponential":
        shares, rates = law.arguments[: (count := len(law.arguments) // 2)], law.arguments[count:]
        least = call("min", *rates) if count > 1 else rates[0]
        text = "share * exp(-(rate - least) * t)"
        left = [formula(text, share=x, rate=y, least=least, t=TIME) for x, y in zip(shares, rates)]
        return call("/", call("+", *map(product, rates, left)), call("+", *left))
    if law.kind == "erlang":
        law = Law("gamma", (law.arguments[0], call("/", *reversed(law.arguments))))
    life = life_of(law)
    if life is None or life.failing is None:
        raise JaxrelError("a fixed life has no hazard rate, so it cannot go on after a repair")
    return call("/", life.failing, life.at_time.up)
