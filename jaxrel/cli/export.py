"""`jaxrel export`: hand a model or a slice of a cube to other programs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrel.cube.files import user_file
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import load_model
from jaxrel.formats.prism.writing import to_prism
from jaxrel.views.spreadsheet import to_csv


def export_slice(
    cube: Path, measures: Sequence[str] | None, select: Mapping[str, Any], out: Path
) -> None:
    print(f"CSV: {out} ({to_csv(cube, out, measures, select=select):,} rows)")


def export_model(name: str, settings: Mapping[str, Any], out: Path | None) -> None:
    text = to_prism(load_model(name, **settings))
    if out is None:
        print(text, end="")
        return
    if out.resolve() == Path(name).resolve():
        raise JaxrelError(f"{out} is the model itself; choose another name")
    with user_file(out) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"PRISM model: {out}")
