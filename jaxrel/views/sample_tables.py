"""What a cube of samples says, as tables of text."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from jaxrel.analysis.cubes.slicing import slice_caption, typical_slice
from jaxrel.analysis.cubes.verdicts import Bar
from jaxrel.analysis.sensitivity.means import HEAVY_TAIL
from jaxrel.analysis.sensitivity.samples import sample_of
from jaxrel.analysis.sensitivity.sobol import indices_in
from jaxrel.analysis.sensitivity.uncertainty import uncertainty
from jaxrel.cube.reading import has_rows
from jaxrel.errors import JaxrelError
from jaxrel.views.tables import Table
from jaxrel.views.wording import figure

_MOST_SAMPLES = 1 << 21


def _first_samples(cube: xr.Dataset) -> xr.Dataset:
    """As many as a summary can hold in memory. Its intervals reflect that number."""
    sample = sample_of(cube)
    per_sample = max(cube.sizes["point"] // sample["n"], 1)
    return cube.isel(point=slice(per_sample * _MOST_SAMPLES))


def sample_columns(
    cube: xr.Dataset, measures: Sequence[str]
) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each measure that has one value for each sample, once other dimensions are cut; its label;
    and the cut cube."""
    cube = _first_samples(cube)
    for name in (x for x in measures if not has_rows(cube[x])):
        cut = typical_slice(cube, [str(dim) for dim in cube[name].dims if dim != "point"])
        where = slice_caption(cut[name])
        yield name, name + f" ({where})" * bool(where), cut


def quiet_uncertainty(cube: xr.Dataset, measure: str, **options: Any) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore"):  # the tables say as much
        return uncertainty(cube, measure, **options)


def central_levels(cube: xr.Dataset) -> tuple[float, float, float]:
    """The quantiles that tell a sample: 90% of it, or as much as its fit's intervals hold."""
    level = sample_of(cube).get("fit", {}).get("level", 0.9)
    return round((1 - level) / 2, 12), 0.5, round((1 + level) / 2, 12)


def uncertainty_table(cube: xr.Dataset, measures: Sequence[str]) -> Table:
    rows: list[Sequence[str]] = []
    if sample_of(cube):
        for name, label, cut in sample_columns(cube, measures):
            found = quiet_uncertainty(cut, name, quantiles=central_levels(cube))
            is_heavy = bool(found["heavy_tail"])
            margin = "" if is_heavy else f"{(found['mean_high'] - found['mean']).item():.2g}"
            mean, *quantiles = (
                figure(x, 4) for x in (found["mean"].item(), *found["quantiles"].values)
            )
            rows.append((label, mean, margin, *quantiles, HEAVY_TAIL * is_heavy))
    caption = "Uncertainty over the samples (the mean's sampling error is at 95% confidence)"
    low, _, high = (f"{100 * x:g}%" for x in central_levels(cube))
    return Table(caption, ("measure", "mean", "+/-", low, "median", high, "warning"), rows)


def target_table(cube: xr.Dataset, bars: Sequence[Bar]) -> Table:
    """For a cube of samples."""
    rows: list[Sequence[str]] = []
    for bar in bars:
        cut = typical_slice(_first_samples(cube), [str(dim) for dim in cube.dims if dim != "point"])
        side = "above" if bar.is_above else "below"
        found = quiet_uncertainty(cut, bar.measure, **{side: bar.level})
        low, chance, high = (
            f"{found[x].item():.2%}" for x in ("chance_low", "chance", "chance_high")
        )
        rows.append((bar.text, chance, f"{low} to {high}", slice_caption(cut[bar.measure])))
    return Table(
        "The chance that the mean meets each target",
        ("target", "chance", "95% interval", "at"),
        rows,
    )


def sobol_results(cube: xr.Dataset, measures: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """A label and the indices; those of the logarithm where a heavy tail spoils the plain ones."""
    if sample_of(cube).get("method") != "saltelli":
        return
    for name, label, cut in sample_columns(cube, measures):
        try:
            found = indices_in(cut, name, log=False)
            if found["heavy_tail"] and float(cut[name].min()) > 0:
                found, label = indices_in(cut, name, log=True), f"log of {label}"
        except JaxrelError as error:
            yield f"{label}: {error}", xr.Dataset()
            continue
        yield (
            label + ", unreliable: heavy tail" * bool(found["heavy_tail"]),
            found.sortby(-found["total_order"]),
        )


def sobol_table(results: Sequence[tuple[str, xr.Dataset]]) -> Table:
    def estimate(found: xr.Dataset, name: str) -> str:
        index = found[name].item()
        margin = found[f"{name}_high"].item() - index
        if math.isnan(index):
            return "none"
        return f"{index:.3f}" + f" +/- {margin:.3f}" * (not math.isnan(margin))

    rows: list[Sequence[str]] = []
    for label, found in results:
        each = [found.isel(parameter=k) for k in range(found.sizes.get("parameter", 0))]
        cells = [
            (str(x["parameter"].item()), estimate(x, "first_order"), estimate(x, "total_order"))
            for x in each
        ]
        rows += [(label * (k == 0), *row) for k, row in enumerate(cells or [("", "", "")])]
    caption = (
        "Sobol indices: each parameter's share of the variance, alone and with its interactions"
    )
    return Table(caption, ("measure", "parameter", "first order", "total"), rows)
