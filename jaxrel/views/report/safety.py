"""The report's sections on a safety function."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import simulation_in
from jaxrel.analysis.importance.causes import first_setting
from jaxrel.cube.schema import SAFETY
from jaxrel.errors import JaxrelError
from jaxrel.measures.safety import DEMAND_MODES, LOW_DEMAND, DemandMode
from jaxrel.model.model import Model
from jaxrel.model.units.names import HOURS_A_YEAR, hours_in
from jaxrel.views.plots.canvas import new_figure
from jaxrel.views.plots.sil_bands import shade_sil_bands
from jaxrel.views.report import markup
from jaxrel.views.tables import Table
from jaxrel.views.wording import percent, sil_text, three_digits

_SYMBOLS = {
    "hidden_failure": "λDU",
    "failure": "λDD",
    "safe_failure": "λS",
    "hidden_common_cause": "β",
    "common_cause": "βD",
    "mttr": "MTTR",
    "test_interval": "T1",
    "proof_test_coverage": "PTC",
    "overhaul_interval": "T2",
}
# What each key brings with it.
_ASSUMPTIONS = {
    "hidden_failure": "A test and its repair leave a channel as good as new in all that the test "
    "can "
    "find.",
    "failure": "A detected failure is seen at once, and leaves its channel failed until it is "
    "repaired. A vote does not change meanwhile.",
    "hidden_common_cause": "A common cause strikes all the channels of its group (the beta "
    "factor), and no other group.",
    "proof_test_coverage": "What the proof tests cannot find is found by the overhaul.",
    "partial_test": "A partial test takes no time, and the proof test finds all that it does.",
    "test_duration": "The channels of a group are bypassed one at a time, and a bypassed channel "
    "counts as failed. What the tests find is dealt with after the last one.",
    "safe_failure": "Spurious trips come from safe failures alone, and are counted per hour of "
    "operation. Safe failures do not change the chance of a dangerous one.",
}
_NOT_CHECKED = (
    "the architectural constraints: hardware fault tolerance and the safe failure fraction",
    "systematic capability, and the measures against systematic and software faults",
    "the independence of the function from the control system, and from other layers",
    "that the rate of demands suits the mode of operation",
    "that the failure rates are justified, and that the parts stay within their useful life",
    "the response time, and the management of functional safety",
)


def safety_sections(cube: xr.Dataset, model: Model | None) -> dict[str, str]:
    if model is None or not (key := cube.attrs.get(SAFETY)):
        return {}
    mode, (params, where) = DEMAND_MODES[key], first_setting(cube, model)
    solved = {} if simulation_in(cube) else _solved_anew(model, mode, params, where)
    return solved | {
        "Inputs of the function": markup.table(_inputs(model, params, where)),
        "Assumptions": markup.bullets(list(_assumptions(model, mode)))
        + markup.paragraph("These conditions of IEC 61508 and IEC 61511 are not checked:")
        + markup.bullets(_NOT_CHECKED),
    }


def _solved_anew(
    model: Model, mode: DemandMode, params: Mapping[str, float], where: str
) -> dict[str, str]:
    from jaxrel.analysis.importance import subsystems  # it brings in JAX

    try:
        figures = subsystems.subsystem_figures(model, mode.measures[0], params)
        is_on_demand = mode is DEMAND_MODES[LOW_DEMAND]
        curve = subsystems.sawtooth(model, params) if is_on_demand else None
    except JaxrelError as error:
        return {"Subsystems": markup.paragraph(f"They cannot be solved: {error}", "caption")}
    rows: list[Sequence[str]] = [
        (name, f"{x:.2e}", percent(x / (sum(figures.values()) or 1)), sil_text(mode.figure, x))
        for name, x in figures.items()
    ]
    caption = "Each as if it stood alone" + f", {where}" * bool(where)
    return {
        "Subsystems": markup.table(Table(caption, ("", mode.figure, "share", "band"), rows)),
        "PFD over time": "" if curve is None else _sawtooth(curve, model.time_unit, where),
    }


def _sawtooth(curve: xr.DataArray, time_unit: str, where: str) -> str:
    drawn, years = new_figure(9.0, 4.0), float(hours_in(time_unit) or 0) / HOURS_A_YEAR
    axes, low = drawn.add_subplot(), float(curve.quantile(0.02)) or float(curve.mean())
    times = curve["time"].values * (years or 1)
    axes.plot(times, curve.values, color="black", linewidth=1)
    axes.set(yscale="log", ylabel="PFD", xlabel=f"time [{'years' if years else time_unit}]")
    axes.set(xlim=(0, times[-1]), ylim=(low, np.nanmax(curve)))
    shade_sil_bands(axes, curve.assign_attrs(sil_measure="PFDavg"), "y")
    caption = f"From new, at {curve.size} times, so a brief bypass may not show"
    caption += f", {where}" * bool(where) + ". The SIL is judged on the mean, and not on the peaks."
    return markup.diagram(drawn, "PFD over time") + markup.paragraph(caption, "caption")


def _inputs(model: Model, params: Mapping[str, float], where: str) -> Table:
    values = model.defaults | dict(params)

    def shown(text: str) -> str:
        """With the value of each parameter in it."""
        used = dict.fromkeys(x for x in re.findall(r"\w+", text) if x in values)
        told = [
            f"{x} = {three_digits(values[x])} {model.dimensions.unit_of(x)}".rstrip() for x in used
        ]
        return told[0] if text in values else text + f" ({', '.join(told)})" * bool(told)

    rows: list[Sequence[str]] = []
    for name, item in model.equipment.items.items():
        own = dict(item.inputs)
        vote = f"{own.pop('needed', 1)}oo{own.pop('count', own.pop('copies', 1))}" * bool(
            item.failures
        )
        named = [shown(own.pop(key, "")) for key in _SYMBOLS]
        rows.append((name, vote, *named, "; ".join(f"{x}: {shown(y)}" for x, y in own.items())))
    has_values = any("=" in cell for row in rows for cell in row)
    caption = f"Parameters are given {where}" * bool(where and has_values)
    return Table(caption, ("", "vote", *_SYMBOLS.values(), "further inputs"), rows)


def _assumptions(model: Model, mode: DemandMode) -> Iterator[str]:
    yield f"The function is in {mode.words} mode, and its {mode.figure} is a long-run mean."
    keys = {key for item in model.equipment.items.values() for key in item.inputs}
    yield from (text for key, text in _ASSUMPTIONS.items() if key in keys)
