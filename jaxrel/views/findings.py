"""What a cube says, in a few sentences."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.downtime import EXCEEDANCE
from jaxrel.analysis.cubes.errors import INTERVAL, elasticity_error, error_at
from jaxrel.analysis.cubes.slicing import slice_caption
from jaxrel.analysis.cubes.summary import Summary, value_range
from jaxrel.analysis.cubes.verdicts import Bar, downtime_measure, to_unavailability, verdict_on
from jaxrel.analysis.importance.causes import Causes
from jaxrel.analysis.sensitivity.ranking import LEAST_COMPLEMENT, near_one
from jaxrel.analysis.sensitivity.samples import sample_of
from jaxrel.cube.reading import has_rows
from jaxrel.cube.schema import NEAR_ONE
from jaxrel.errors import listing
from jaxrel.measures.catalogue import COMPLEMENTS, OF_DOWNTIME, OF_PRODUCTION
from jaxrel.measures.safety import MODE_OF_FIGURE
from jaxrel.model.units.names import MINUTES_A_YEAR
from jaxrel.views import sample_tables, tables
from jaxrel.views.history_tables import spread_sentences
from jaxrel.views.plant_tables import label_of, losses_by_item
from jaxrel.views.wording import (
    downtime_text,
    grade_of,
    nines_text,
    percent,
    rounded,
    sil_text,
    three_digits,
    value_of,
)

_MOST_MEASURES, _MOST_CAUSES = 4, 3
_OF_MEANS = (
    "That is the chance for the mean over all histories, given the uncertainty of the parameters; "
    "a single history, such as one real year, may still miss it."
)
_OF_PRODUCTION = {measure.name for measure in OF_PRODUCTION}
_LEAST_CAUSE = 0.1  # of the first one's gain


def findings(
    cube: xr.Dataset,
    summary: Summary,
    causes: Causes | None,
    indices: Sequence[tuple[str, xr.Dataset]],
) -> list[str]:
    downtime = downtime_measure(cube)
    plain = (x for x in summary.ranges if not has_rows(cube[x]))
    measures = [*filter(None, [downtime]), *(x for x in plain if x not in OF_DOWNTIME)]
    measures.sort(key=lambda name: name not in _OF_PRODUCTION)
    return [
        *(_mode(cube, x) + _result(cube, summary, x) for x in measures[:_MOST_MEASURES]),
        *_exceedances(cube),
        *spread_sentences(cube, measures),
        *_causes(causes),
        *_lever(cube, summary, measures[:1]),
        *_doubt(indices),
    ]


def _exceedances(cube: xr.Dataset) -> Iterator[str]:
    """A sentence for each level, if they are few."""
    if EXCEEDANCE not in cube or cube["level"].size > _MOST_MEASURES:
        return
    for k in range(cube["level"].size):
        own = cube.isel(level=k, missing_dims="ignore").copy()
        level = value_of(cube["level"], own["level"].item())
        own[EXCEEDANCE].attrs["long_name"] = f"probability of a downtime above {level}"
        yield _result(own.drop_vars("level"), None, EXCEEDANCE)


def _mode(cube: xr.Dataset, measure: str) -> str:
    """The same function has another SIL in the other mode."""
    grade = grade_of(cube, measure)
    return f"In {MODE_OF_FIGURE[grade].words} mode, " if grade else ""


def _subject(cube: xr.Dataset, measure: str) -> str:
    is_downtime = measure in OF_DOWNTIME and measure != "pfd_avg"
    meaning = "downtime" if is_downtime else cube[measure].attrs["long_name"]
    return grade_of(cube, measure) or f"the {meaning}"


def _told(cube: xr.Dataset, measure: str, value: float) -> str:
    """In the reader's terms."""
    grade = grade_of(cube, measure)
    if measure in _OF_PRODUCTION:
        lost = 1 - value if measure in COMPLEMENTS else value
        hours = three_digits(lost * MINUTES_A_YEAR / 60)
        return f"{100 * value:.4g}% ({hours} hours of full output lost a year)"
    if measure not in OF_DOWNTIME or (measure == "pfd_avg" and not grade):
        return value_of(cube[measure], value) + (f" ({sil_text(grade, value)})" if grade else "")
    down = to_unavailability(measure, value)
    if measure in COMPLEMENTS and down < LEAST_COMPLEMENT:
        return "too small to tell from the availability; ask for steady_unavailability"
    if grade:
        factor = f", a risk reduction of {three_digits(1 / down)}" if down else ""
        return f"{down:.2e} ({sil_text('PFDavg', down)}{factor})"
    return f"{downtime_text(down)} ({nines_text(down)})"


