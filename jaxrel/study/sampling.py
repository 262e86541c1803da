"""The axis of a sampled sweep. A point depends on its number alone, so samples stream and shard."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.fits import fit_record
from jaxrel.formats.loading import plain_data
from jaxrel.limits import MOST_POINTS, check_count
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.study.axes import Axis
from jaxrel.study.distributions import Distribution, distribution_for
from jaxrel.study.fitted import drawn_names, fit_of, fitted_columns
from jaxrel.study.keys import blaming, entries_of
from jaxrel.study.unit_samples import MOST_SOBOL_POINTS, LatinHypercube, Random, Sobol, UnitSample
from jaxrel.study.units import plain_law

_KEYS = ("method", "n", "seed", "distributions", "fit")
_METHODS: dict[str, Callable[[int, int, int], UnitSample]] = {
    "sobol": Sobol,
    "lhs": LatinHypercube,
    "random": Random,
    "saltelli": lambda dimensions, count, seed: Sobol(2 * dimensions, count, seed),
}


def sample_axis(models: Sequence[Model], given: Any) -> tuple[Axis, dict[str, Any]]:
    """The axis, and the entry with its defaults filled in."""
    entries = entries_of(given, "sample")
    for key in entries.keys() - set(_KEYS):
        raise JaxrelError(unknown("key of sample", key, _KEYS), ("sample", key))
    method = entries.get("method", "sobol")
    if not isinstance(method, str) or method not in _METHODS:
        raise JaxrelError(unknown("sampling method", method, _METHODS), ("sample", "method"))
    count, seed = _whole(entries.get("n"), "n", 1), _whole(entries.get("seed", 0), "seed", 0)
    if method in ("sobol", "saltelli") and count > MOST_SOBOL_POINTS:
        raise JaxrelError(
            "a Sobol sequence has at most 2^32 points; use lhs or random", ("sample", "n")
        )
    check_count(count, MOST_POINTS, "sample.n", ("sample", "n"))
    stated = entries_of(entries.get("distributions"), "sample", "distributions")
    with blaming("sample", "fit"):
        fit = fit_of(entries["fit"]) if "fit" in entries else None
        fitted = drawn_names(fit, models) if fit else []
        if fit and method == "saltelli":
            raise JaxrelError("Sobol indices need independent parameters, which a fit's are not")
        for name in stated.keys() & set(fitted):
            raise JaxrelError(f"{name} is both fitted and given a law")
    stated = stated or {x: law for x, law in models[0].distributions.items() if x not in fitted}
    if not stated and not fit:
        raise JaxrelError("sample needs distributions: parameter -> law; or a fit", ("sample",))
    laws = {}
    for name, law in stated.items():
        with blaming("sample", "distributions", name):
            stated[name] = plain_law(models, name, law)
            for model in reversed(models):  # every model's bounds must allow it
                laws[name] = distribution_for(model.parameter(name), stated[name])

    unit = _METHODS[method](len(fitted) + len(laws), count, seed)
    draw = partial(_crossed, len(laws)) if method == "saltelli" else _drawn
    with blaming("sample", "fit"):
        columns = fitted_columns(fit, fitted, unit, models[0]) if fit else {}
    for k, (name, law) in enumerate(laws.items(), len(fitted)):
        columns[name] = partial(draw, unit, law, k)
    size = count * (len(laws) + 2 if method == "saltelli" else 1)
    record = {"method": method, "n": count, "seed": seed, "distributions": plain_data(stated)}
    record |= {"fit": fit_record(fit)} if fit else {}
    # The first points too: another version of SciPy might scramble differently.
    identity: list[NDArray[Any]] = [
        np.frombuffer(json.dumps(record, sort_keys=True).encode(), np.uint8),
        unit.column(0, slice(0, 1)),
    ]
    return Axis("point", size, columns, {}, identity), record


def _whole(given: Any, key: str, least: int) -> int:
    value = given.item() if isinstance(given, np.generic) else given
    if type(value) not in (int, float) or not (value >= least and value % 1 == 0):
        raise JaxrelError(
            f"sample.{key} must be a whole number of at least {least}, not {value!r}",
            ("sample", key),
        )
    return int(value)


def _drawn(unit: UnitSample, law: Distribution, dimension: int, span: slice) -> Reals:
    return law.quantile(unit.column(dimension, span))


def _crossed(
    dimensions: int, unit: UnitSample, law: Distribution, dimension: int, span: slice
) -> Reals:
    """Saltelli's design. Each base point gives A, then B, then A with each parameter from B."""
    width = dimensions + 2
    bases = slice(span.start // width, -(-span.stop // width))
    rows = np.repeat(_drawn(unit, law, dimension, bases)[:, None], width, axis=1)
    rows[:, 1] = rows[:, 2 + dimension] = _drawn(unit, law, dimensions + dimension, bases)
    return rows.ravel()[span.start - bases.start * width : span.stop - bases.start * width]
