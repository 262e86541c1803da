"""`jaxrel export`: hand a model or a slice of a cube to other programs."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from jaxrel.cube.outputs import Output
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import load_model
from jaxrel.formats.prism.writing import to_prism
from jaxrel.views.spreadsheet import to_csv


def export_slice(
    cube: Path, measures: Sequence[str] | None, select: Mapping[str, Any], out: Output
) -> None:
    rows = to_csv(cube, out, measures, select=select)
    print(f"{'Workbook' if out.suffix == '.xlsx' else 'CSV'}: {out} ({rows:,} rows)")


def export_model(name: str, settings: Mapping[str, Any], out: Output | None) -> None:
    with redirect_stdout(sys.stderr):  # what was read is no part of the text
        text = to_prism(load_model(name, **settings))
    if out is None:
        print(text, end="")
        return
    if out.path.resolve() == Path(name).resolve():
        raise JaxrelError(f"{out} is the model itself; choose another name")
    if out.suffix in (".csv", ".xlsx", ".yaml", ".yml", ".xml", ".json"):
        raise JaxrelError(
            f"{out}: a model is exported in the PRISM language; name it .prism or .sm"
        )
    out.write_text(text)
    print(f"PRISM model: {out}")
