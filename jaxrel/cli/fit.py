"""`jaxrel fit` and `jaxrel rank-laws`: estimate parameters from field data."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxrel.analysis.fitting.fit import fit
from jaxrel.analysis.fitting.ranking import rank_laws
from jaxrel.cli.arguments import model_settings
from jaxrel.cli.show import print_findings
from jaxrel.cube.outputs import Output
from jaxrel.errors import JaxrelError
from jaxrel.formats.fits import Fit, tests_of
from jaxrel.formats.loading import load_model
from jaxrel.views.fit_tables import check_tables, estimate_table, ranking_table

_NOT_CONVERGED = 1


def fit_and_show(options: argparse.Namespace) -> None:
    words = [*options.settings, *(x for x in options.free if "=" in x)]
    files = [options.data, *(Path(x) for x in words if "=" not in x)]
    model = load_model(options.model, **model_settings([x for x in words if "=" in x]))
    free = [name for x in options.free if "=" not in x for name in x.split(",")]
    exact = [y for x in options.exact for y in ([x] if x in model.states else x.split(","))]
    output = partial(Output, overwrite=options.overwrite, inputs=[options.model, *files])
    out = output(options.out or Path(f"{options.data.stem}.fit.json"))
    picture = _picture(options, output)
    found = fit(
        model,
        files,
        free or None,
        "all" if exact == ["all"] else exact or None,
        options.level,
        **_reading(options),
        out=out,
    )
    if not found.converged:
        sys.exit(_NOT_CONVERGED)
    for table in (estimate_table(found), *check_tables(found)):
        print_findings(table)
    print(f"{found.message[0].upper()}{found.message[1:]}.\nFit: {out}")
    _draw(found, picture)


def rank_and_show(options: argparse.Namespace) -> None:
    picture = _picture(options, partial(Output, overwrite=options.overwrite, inputs=[options.data]))
    found = rank_laws(options.data, options.level, up=options.up, **_reading(options))
    for subject, fits in found.items():
        print_findings(ranking_table(subject, fits))
        of_a_rate = [x for fit in fits if fit.model == "exponential" for x in tests_of(fit)[:1]]
        for text, _ in dict.fromkeys([*of_a_rate, *tests_of(fits[0])]):
            print(f"{text[0].upper()}{text[1:]}.")
        print()
    _draw(found, picture)


def _pairs(texts: list[str], form: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        if "=" not in text:
            raise JaxrelError(f"expected {form}, not '{text}'")
        found.setdefault(text.partition("=")[0], []).append(text.partition("=")[2])
    return found


def _reading(options: argparse.Namespace) -> dict[str, Any]:
    """How the data are to be read."""
    units = [name for text in options.units for name in text.split(",")]
    return {
        "columns": _pairs(options.columns, "ROLE=HEADING, such as unit=Serial"),
        "where": _pairs(options.where, "HEADING=VALUE, such as Type=CM"),
        "date_format": options.date_format,
        "observed": options.observed,
        "units": int(units[0]) if len(units) == 1 and units[0].isdecimal() else units or None,
        "unknown_ages": options.unknown_ages,
    }


def _picture(options: argparse.Namespace, output: Callable[[Path], Output]) -> Output | None:
    """Checked before any work."""
    if not options.plot:
        return None
    from jaxrel.views.plots.canvas import check_picture

    check_picture(picture := output(options.plot))
    picture.check()
    return picture


def _draw(found: Fit | dict[str, list[Fit]], picture: Output | None) -> None:
    if picture:
        from jaxrel.views.plots.panels import plot

        plot(found, out=picture)
        print(f"Plot: {picture}")
