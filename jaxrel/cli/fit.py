"""`jaxrel fit`: estimate parameters from field data."""

import argparse
import sys
from functools import partial
from pathlib import Path

from jaxrel.analysis.fitting.fit import fit
from jaxrel.cli.arguments import model_settings
from jaxrel.cli.show import print_findings
from jaxrel.cube.outputs import Output
from jaxrel.errors import JaxrelError
from jaxrel.formats.field_data.headings import IGNORE
from jaxrel.formats.loading import load_model
from jaxrel.views.fit_tables import check_tables, estimate_table

_NOT_CONVERGED = 1


def fit_and_show(options: argparse.Namespace) -> None:
    words = [*options.settings, *(x for x in options.free if "=" in x)]
    files = [options.data, *(Path(x) for x in words if "=" not in x)]
    model = load_model(options.model, **model_settings([x for x in words if "=" in x]))
    free = [name for x in options.free if "=" not in x for name in x.split(",")]
    exact = [y for x in options.exact for y in ([x] if x in model.states else x.split(","))]
    for text in (x for x in options.columns if "=" not in x):
        raise JaxrelError(f"expected ROLE=HEADING, such as unit=Serial, not '{text}'")
    roles = [text.split("=", 1) for text in options.columns]
    output = partial(Output, overwrite=options.overwrite, inputs=[options.model, *files])
    out = output(options.out or Path(f"{options.data.stem}.fit.json"))
    if options.plot:
        from jaxrel.views.plots.canvas import check_picture

        check_picture(output(options.plot))
        output(options.plot).check()
    found = fit(
        model,
        files,
        free or None,
        "all" if exact == ["all"] else exact or None,
        options.level,
        columns=dict(roles) | {IGNORE: [heading for role, heading in roles if role == IGNORE]},
        date_format=options.date_format,
        out=out,
    )
    if not found.converged:
        sys.exit(_NOT_CONVERGED)
    for table in (estimate_table(found), *check_tables(found)):
        print_findings(table)
    print(f"{found.message[0].upper()}{found.message[1:]}.\nFit: {out}")
    if options.plot:
        from jaxrel.views.plots.panels import plot

        plot(found, out=output(options.plot))
        print(f"Plot: {options.plot}")
