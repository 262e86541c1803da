"""A model's state diagram, as Graphviz text or as a picture."""

import textwrap
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csgraph

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import ONE, Reals
from jaxrel.model.expressions import call, to_text
from jaxrel.model.model import Model
from jaxrel.solvers.graph import Graph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DRAWN_STATES = 60
_MOST_LABELLED_ARROWS = 45
_UP, _DOWN = "#d9f0e0", "#f8d7d7"
_BEND = 0.16
_MARGIN = np.array([1.0, 0.9])


def arrows(model: Model) -> dict[tuple[int, int], str]:
    rates = defaultdict(list)
    for source, target, atom, factor, event, rings in zip(*model.transitions, model.rings):
        rate = (
            model.atoms[atom]
            if factor == 1
            else call("*", float(f"{factor:.6g}"), model.atoms[atom])
        )
        text = f"{factor:.6g}" if atom == ONE else to_text(rate)
        if rings:
            text = f"[{model.events[event]}]" + f" {text}" * (text != "1")
        rates[int(source), int(target)].append(text)
    return {pair: " + ".join(texts) for pair, texts in rates.items()}


def graphviz_text(model: Model) -> str:
    def quoted(text: str) -> str:
        plain = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        return '"' + plain.replace("\n", " ") + '"'

    lines = [
        f"digraph {quoted(model.name)} {{",
        "  rankdir=LR;",
        '  node [shape=box, style="rounded,filled"];',
    ]
    for k, (name, up) in enumerate(zip(model.states, model.is_up)):
        bold = ", penwidth=2.5" * (k in model.initial.state)
        lines.append(f'  s{k} [label={quoted(name)}, fillcolor="{_UP if up else _DOWN}"{bold}];')
    lines += [f"  s{a} -> s{b} [label={quoted(text)}];" for (a, b), text in arrows(model).items()]
    return "\n".join([*lines, "}", ""])


def _places(model: Model) -> Reals:
    """Columns by distance from the start; within one, each state near its neighbours."""
    size, moves = model.size, model.transitions
    links = Graph(size, moves.source, moves.target).adjacency()
    depth = csgraph.dijkstra(links, indices=model.initial.state, unweighted=True, min_only=True)
    depth = np.where(np.isinf(depth), depth[np.isfinite(depth)].max() + 1, depth)
    # A down state that many states lead to stands after all of them.
    for source, target in zip(moves.source, moves.target):
        if model.is_up[source] and not model.is_up[target]:
            depth[target] = max(depth[target], depth[source] + 1)
    neighbours, height = (links + links.T).toarray() > 0, np.zeros(size)
    for level in np.unique(depth):
        column = np.flatnonzero(depth == level)
        earlier = neighbours[column] & (depth < level)
        wanted = earlier @ height / np.maximum(earlier.sum(axis=1), 1)
        height[column[np.argsort(wanted, kind="stable")]] = (
            np.arange(len(column)) - (len(column) - 1) / 2
        )
    return np.column_stack([max(2.5, 1.2 * height.max()) * depth, -1.1 * height])


def diagram_figure(model: Model) -> "Figure":
    from matplotlib.patches import FancyArrowPatch

    from jaxrel.views.plots.canvas import literal, new_figure

    if model.size > MOST_DRAWN_STATES:
        raise JaxrelError(
            f"a picture of {model.size:,} states would be unreadable (the limit is "
            f"{MOST_DRAWN_STATES}); ask for Graphviz text, with a name that ends in .dot"
        )
    places, links = _places(model), arrows(model)
    low, high = places.min(axis=0) - _MARGIN, places.max(axis=0) + _MARGIN
    figure = new_figure(*np.maximum(high - low + (0, 0.3), (5.5, 2)))
    axes = figure.add_subplot(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    axes.set_title(literal(f"{model.name} (green: up, red: down, bold: start)"), fontsize=10)
    boxes = [
        axes.text(
            place[0],
            place[1],
            literal(textwrap.fill(name, 26)),
            ha="center",
            va="center",
            fontsize=9,
            bbox={
                "boxstyle": "round,pad=0.5",
                "fc": _UP if up else _DOWN,
                "lw": 2 if k in model.initial.state else 0.8,
            },
        )
        for k, (name, up, place) in enumerate(zip(model.states, model.is_up, places))
    ]
    figure.draw_without_rendering()  # the arrows stop at the boxes, which need their sizes first
    for (source, target), text in links.items():
        if source == target:
            continue
        start, end = places[source], places[target]
        colour = "#1f6fb2" if end[0] < start[0] else "#555555"
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={_BEND}",
            patchA=boxes[source].get_bbox_patch(),
            patchB=boxes[target].get_bbox_patch(),
            mutation_scale=11,
            color=colour,
            linewidth=0.8,
        )
        axes.add_patch(arrow)
        if len(links) <= _MOST_LABELLED_ARROWS:
            control = (start + end) / 2 + _BEND * np.array([end[1] - start[1], start[0] - end[0]])
            x, y = 0.55**2 * start + 2 * 0.55 * 0.45 * control + 0.45**2 * end
            backing = {"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.85}
            label = literal(textwrap.shorten(text, 34, placeholder=" ..."))
            axes.text(
                x, y, label, ha="center", va="center", fontsize=7.5, color=colour, bbox=backing
            )
    return figure
