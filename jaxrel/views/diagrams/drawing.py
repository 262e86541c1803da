"""Graphviz places the boxes, labels and arrows, and matplotlib draws them.

So a diagram has the fonts and file formats of the plots, and needs no font of the system's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pygraphviz
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from jaxrel.model.chain import Reals
from jaxrel.views.diagrams.sketch import Arrow, Box, Sketch
from jaxrel.views.plots.canvas import literal, new_figure

_POINTS_PER_INCH = 72
_BOX_FONT, _ARROW_FONT, _TITLE_FONT = 12, 11, 13
_LINE_HEIGHT = 1.25
_PADDING, _MARGIN = np.array([20.0, 14.0]), 14.0
_INK = "#1d2430"
_MOST_PIXELS = 6000


class _Layout(NamedTuple):
    size: Reals
    centres: list[Reals]
    routes: list[dict[str, str]]  # Graphviz's attributes of each arrow


def _extent(text: str, font: float) -> Reals:
    lines, properties = text.split("\n"), FontProperties(size=font)
    width = max(text_to_path.get_text_width_height_descent(x, properties, False)[0] for x in lines)
    return np.array([width, len(lines) * font * _LINE_HEIGHT])


def _point(text: str) -> Reals:
    return np.array(text.split(",")[-2:], dtype=float)


def _is_turned(sketch: Sketch, arrow: Arrow) -> bool:
    """Graphviz puts a head after its tail, so an arrow to an earlier column is given in reverse."""
    return (sketch.boxes[arrow.target].column or 0) < (sketch.boxes[arrow.source].column or 0)


def _ends(sketch: Sketch, arrow: Arrow) -> tuple[int, int]:
    return (
        (arrow.target, arrow.source) if _is_turned(sketch, arrow) else (arrow.source, arrow.target)
    )


def _laid_out(sketch: Sketch) -> _Layout:
    """Graphviz sees sizes alone, and none of the users' text."""
    graph = pygraphviz.AGraph(directed=True, strict=False, nodesep=0.22, ranksep=0.4)
    graph.graph_attr.update(sketch.layout)
    for k, box in enumerate(sketch.boxes):
        width, height = (_extent(box.text, _BOX_FONT) + _PADDING) / _POINTS_PER_INCH
        graph.add_node(k, label="", shape="box", fixedsize=True, width=width, height=height)
    for k, arrow in enumerate(sketch.arrows):
        width, height = np.ceil(_extent(arrow.text, _ARROW_FONT) + np.array([6, 2])).astype(int)
        space = f'<<table fixedsize="true" width="{width}" height="{height}" border="0" '
        space += 'cellpadding="0" cellspacing="0"><tr><td></td></tr></table>>'
        label = {"label": space} if arrow.text else {}
        direction = (
            "none" if not sketch.has_heads else "back" if _is_turned(sketch, arrow) else "forward"
        )
        graph.add_edge(*_ends(sketch, arrow), key=k, dir=direction, **label)
    for column in {box.column for box in sketch.boxes} - {None}:
        graph.add_subgraph(
            [k for k, x in enumerate(sketch.boxes) if x.column == column], rank="same"
        )
    graph.layout("dot")
    centres = [_point(graph.get_node(k).attr["pos"]) for k in range(len(sketch.boxes))]
    routes = [dict(graph.get_edge(*_ends(sketch, x), k).attr) for k, x in enumerate(sketch.arrows)]
    return _Layout(_point(graph.graph_attr["bb"]), centres, routes)


def _write(
    axes: Axes, place: Sequence[float] | Reals, text: str, font: float, **style: Any
) -> None:
    style = {"ha": "center", "va": "center", "color": _INK} | style
    axes.text(place[0], place[1], literal(text), fontsize=font, linespacing=_LINE_HEIGHT, **style)


def _draw_box(axes: Axes, box: Box, centre: Reals) -> None:
    width, height = size = _extent(box.text, _BOX_FONT) + _PADDING
    shape = f"round,pad=0,rounding_size={min(size) / 2 if box.is_round else 4}"
    line = 2.2 if box.is_bold else 0.8
    corner = tuple(centre - size / 2)
    axes.add_patch(FancyBboxPatch(corner, width, height, shape, fc=box.colour, ec=_INK, lw=line))
    _write(axes, centre, box.text, _BOX_FONT)


def _draw_arrow(axes: Axes, arrow: Arrow, route: dict[str, str]) -> None:
    words = route["pos"].split()
    curve = np.array([_point(x) for x in words if x[0] not in "se"])
    codes = [Path.MOVETO, *[Path.CURVE4] * (len(curve) - 1)]
    style = "--" if arrow.is_dashed else "-"
    axes.add_patch(PathPatch(Path(curve, codes), fill=False, ec=arrow.colour, lw=1, ls=style))
    for head in (x for x in words if x[0] in "se"):  # at the start, or at the end
        tip, base = _point(head), curve[0 if head[0] == "s" else -1]
        side = 0.35 * (tip - base)[::-1] * (1, -1)
        axes.add_patch(Polygon([tip, base + side, base - side], color=arrow.colour, lw=0))
    if arrow.text:
        backing = {"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.8}
        _write(axes, _point(route["lp"]), arrow.text, _ARROW_FONT, color=arrow.colour, bbox=backing)


def figure_of(sketch: Sketch) -> Figure:
    layout, key = _laid_out(sketch), "\n".join(sketch.key)
    title_size, key_size = _extent(sketch.title, _TITLE_FONT), _extent(key, _ARROW_FONT)
    width = max(layout.size[0], title_size[0], key_size[0]) + 2 * _MARGIN
    left, top = (layout.size[0] - width) / 2, layout.size[1] + title_size[1] + 2 * _MARGIN
    bottom = -key_size[1] - 2 * _MARGIN
    figure = new_figure(width / _POINTS_PER_INCH, (top - bottom) / _POINTS_PER_INCH)
    figure.set_layout_engine("none")
    figure.set_dpi(min(figure.dpi, _MOST_PIXELS / max(figure.get_size_inches())))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, left + width), ylim=(bottom, top))
    axes.set_axis_off()
    _write(axes, (layout.size[0] / 2, top - _MARGIN), sketch.title, _TITLE_FONT, va="top")
    _write(axes, (left + _MARGIN, -_MARGIN), key, _ARROW_FONT, ha="left", va="top")
    for arrow, route in zip(sketch.arrows, layout.routes):
        _draw_arrow(axes, arrow, route)
    for box, centre in zip(sketch.boxes, layout.centres):
        _draw_box(axes, box, centre)
    return figure
