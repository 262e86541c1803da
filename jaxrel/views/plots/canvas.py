"""Figures that need no display, and saving them."""

from matplotlib.figure import Figure

from jaxrel.cube.outputs import Output
from jaxrel.errors import JaxrelError

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> Figure:
    # Not through pyplot, which would keep the figure alive and may open a window.
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics or leave out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def check_picture(out: Output) -> None:
    if out.suffix not in PICTURE_SUFFIXES:
        raise JaxrelError(f"{out}: a picture's name must end in .png, .svg or .pdf")


def save_figure(figure: Figure, out: Output) -> None:
    check_picture(out)
    with out.writing() as temporary:
        figure.savefig(temporary, format=out.suffix[1:])