def _estimated(cube: xr.Dataset, measure: str, value: float, error: float | None) -> str:
    """With no more digits than a simulation's error allows."""
    if not error or not math.isfinite(error):
        return _told(cube, measure, value)
    if value == 0 or (value == 1 and cube[measure].attrs.get("units") == "1"):
        bound = _told(cube, measure, abs(value - error)).partition(" (")[0]
        side = "above" if value and measure not in OF_DOWNTIME else "below"
        return f"{side} {bound} with 95% confidence, as no history showed otherwise"
    if measure in OF_DOWNTIME and not grade_of(cube, measure):
        down = to_unavailability(measure, value)
        share = error / (MINUTES_A_YEAR if measure == "downtime_per_year" else 1) / down
        return f"{downtime_text(down, share)} ({nines_text(rounded(down, down * share))})"
    told, _, remark = _told(cube, measure, rounded(value, error)).partition(" (")
    margin = (
        f"{100 * rounded(error, error):g}%"
        if measure in _OF_PRODUCTION
        else f"{rounded(error, error):g}"
    )
    return f"{told} +/- {margin}" + f" ({remark}" * bool(remark)


def _result(cube: xr.Dataset, summary: Summary | None, measure: str) -> str:
    array, subject = cube[measure], _subject(cube, measure)
    if sample_of(cube):
        return _sampled_result(cube, measure)
    if "time" in array.dims:
        array = array.isel(time=int(np.argmax(cube["time"].values)))
        subject += f" at {value_of(cube['time'], array['time'].item())}"
    is_whole = "time" not in cube[measure].dims
    tally = summary.ranges[measure] if summary and is_whole else value_range(array)
    ends = sorted((tally.low, tally.high), reverse=measure == "steady_availability")
    last = cube.isel(time=int(np.argmax(cube["time"].values))) if "time" in cube.dims else cube
    low, high = (_estimated(cube, measure, x, error_at(last, measure, x)) for x in ends)
    if not tally.count:
        return _sentence(f"{subject} has no value")
    if low == high:
        return _sentence(f"{subject} is {low}" + " at every point" * (array.size > 1))
    if array.size <= tables.MOST_COMPARED and array.ndim == 1:
        places = (array[int(np.argmax(array.values == x))] for x in ends)
        first, second = (_place(x, str(array.dims[0])) for x in places)
        low, high = f"{low} {first}".rstrip(), f"{high} {second}"
    return _sentence(f"{subject} ranges from {low} to {high}")


def _place(point: xr.DataArray, dim: str) -> str:
    if dim == "scenario":
        return f"in '{point[dim].item()}'"
    return f"at {dim} = {value_of(point[dim], point[dim].item())}" if dim in point.coords else ""


def _sampled_result(cube: xr.Dataset, measure: str) -> str:
    [(_, _, cut)] = sample_tables.sample_columns(cube, [measure])
    shares = sample_tables.central_levels(cube)
    levels = sample_tables.quiet_uncertainty(cut, measure, quantiles=shares)["quantiles"].values
    median = _told(cube, measure, levels[1])
    low, high = (_told(cube, measure, x).partition(" (")[0] for x in levels[::2])
    low, high = (high, low) if measure == "steady_availability" else (low, high)
    where = slice_caption(cut[measure])
    subject = _subject(cube, measure) + f" at {where}" * bool(where)
    if np.isnan(levels).any():
        return _sentence(f"{subject} has no value")
    return _sentence(
        f"{subject} has a median of {median}. Its {100 * (shares[2] - shares[0]):g}% interval is "
        f"{low} to {high}"
    )


def _causes(causes: Causes | None) -> Iterator[str]:
    if causes is None or not (whole := causes.ranks.attrs["unavailability"]):
        return
    if causes.is_of_production:
        yield from _losses(causes)
        return
    ranks = causes.ranks.sortby(-causes.ranks["criticality"].fillna(0))
    names, gains = ranks["block"].values, ranks["criticality"].values
    if not gains[0] > 0:
        return
    count = int((gains[:_MOST_CAUSES] >= _LEAST_CAUSE * gains[0]).sum())
    others = listing(f"{x} {percent(y)}" for x, y in zip(names[1:count], gains[1:]))
    is_downtime = causes.time is None and not ranks.attrs["is_on_demand"]
    noise = float(ranks.get("se_criticality", 0 * gains)[0]) / gains[0]
    saved = f" ({downtime_text(gains[0] * whole, noise)})" * is_downtime
    yield _sentence(
        f"the main cause is {names[0]}"
        + f", {causes.where}" * bool(causes.where)
        + f". Made perfect, it would save {percent(gains[0])} of the "
        + ("downtime" if is_downtime else "unavailability")
        + saved
        + f". Next: {others}" * bool(others)
    )


