"""The names that a model's expressions may use: parameters, constants and definitions."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar

import numpy as np

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.model.chain import TIME
from jaxrel.model.evaluation import Functions, Scope, numpy_functions
from jaxrel.model.expressions import Expression, names_behind
from jaxrel.model.source import Source
from jaxrel.model.timeline import Timeline
from jaxrel.model.units.dimensions import Dimensions


@dataclass(frozen=True)
class Parameter:
    """A model's parameter. Its numbers are in the model's time unit, and `unit` is a label.

    Example:
        >>> coverage = jaxrel.load_model("duplex").parameters["coverage"]
        >>> coverage.min, coverage.max
        (0.0, 1.0)
    """

    name: str
    default: float
    min: float | None = None
    max: float | None = None
    unit: str = ""
    description: str = ""

    def check(self, values: Any) -> None:
        """Refuse values outside the bounds. NaN passes here, and flags its point later."""
        for side, bound, extreme, past_nan, beyond in (
            ("below its minimum", self.min, np.min, np.fmin, np.less),
            ("above its maximum", self.max, np.max, np.fmax, np.greater),
        ):
            if bound is None:
                continue
            worst = extreme(np.asarray(values))
            worst = past_nan.reduce(np.ravel(values)) if np.isnan(worst) else worst
            if beyond(worst, bound):
                raise JaxrelError(f"{self.name} = {worst:.15g} is {side} of {bound:.15g}")


@dataclass(frozen=True, eq=False, repr=False)
class Namespace:
    """What every form of a model shares: its names, and the expressions beside its states."""

    name: str
    source: Source
    parameters: Mapping[str, Parameter]
    constants: Mapping[str, Any]
    definitions: Mapping[str, Expression]
    constraints: tuple[Expression, ...]  # a point is valid only where none is negative
    hazards: Mapping[str, Expression]  # in series with the system; cumulative, in TIME
    functions: Functions = field(default_factory=dict, kw_only=True)  # beyond the grammar's
    dimensions: Dimensions = field(default_factory=Dimensions, kw_only=True)
    timeline: Timeline | None = field(default=None, kw_only=True)

    @property
    def phases(self) -> tuple[str, ...]:
        return self.timeline.names if self.timeline else ()

    def depends_on_time(self, expression: Expression) -> bool:
        return TIME in names_behind([expression], self.definitions)

    @property
    def time_unit(self) -> str:
        return self.dimensions.time_unit

    @property
    def fingerprint(self) -> str:
        return self.source.fingerprint

    @property
    def shared(self) -> dict[str, Any]:
        """These fields, to make another form of the model with."""
        return {x.name: getattr(self, x.name) for x in fields(Namespace)}

    @property
    def defaults(self) -> dict[str, float]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def parameter(self, name: str) -> Parameter:
        if name in self.constants:
            raise JaxrelError(
                f"{name} is a constant, which shapes the chain; set it under constants"
            )
        if name in self.definitions:
            inputs = listing(sorted(self.parameters_in([name]))) or "numbers"
            raise JaxrelError(f"{name} is not a parameter: it is worked out from {inputs}")
        if name not in self.parameters:
            raise JaxrelError(unknown("parameter", name, self.parameters))
        return self.parameters[name]

    def require_values(self, given: Iterable[str]) -> None:
        """Some readers make parameters that have no default, which is then NaN."""
        known = set(given)
        missing = [
            x for x, default in self.defaults.items() if math.isnan(default) and x not in known
        ]
        if missing:
            raise JaxrelError(
                f"{self.name} has no value for {listing(missing)}; give one under params"
            )

    def parameters_in(self, expressions: Iterable[Expression]) -> set[str]:
        return names_behind(expressions, self.definitions) & set(self.parameters)

    def numpy_scope(self, params: Mapping[str, Any] | None = None) -> Scope:
        """Evaluates expressions without JAX. Parameters left out take their defaults, and the time
        is 1."""
        values = {TIME: 1.0} | self.defaults | dict(params or {})
        return Scope(values, self.definitions, {**numpy_functions(), **self.functions})


Form = TypeVar("Form", bound=Namespace)


class ByContent(Generic[Form]):
    """A key for caches, under which a model that was loaded twice is the same model."""

    def __init__(self, model: Form) -> None:
        self.model = model

    def __hash__(self) -> int:
        return hash(self.model.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self.model.fingerprint == other.model.fingerprint
