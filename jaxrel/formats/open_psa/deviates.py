"""The format's random deviates, as laws that a study can sample, and their means."""

import math
from statistics import NormalDist
from typing import Any

from jaxrel.formats.open_psa.elements import Element

ARITIES: dict[str, tuple[int, ...]] = {
    f"{law}-deviate": (2,) for law in ("uniform", "normal", "gamma", "beta")
}
ARITIES["lognormal-deviate"] = (2, 3)


def deviate(element: Element, a: float, b: float, *level: float) -> tuple[float, dict[str, Any]]:
    law = element.tag.removesuffix("-deviate")
    if law == "lognormal" and level:  # by its mean, and an error factor at some level
        if not (a > 0 and b > 1 and 0.5 < level[0] < 1):
            raise element.error(
                "it needs a mean above 0, an error factor above 1, and a level in (0.5, 1)"
            )
        sigma = math.log(b) / NormalDist().inv_cdf(level[0])
        return a, {"law": law, "mu": math.log(a) - sigma**2 / 2, "sigma": sigma}
    is_possible = a < b if law == "uniform" else b > 0 and (a > 0 or law.endswith("normal"))
    if not is_possible or (law == "lognormal" and a + b * b / 2 > 700):
        raise element.error(f"<{element.tag}> has impossible arguments: {a:g} and {b:g}")
    match law:
        case "uniform":
            return (a + b) / 2, {"law": law, "low": a, "high": b}
        case "normal":
            return a, {"law": law, "mean": a, "std": b}
        case "lognormal":
            return math.exp(a + b * b / 2), {"law": law, "mu": a, "sigma": b}
        case "gamma":
            return a * b, {"law": law, "shape": a, "scale": b}
    return a / (a + b), {"law": law, "a": a, "b": b}
