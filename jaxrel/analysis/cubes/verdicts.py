"""Whether a cube meets its targets."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import INTERVAL, errors_of
from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.pieces import pieces_of, read_piece
from jaxrel.cube.reading import measure_names
from jaxrel.cube.schema import LABELS, SAFETY
from jaxrel.measures.catalogue import OF_DOWNTIME
from jaxrel.measures.safety import grades_in, mode_of_text
from jaxrel.model.chain import Mask, Reals
from jaxrel.model.units.given import number_in_unit
from jaxrel.model.units.names import MINUTES_A_YEAR
from jaxrel.study.targets import Target, mode_asked_by, parse_target

_UNITS = {"downtime_per_year": "min"}


class Bar(NamedTuple):
    """A target, in terms of a measure that the cube has."""

    text: str
    measure: str
    is_above: bool
    is_strict: bool
    level: float
    basis: str  # what a SIL is judged on

    def is_met(self, values: Reals) -> Mask:
        beyond = values > self.level if self.is_above else values < self.level
        return np.asarray(beyond if self.is_strict else beyond | (values == self.level))


class Verdict(NamedTuple):
    met: int
    missed: int
    unknown: int  # NaN
    close: int = 0  # of those that are met or missed, within the errors of a simulation


def to_unavailability(measure: str, value: float) -> float:
    if measure == "steady_availability":
        return 1 - value
    return value / MINUTES_A_YEAR if measure == "downtime_per_year" else value


def from_unavailability(measure: str, value: float) -> float:
    if measure == "steady_availability":
        return 1 - value
    return value * MINUTES_A_YEAR if measure == "downtime_per_year" else value


def downtime_measure(cube: xr.Dataset) -> str | None:
    """Of those that tell the long-run downtime, the cube's with the most digits."""
    return next((name for name in OF_DOWNTIME if name in cube), None)


def _targets(cube: xr.Dataset, given: Sequence[str] | str | None) -> Sequence[str]:
    """The given ones, or else those that the study stated."""
    texts = [given] if isinstance(given, str) else given
    return texts or list(json.loads(cube.attrs.get(LABELS["targets"], "[]")))


def _parsed(cube: xr.Dataset, given: Sequence[str] | str | None, mode: str) -> list[Target]:
    return [parse_target(text, measure_names(cube), mode) for text in _targets(cube, given)]


def graded(cube: xr.Dataset, targets: Sequence[str] | str | None = None) -> xr.Dataset:
    """The cube, with a `sil_measure` on just the variables that get a SIL. Earlier releases set
    that for any periodic event, and a target may be given after the run. It also gains the
    expressions that the targets are stated in."""
    mode = (
        cube.attrs.get(SAFETY)
        or mode_of_text(cube.attrs.get("model_text", ""))
        or mode_asked_by([*_targets(cube, targets), *_targets(cube, None)])
    )
    cube = with_expressions(cube, [target.measure for target in _parsed(cube, targets, mode)])
    marked, grades = cube.assign_attrs({SAFETY: mode}), grades_in(mode)
    for name, array in marked.data_vars.items():
        array.attrs.pop("sil_measure", None)
        array.attrs.update({"sil_measure": grades[str(name)]} if name in grades else {})
    return marked


def bars_of(cube: xr.Dataset, given: Sequence[str] | str | None = None) -> list[Bar]:
    return [_bar(cube, target) for target in _parsed(cube, given, cube.attrs.get(SAFETY, ""))]


def _bar(cube: xr.Dataset, target: Target) -> Bar:
    name, is_above = target.measure, target.is_above
    attrs = cube[name].attrs if name in cube else {"units": _UNITS.get(name, "1")}
    unit = attrs.get("units", None if "expression" in attrs else "")
    level = number_in_unit(target.level, unit, name)
    if name not in cube and (other := downtime_measure(cube)):
        level = from_unavailability(other, to_unavailability(name, level))
        name, is_above = other, is_above != ("steady_availability" in (name, other))
    return Bar(target.text, name, is_above, target.is_strict, level, target.basis)


def verdict_on(cube: xr.Dataset, bar: Bar) -> Verdict:
    array, errors = cube[bar.measure], errors_of(cube, bar.measure)
    met, unknown, close = 0, 0, 0
    for piece in pieces_of(array):
        values = read_piece(array, piece)
        met, unknown = met + int(bar.is_met(values).sum()), unknown + int(np.isnan(values).sum())
        if errors is not None:
            close += int((abs(values - bar.level) < INTERVAL * read_piece(errors, piece)).sum())
    return Verdict(met, array.size - met - unknown, unknown, close)
