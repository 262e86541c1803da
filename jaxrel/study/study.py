"""A study: the checked arguments of a sweep."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.cube.schema import FORMAT_VERSION
from jaxrel.measures.catalogue import Measure
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.study.axes import Axis
from jaxrel.study.cases import Case
from jaxrel.study.parameter_values import check_bounds


@dataclass(frozen=True)
class Study:
    cases: Mapping[tuple[int, ...], Case]  # by their place along the first axes
    measures: tuple[Measure, ...]
    axes: tuple[Axis, ...]
    times: Reals
    wrt: tuple[str, ...]
    hessian: bool
    record: Mapping[str, Any]  # the arguments as JSON; long columns stay in the cube's coordinates

    @property
    def model(self) -> Model:
        return next(iter(self.cases.values())).model

    @property
    def case_axes(self) -> int:
        return len(next(iter(self.cases)))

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

    def labels(self, dim: str) -> Sequence[str]:
        """The states or the failure modes of all the models."""
        lists = (c.model.states if dim == "state" else c.model.down for c in self.cases.values())
        return list(dict.fromkeys(name for names in lists for name in names))

    @cached_property
    def fingerprint(self) -> str:
        """Equal for studies that give the same cube, however their axes were written."""
        identity = [
            FORMAT_VERSION,
            [(case.model.fingerprint, self.fixed(case)) for case in self.cases.values()],
            [measure.name for measure in self.measures],
            [(axis.dim, axis.size, list(axis.columns)) for axis in self.axes],
            [values.tolist() for axis in self.axes for values in axis.labels.values()],
            self.times.tolist(),
            self.wrt,
            *["hessian"] * self.hessian,
        ]
        digest = hashlib.sha256(json.dumps(identity).encode())
        for table in (table for axis in self.axes for table in axis.identity):
            digest.update(np.ascontiguousarray(table).data)
        return digest.hexdigest()