def _losses(causes: Causes) -> Iterator[str]:
    if not (losses := losses_by_item(causes.equipment, causes.ranks)):
        return
    first, whole = losses[0], sum(loss.hours for loss in losses)
    label, *labels = (
        "maintenance of " * (x.planned > x.unplanned) + label_of(causes.equipment, x.name)
        for x in losses[:_MOST_CAUSES]
    )
    others = "; ".join(f"{x} ({percent(y.hours / whole)})" for x, y in zip(labels, losses[1:]))
    planned = sum(loss.planned for loss in losses) / whole
    yield _sentence(
        f"the main cause of lost production is {label}"
        + f", {causes.where}" * bool(causes.where)
        + f": {three_digits(rounded(first.hours, first.error))} hours of full output a year"
        + f" ({percent(first.hours / whole)})"
        + f". Next: {others}" * bool(others)
        + f". Planned maintenance has a share of {percent(planned)}" * bool(planned)
    )


def _lever(cube: xr.Dataset, summary: Summary, measures: Sequence[str]) -> Iterator[str]:
    for measure in (x for x in measures if x in summary.rankings and NEAR_ONE in cube.attrs):
        ranking = summary.rankings[measure]
        sizes = {x: tally.mean_size for x, tally in ranking.items() if tally.mean_size > 0}
        if not sizes or tables.is_too_near_one(summary, measure):
            continue
        (name, size), *_ = sizes.items()
        ties = [x for x, y in sizes.items() if x != name and math.isclose(y, size, rel_tol=1e-3)]
        error = elasticity_error(cube, measure, name) or 0.0
        if size < INTERVAL * error:
            yield "No parameter's effect stands out from the simulation's errors."
            continue
        ties += [
            x for x, y in sizes.items() if x not in (name, *ties) and size - y < INTERVAL * error
        ]
        unranked = [x for x, tally in ranking.items() if not tally.count]
        changed = f"1 - {name}" if name in near_one(cube) else name
        subject = _subject(cube, measure)
        if measure in COMPLEMENTS and measure not in OF_DOWNTIME:
            subject = f"the {COMPLEMENTS[measure].replace('_', ' ')}"
        tally = ranking[name]
        verb = "raises" if tally.low >= 0 else "lowers" if tally.high <= 0 else "changes"
        yield _sentence(
            f"of the parameters, {name} matters most"
            + f", level with {listing(ties)}" * bool(ties)
            + f": 1% more of {changed} {verb} {subject} by {rounded(size, error):.2g}%"
            + " on average" * (tally.count > 1)
            + f". Not ranked, for want of a derivative: {listing(unranked)}" * bool(unranked)
        )


def _doubt(indices: Sequence[tuple[str, xr.Dataset]]) -> Iterator[str]:
    for label, found in indices[:1]:
        if found.sizes and not found["heavy_tail"] and found["total_order"][0] > 0:
            name, share = found["parameter"][0].item(), min(found["total_order"][0].item(), 1)
            yield _sentence(
                f"the doubt about {name} matters most: {percent(share)} of the variance of {label}"
            )


def verdict_sentence(cube: xr.Dataset, bar: Bar) -> tuple[str, bool]:
    """And whether it is met everywhere."""
    met, missed, unknown, close = verdict_on(cube, bar)
    array, start = cube[bar.measure], f"The target {bar.text} is"
    basis = f" It is judged {bar.basis}." * bool(bar.basis)
    if sample_of(cube):
        _, chance, interval, where = sample_tables.target_table(cube, [bar]).rows[0]
        text = f"{start} met with a chance of {chance} (95% interval: {interval})"
        return text + f", at {where}" * bool(where) + f".{basis} {_OF_MEANS}", not (
            missed or unknown
        )
    if array.size == 1:
        text = (
            f"{start} {'met' if met else 'NOT met' if missed else 'undecided: there is no value'}"
        )
    elif array.dims == ("scenario",) and met and missed:
        names = cube["scenario"].values[bar.is_met(array.values)]
        text = f"{start} met only in {listing(map(repr, names.tolist()))}"
    else:
        count = "all" if met == array.size else f"{met:,} of the" if met else "none of the"
        kind = "scenarios" if array.dims == ("scenario",) else "points"
        text = f"{start} met by {count} {array.size:,} {kind}"
        text += " and times" * ("time" in array.dims) + " and levels" * (bar.measure == EXCEEDANCE)
        text += f"; {unknown:,} have no value" * bool(unknown)
    if close:
        which = "that verdict lies" if array.size == 1 else f"{close:,} of those verdicts lie"
        which += "s" * (close == 1 < array.size)
        text += f", but {which} within the simulation's error (95%); more histories would decide"
    return f"{text}.{basis}", not (missed or unknown or close)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip()}."
