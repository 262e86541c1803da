"""What single simulated histories look like, beside their mean."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import errors_of
from jaxrel.analysis.cubes.slicing import slice_caption, typical_slice
from jaxrel.analysis.sensitivity.samples import sample_of
from jaxrel.cube.reading import has_rows
from jaxrel.cube.schema import QUANTILE, QUANTILES
from jaxrel.views.tables import Table
from jaxrel.views.wording import percent, three_digits, value_of, with_error


def _spreads(cube: xr.Dataset, measures: Sequence[str]) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each measure with quantiles, where the cube was cut, and the figures there. Over a sample of
    the parameters, those are medians."""
    for name in measures:
        errors = errors_of(cube, name)
        if QUANTILES + name in cube and errors is not None and not has_rows(cube[name]):
            kept = ["point"] * bool(sample_of(cube))
            own = cube[[name, str(errors.name), QUANTILES + name]]
            cut = typical_slice(own, [str(dim) for dim in cube[name].dims if dim not in kept])
            yield name, slice_caption(cut[name]), cut.median(kept) if kept else cut


def quantile_table(cube: xr.Dataset, measures: Sequence[str]) -> Table:
    rows: list[Sequence[str]] = []
    for name, where, cut in _spreads(cube, measures):
        mean, error, quantiles = cut.data_vars.values()
        cells = with_error(mean.item(), error.item()), *map(three_digits, quantiles.values)
        rows.append((name + f" ({where})" * bool(where), *cells))
    caption = "The spread of single histories, which more of them would not narrow"
    if sample_of(cube):
        caption += ". It comes on top of the parameters' uncertainty; these are medians over that"
    levels = [f"{100 * x:g}% below" for x in cube[QUANTILE].values] if rows else []
    return Table(caption, ("measure", "mean", *levels), rows)


def spread_sentences(cube: xr.Dataset, measures: Sequence[str]) -> Iterator[str]:
    """For the first measure that varies between histories."""
    for name, where, cut in _spreads(cube, measures):
        levels, values = cube[QUANTILE].values, cut[QUANTILES + name].values
        if np.isnan(values).any() or set(values) <= {0.0, 1.0}:
            continue
        low, high = np.argmin(levels), np.argmax(levels)
        tails = [(levels[low], "at most", values[low])] * bool(levels[low] <= 0.5)
        tails += [(1 - levels[high], "at least", values[high])] * bool(levels[high] > 0.5)
        told = (f"{side} {value_of(cube[name], x)} in {_share(share)}" for share, side, x in tails)
        subject = (
            cube[name].attrs["long_name"].replace("expected ", "").replace("mean time", "time")
        )
        yield (
            f"Single histories differ: the {subject} is {', and '.join(told)}"
            + f" ({where})" * bool(where)
            + "."
        )
        return


def _share(share: float) -> str:
    is_simple = abs(1 / share - round(1 / share)) < 1e-6
    return f"one in {round(1 / share):,}" if is_simple else f"{percent(share)} of them"
