"""What a cube holds, apart from its numbers."""

import itertools
import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.cube.tiling import Box, Tiling
from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.safety import grades_in
from jaxrel.measures.simulated import has_quantiles
from jaxrel.measures.status import FLAG_MEANINGS
from jaxrel.methods.names import BITS
from jaxrel.methods.simulation.options import Options
from jaxrel.reasons import EXPLANATIONS, Reason

FORMAT_VERSION = 1
INNER_DIMS = ("time", "state", "mode", "wrt", "wrt2")
# The long names of three dimensions. A parameter may be called "phase", "level" or "sequence" too.
PHASE, LEVEL, SEQUENCE = "phase of the mission", "level of downtime", "sequence of the event tree"
DERIVATIVE_PREFIXES = ("", "d_", "d2_")
ERROR, QUANTILES = "se_", "q_"  # before the name of a simulated variable
QUANTILE, HISTORIES = "quantile", "histories"  # a dimension and a variable of a simulation
SIMULATED_BY = "derivative_methods"  # the attribute that tells how each derivative was simulated
ROLE = "jaxrel_role"  # the attribute that marks the variables "method" and "reason"
MULTIRUN = "multirun"  # the attribute that `job_coordinates` reads
NEAR_ONE = "near_one"  # the attribute with the parameters that are ranked by their complements
SAFETY = "safety"  # the attribute with the mode of operation in which a SIL is judged
LABELS = {"name": "study_name", "description": "study_description", "targets": "targets"}

# The results of one box. Each array has its inner dimensions first, then the box's.
Tile = dict[str, NDArray[Any]]

# xarray would turn numbers with these units into timedeltas.
_SHORT_UNITS = {"days": "d", "hours": "h", "minutes": "min", "seconds": "s"}


@dataclass(frozen=True)
class Coordinate:
    """The values along one dimension."""

    name: str
    dim: str
    read: Callable[[slice], NDArray[Any]]  # by span, as it may not fit in memory
    attrs: Mapping[str, Any] = field(default_factory=dict)
    is_column: bool = False  # a swept parameter, which travels with the parts

    @staticmethod
    def listed(name: str, values: Any, attrs: Mapping[str, Any]) -> "Coordinate":
        return Coordinate(name, name, np.asarray(values).__getitem__, attrs)


@dataclass(frozen=True)
class Variable:
    """An array over the points, and over its own inner dimensions."""

    name: str
    inner_dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    dtype: str = "float64"


@dataclass(frozen=True)
class Layout:
    """A cube's dimensions, variables and attributes, and how it is cut into tiles."""

    point_dims: tuple[str, ...]
    sizes: Mapping[str, int]
    coordinates: Sequence[Coordinate]
    variables: Sequence[Variable]  # the results, and then how each point fared
    attrs: Mapping[str, Any]
    tiling: Tiling

    @property
    def points(self) -> int:
        return math.prod(self.tiling.shape)

    @property
    def accounts(self) -> list[str]:
        """The names of the variables with each point's method and reason, if it has them."""
        return [variable.name for variable in self.variables if ROLE in variable.attrs]

    @property
    def total_bytes(self) -> int:
        coordinates = sum(8 * self.sizes[coordinate.dim] for coordinate in self.coordinates)
        return self.points * bytes_per_point(self.variables, self.sizes) + coordinates

    def stored_bytes(self, dtype: str) -> int:
        saved = sum(
            8 * math.prod(self.inner_shape(v)) for v in self.variables if v.dtype == "float64"
        )
        return self.total_bytes - self.points * saved // 2 * (dtype == "float32")

    def columns_of(self, box: Box) -> Iterator[tuple[Coordinate, slice]]:
        """The spans of columns that this box carries; the first box to use a span has it."""
        for coordinate in (c for c in self.coordinates if c.is_column):
            axis = self.point_dims.index(coordinate.dim)
            if not any(span.start for k, span in enumerate(box) if k != axis):
                yield coordinate, box[axis]

    def continuing(self, begun: "Layout") -> "Layout":
        """For parts that were begun with that layout, perhaps by an earlier release."""
        names = {variable.name for variable in begun.variables}
        kept = [variable for variable in self.variables if variable.name in names]
        return replace(self, tiling=begun.tiling, variables=kept)

    def record(self) -> dict[str, Any]:
        """As JSON, without the columns' values."""
        return {
            "point_dims": self.point_dims,
            "sizes": self.sizes,
            "coordinates": [
                [c.name, c.dim, None if c.is_column else c.read(slice(None)).tolist(), c.attrs]
                for c in self.coordinates
            ],
            "variables": [
                [v.name, v.inner_dims, v.attrs] for v in self.variables if v.dtype == "float64"
            ],
            "accounts": self.accounts,
            "attrs": self.attrs,
            "tiling": [self.tiling.shape, self.tiling.tile],
        }

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Layout":
        coordinates = [
            Coordinate(
                name, dim, np.array(values or []).__getitem__, attrs, is_column=values is None
            )
            for name, dim, values, attrs in record["coordinates"]
        ]
        variables = [
            Variable(name, tuple(dims), attrs) for name, dims, attrs in record["variables"]
        ]
        return Layout(
            tuple(record["point_dims"]),
            record["sizes"],
            coordinates,
            [*variables, _status_variable(), *_account_variables(record.get("accounts", ()))],
            record["attrs"],
            Tiling(*map(tuple, record["tiling"])),
        )

    @property
    def tile_bytes(self) -> int:
        return math.prod(self.tiling.tile) * bytes_per_point(self.variables, self.sizes)

    def inner_shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in variable.inner_dims)


