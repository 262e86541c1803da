"""Figures that need no display, and saving them."""

from pathlib import Path

from matplotlib.figure import Figure

from jaxrel.cube.files import user_file
from jaxrel.cube.reading import PathLike
from jaxrel.errors import JaxrelError

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> Figure:
    # Not through pyplot, which would keep the figure alive and may open a window.
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics or leave out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def save_figure(figure: Figure, out: PathLike) -> None:
    path = Path(out).expanduser()
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise JaxrelError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    with user_file(path) as temporary:
        figure.savefig(temporary, format=path.suffix.lower()[1:])
