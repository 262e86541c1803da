"""A diagram before it is laid out, and its Graphviz text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

UP, DOWN, PLAIN = "#d9f0e0", "#f8d7d7", "#eef1f5"
GREY = "#555c66"


class Box(NamedTuple):
    text: str
    colour: str
    is_bold: bool = False
    is_round: bool = False
    column: int | None = None  # if the layout is not to choose


class Arrow(NamedTuple):
    source: int
    target: int
    text: str = ""
    colour: str = GREY
    is_dashed: bool = False


class Sketch(NamedTuple):
    title: str
    boxes: Sequence[Box]
    arrows: Sequence[Arrow]
    layout: Mapping[str, str]  # attributes of a Graphviz graph
    key: Sequence[str] = ()
    has_heads: bool = True


def wrapped(text: str, width: int, lines: int = 4) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder=" ...")


def graphviz_text(sketch: Sketch) -> str:
    def quoted(text: str) -> str:
        plain = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        return '"' + plain.replace("\n", " ") + '"'

    lines = [f"digraph {quoted(sketch.title)} {{"]
    lines += [f"  {key}={value};" for key, value in sketch.layout.items()]
    lines.append('  node [shape=box, style="rounded,filled"];')
    lines += ["  edge [dir=none];"] * (not sketch.has_heads)
    for k, box in enumerate(sketch.boxes):
        bold = ", penwidth=2.5" * box.is_bold
        lines.append(f'  s{k} [label={quoted(box.text)}, fillcolor="{box.colour}"{bold}];')
    lines += [f"  s{x.source} -> s{x.target} [label={quoted(x.text)}];" for x in sketch.arrows]
    return "\n".join([*lines, "}", ""])