def job_coordinates(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """What a multirun varies. In the file, each is a first dimension of length 1, along which
    xarray can join the cubes."""
    return dict(json.loads(attrs.get(MULTIRUN, "{}")))


def check_version(version: int, path: object) -> None:
    if version > FORMAT_VERSION:
        raise JaxrelError(
            f"{path} has format version {version}, and this jaxrel reads up to {FORMAT_VERSION}. "
            "Upgrade jaxrel to open it."
        )


def bytes_per_point(variables: Sequence[Variable], sizes: Mapping[str, int]) -> int:
    return sum(
        np.dtype(v.dtype).itemsize * math.prod(sizes[dim] for dim in v.inner_dims)
        for v in variables
    )


def labelled(long_name: str, units: str = "") -> dict[str, str]:
    if "since" in units:  # netCDF readers would take the numbers for dates
        return {"long_name": f"{long_name} ({units})"}
    return {"long_name": long_name} | ({"units": _SHORT_UNITS.get(units, units)} if units else {})


def variables_for(
    safety: str,
    time_unit: str,
    measures: Sequence[Measure],
    texts: Mapping[str, str],
    order: int,
    taken: Collection[str],
    simulation: Options | None = None,
) -> list[Variable]:
    """`texts` are the expressions of the user's own measures, and `taken` the names of its
    coordinates."""
    time = _SHORT_UNITS.get(time_unit, time_unit)
    grades = {name: {"sil_measure": figure} for name, figure in grades_in(safety).items()}
    variables = [
        Variable(
            m.name,
            m.dims,
            labelled(m.long_name, m.unit_in(time))
            | grades.get(m.name, {})
            | ({"expression": texts[m.name]} if m.name in texts else {}),
        )
        for m in measures
    ]
    derivatives = (("d", ("wrt",), "derivative"), ("d2", ("wrt", "wrt2"), "second derivative"))
    variables += [
        Variable(f"{prefix}_{m.name}", (*m.dims, *dims), labelled(f"{kind} of {m.long_name}"))
        for prefix, dims, kind in derivatives[:order]
        for m in measures
    ]
    if simulation:
        variables += _simulated_variables(variables, measures, bool(simulation.quantiles))
    names = []
    for name in ("method", "reason"):  # a parameter or a measure may have such a name too
        spellings = (name + "_" * k for k in itertools.count())
        names.append(next(x for x in spellings if x not in (*taken, *(m.name for m in measures))))
    return [*variables, _status_variable(), *_account_variables(names)]


def simulated_names(measures: Iterable[str]) -> set[str]:
    """Those that a simulation may add to a cube."""
    prefixes = (ERROR, ERROR + DERIVATIVE_PREFIXES[1], QUANTILES)
    return {QUANTILE, HISTORIES, *(prefix + name for name in measures for prefix in prefixes)}


def _simulated_variables(
    estimated: Sequence[Variable], measures: Sequence[Measure], has_levels: bool
) -> list[Variable]:
    def beside(own: Variable, prefix: str, what: str, *dims: str) -> Variable:
        attrs = labelled(f"{what} {own.attrs['long_name']}", own.attrs.get("units", ""))
        return Variable(prefix + own.name, (*own.inner_dims, *dims), attrs)

    found = [beside(x, ERROR, "standard error of") for x in estimated]
    found += [
        beside(variable, QUANTILES, "quantile over single histories of", QUANTILE)
        for variable, measure in zip(estimated, measures)
        if has_levels and has_quantiles(measure)
    ]
    return [*found, Variable(HISTORIES, (), labelled("number of histories"))]


def _account_variables(names: Sequence[str]) -> list[Variable]:
    """The method and the reason, as flags after the CF conventions."""
    method = labelled("methods that solved the point") | {
        ROLE: "method",
        "flag_masks": np.array(list(BITS.values()), dtype=np.uint16),
        "flag_meanings": " ".join(BITS),
    }
    reason = labelled("why the point is flagged") | {
        ROLE: "reason",
        "flag_values": np.array(list(Reason), dtype=np.int8),
        "flag_meanings": " ".join(x.name.lower() for x in Reason),
        "comment": "\n".join(
            f"{x.name.lower()}: {y.why}. {y.advice}." for x, y in EXPLANATIONS.items()
        ),
    }
    kinds = ((method, "uint16"), (reason, "int8"))
    return [Variable(name, (), attrs, dtype) for name, (attrs, dtype) in zip(names, kinds)]


def _status_variable() -> Variable:
    flags = {
        "flag_values": np.array(list(FLAG_MEANINGS), dtype=np.int8),
        "flag_meanings": " ".join(FLAG_MEANINGS.values()),
    }
    return Variable("status", (), labelled("status of the point") | flags, "int8")
