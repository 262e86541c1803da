"""A study: the checked arguments of a sweep."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.cube.schema import FORMAT_VERSION
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.finding import find_measure
from jaxrel.methods.simulation.options import Options
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import Expression, parse_expression, to_text
from jaxrel.model.model import Model
from jaxrel.study.axes import Axis
from jaxrel.study.cases import Case
from jaxrel.study.parameter_values import check_bounds


@dataclass(frozen=True)
class Study:
    """What is to be computed: models, measures, and a product of axes of points."""

    cases: Mapping[tuple[int, ...], Case]  # by their place along the first axes
    measures: tuple[Measure, ...]
    axes: tuple[Axis, ...]
    times: Reals
    wrt: tuple[str, ...]
    hessian: bool
    record: Mapping[str, Any]  # the arguments as JSON; long columns stay in the cube's coordinates
    # The values whose last bits depend on the CPU, by their key in the study, and their recipes.
    computed: Mapping[str, tuple[Reals, Sequence[float]]] = field(default_factory=dict)
    job: Mapping[str, Any] = field(default_factory=dict)  # what sets it apart within a multirun
    time_unit: str = ""
    texts: Mapping[str, str] = field(default_factory=dict)  # its name, description and targets
    safety: str = ""  # the mode of operation in which a SIL is judged, if any is
    simulation: Options | None = None

    @property
    def model(self) -> Model:
        return next(iter(self.cases.values())).model

    @property
    def case_axes(self) -> int:
        return len(next(iter(self.cases)))

    @cached_property
    def expressions(self) -> dict[str, Expression]:
        """The measures that the study defines itself."""
        texts = self.record.get("expressions", {})
        return {name: parse_expression(text) for name, text in texts.items()}

    @property
    def levels(self) -> list[float]:
        return list(self.record.get("levels", ()))

    def measures_of(self, model: Model) -> list[Measure]:
        """As one of its models has them."""
        is_simulated = self.simulation is not None
        found = (find_measure(model, x.name, self.expressions, is_simulated) for x in self.measures)
        return [measure.at_levels(self.levels) for measure in found]

    @property
    def order(self) -> int:
        """Of its highest derivatives."""
        return bool(self.wrt) + self.hessian

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    def fixed(self, case: Case) -> dict[str, float]:
        """Every parameter that is on no axis."""
        varying = {name for axis in self.axes for name in axis.columns}
        values = case.model.defaults | dict(case.given)
        return {name: value for name, value in values.items() if name not in varying}

    def check_points(self, span: slice = slice(None)) -> None:
        """Refuse listed points that are outside their parameters' bounds."""
        columns = {name: self.axes[-1].columns[name](span) for name in self.record["points"]}
        check_bounds([case.model for case in self.cases.values()], columns, "points")

    def labels(self, dim: str) -> Sequence[Any]:
        """The states, the failure modes or the phases of all the models; or the levels."""
        if dim == "level":
            return self.levels
        lists = (case.model.names_along(dim) for case in self.cases.values())
        return list(dict.fromkeys(name for names in lists for name in names))

    def with_values(self, values: Mapping[str, Reals]) -> "Study":
        """In place of the `computed` ones."""

        def changed(axis: Axis) -> Axis:
            if f"grid.{axis.dim}" in values:
                return Axis.of(axis.dim, {axis.dim: values[f"grid.{axis.dim}"]})
            if "varied" not in axis.labels or axis.dim != "point":
                return axis
            columns = {name: read(slice(None)).copy() for name, read in axis.columns.items()}
            for name in (x for x in columns if f"one_at_a_time.{x}" in values):
                columns[name][axis.labels["varied"] == name] = values[f"one_at_a_time.{name}"]
            return Axis.of(axis.dim, columns, axis.labels)

        times = values.get("times", self.times)
        singly = {
            name: values[key].tolist() if (key := f"one_at_a_time.{name}") in values else listed
            for name, listed in self.record["one_at_a_time"].items()
        }
        return replace(
            self,
            record={**self.record, "times": times.tolist(), "one_at_a_time": singly},
            axes=tuple(map(changed, self.axes)),
            times=times,
            computed={key: (values[key], recipe) for key, (_, recipe) in self.computed.items()},
        )

    @cached_property
    def fingerprint(self) -> str:
        """The same on every machine, as computed values count by their recipes."""
        if not self.computed:
            return self.fingerprint_of_values
        marks = {key: np.resize([np.nan, *x], len(old)) for key, (old, x) in self.computed.items()}
        return self.with_values(marks).fingerprint_of_values

    @property
    def fingerprints(self) -> set[str]:
        return {self.fingerprint, self.fingerprint_of_values}

    @cached_property
    def fingerprint_of_values(self) -> str:
        """Equal for studies that give the same cube, however their axes were written. Cubes and
        parts without a `fingerprint_of_values` of their own are known by this."""
        identity = [
            FORMAT_VERSION,
            [(case.model.fingerprint, self.fixed(case)) for case in self.cases.values()],
            [measure.name for measure in self.measures],
            [(axis.dim, axis.size, list(axis.columns)) for axis in self.axes],
            [values.tolist() for axis in self.axes for values in axis.labels.values()],
            self.times.tolist(),
            self.wrt,
            *["hessian"] * self.hessian,
            *([name, to_text(x)] for name, x in self.expressions.items()),
            *([self.levels] if self.levels else []),
            *([self.simulation.record] if self.simulation else []),
        ]
        digest = hashlib.sha256(json.dumps(identity).encode())
        for table in (table for axis in self.axes for table in axis.identity):
            digest.update(np.ascontiguousarray(table).data)
        return digest.hexdigest()
