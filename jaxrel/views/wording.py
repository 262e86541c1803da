"""Numbers and states in a reader's terms."""

import math
import re

import numpy as np
import xarray as xr

from jaxrel.cube.schema import SAFETY
from jaxrel.measures.safety import MODE_OF_FIGURE, grades_in
from jaxrel.model.units.names import HOURS_A_YEAR, MINUTES_A_YEAR, canonical, hours_in

_GROUP = re.compile(r"(\w+)=(\d+)(?:\+(\d+)\?(?!\?))?(?:\+(\d+)\?\?)?(?:\+(\d+)~)?(!?)")
_KINDS_OF_FAILURE = ("", "hidden", "until overhaul", "until partial test")


def figure(value: float | None, digits: int = 6) -> str:
    """So many digits, or as many as show how far from 1 a probability is."""
    if value is None:
        return ""
    shown = digits
    while shown < 16 and 0 < abs(1 - value) < 10.0 ** (3 - shown) and (digits > 3 or value < 1):
        shown += 1
    return f"{value + 0.0:.{shown if digits > 3 or value > 0.99 else digits}g}"


def rounded(value: float, error: float | None) -> float:
    """To the last place that its standard error leaves meaningful."""
    if not (error and math.isfinite(error) and math.isfinite(value)):
        return value
    return round(value, -math.floor(math.log10(error / 3)))


def with_error(value: float, error: float | None, digits: int = 6) -> str:
    """An exact value has no error, and gets so many digits."""
    if not (error and math.isfinite(error) and math.isfinite(value)):
        is_whole = digits == 4 and 1e4 <= abs(value) < 1e9  # such as a sum of money
        return f"{float(f'{value:.4g}'):,.0f}" if is_whole else figure(value, digits)
    shown = rounded(value, error) + 0.0
    text = f"{shown:.15g}" if abs(value) < 1e7 else np.format_float_scientific(shown, trim="-")
    return f"{text} +/- {rounded(error, error):g}"


def three_digits(value: float) -> str:
    if 1000 <= abs(near := float(f"{value:.3g}")) < 1e7:
        return f"{near:,.0f}"
    return figure(value, 3)


def percent(share: float) -> str:
    if math.isnan(share):
        return ""
    if 0.99 < share < 1 - 1e-9:
        return f"{100 * share:.{min(1 - math.floor(math.log10(100 - 100 * share)), 9)}f}%"
    return f"{float(f'{100 * share + 0.0:.2g}'):g}%"


def value_of(array: xr.DataArray, value: float) -> str:
    """With its unit; and a long time in years as well."""
    unit = str(array.attrs.get("units", "1"))
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    text = three_digits(value) + f" {unit}" * (unit != "1")
    hours = hours_in(unit) if canonical(unit) else None
    if hours and hours < HOURS_A_YEAR and (years := value * hours / HOURS_A_YEAR) >= 1:
        text += f" ({three_digits(float(years))} year{'s' * (years != 1)})"
    return text


def time_text(time: xr.DataArray) -> str:
    """In years if it is a whole number of them, and otherwise as it was given."""
    unit = str(time.attrs.get("units", "1"))
    years = float(time.item() * (hours_in(unit) or 0) / HOURS_A_YEAR) if canonical(unit) else 0.0
    return f"{years:g} years" if years > 1 and years.is_integer() else f"{time.item():g}"


def downtime_text(unavailability: float, relative_error: float = 0.0) -> str:
    minutes = unavailability * MINUTES_A_YEAR
    amount, unit = (minutes / 60, "hours") if minutes >= 600 else (minutes, "minutes")
    amount, unit = (minutes * 60, "seconds") if 0 < minutes < 0.1 else (amount, unit)
    told = with_error(amount, amount * relative_error) if relative_error else three_digits(amount)
    return f"{told} {unit} a year"


def nines_text(unavailability: float) -> str:
    """Rounded down, so that it claims no nine that is missing."""
    if not unavailability > 0:
        return "always available"
    nines = math.floor(-10 * math.log10(unavailability) + 1e-9) / 10
    if unavailability < 1e-11:
        return f"{nines:g} nines"
    decimals = max(math.floor(nines), 1)
    available = f"{100 * (1 - unavailability):.{decimals}f}% available"
    return available + f", {nines:g} nines" * (nines >= 2)


def grade_of(cube: xr.Dataset, measure: str) -> str:
    """PFDavg or PFH, if the measure is that of a safety function, or tells it."""
    if measure == "steady_availability":
        return grades_in(cube.attrs.get(SAFETY, "")).get("pfd_avg", "")
    return str(cube[measure].attrs.get("sil_measure", ""))


def sil_text(figure: str, value: float) -> str:
    """The band of IEC 61508 that a PFDavg or a PFH lies in."""
    level = sum(value < MODE_OF_FIGURE[figure].limit_of(k) for k in range(1, 5))
    return f"SIL {level}" if level else "no SIL"


def failed_in(state: str, is_one_group: bool = False) -> str:
    """A state of components, by what has failed in it."""
    parts = []
    for text in state.split(","):
        if not (match := _GROUP.fullmatch(text)):
            return state
        name, *counts, stalled = match.groups()
        for count, kind in zip((int(x or 0) for x in counts), _KINDS_OF_FAILURE):
            if count and is_one_group:
                parts.append(f"{count} {kind or 'failed'}")
            elif count:
                parts.append(f"{count} × " * (count > 1) + name + f" ({kind})" * bool(kind))
        parts += ["stalled" if is_one_group else f"{name} stalled"] * bool(stalled)
    return ", ".join(parts) or "all working"
