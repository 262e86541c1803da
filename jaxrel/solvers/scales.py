"""A variable without bounds, for a value that has some."""

import math
from typing import Any, NamedTuple

import numpy as np

_FARTHEST = 300.0  # so that squares of values stay within float64


class Scale(NamedTuple):
    """Logarithmic towards each finite bound, and towards infinity."""

    low: float
    high: float

    def value(self, place: Any) -> Any:
        place = np.clip(place, -_FARTHEST, _FARTHEST)
        match math.isfinite(self.low), math.isfinite(self.high):
            case True, True:
                return np.minimum(
                    self.low + (self.high - self.low) / (1 + np.exp(-place)), self.high
                )
            case True, False:
                return self.low + np.exp(place)
            case False, True:
                return self.high - np.exp(-place)
        return np.sinh(place)

    def slope(self, place: float) -> float:
        """Of the value."""
        if abs(place) > _FARTHEST:
            return 0.0
        match math.isfinite(self.low), math.isfinite(self.high):
            case True, True:
                return (self.high - self.low) / (2 + 2 * math.cosh(place))
            case True, False:
                return math.exp(place)
            case False, True:
                return math.exp(-place)
        return math.cosh(place)

    def place(self, value: float) -> float:
        """Of a value strictly within the bounds."""
        if math.isinf(self.low) and math.isinf(self.high):
            return math.asinh(value)
        gaps = (value - self.low, self.high - value)
        below, above = (math.log(gap) if math.isfinite(gap) else 0.0 for gap in gaps)
        return below - above
