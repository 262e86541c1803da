"""The pieces of a page. Text is escaped here and nowhere else."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from jaxrel.views.tables import Table, without_empty_columns

_MOST_ROWS, _MOST_CELL, _MOST_TEXT = 150, 300, 60_000
_PIXELS_PER_INCH = 80
_STYLE = (Path(__file__).parent / "report.css").read_text(encoding="utf-8")


def _short(text: str, most: int) -> str:
    return escape(
        text if len(text) <= most else f"{text[:most]} ... ({len(text) - most:,} more characters)"
    )


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{_short(text, 10 * _MOST_CELL)}</p>' * bool(text)


def bullets(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(x)}</li>' for x in texts)}</ul>" * bool(texts)


def table(content: Table) -> str:
    if not content.rows:
        return ""
    caption, headings, rows = without_empty_columns(content)

    def line(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}>{_short(cell, _MOST_CELL)}</{tag}>" for cell in cells)
            + "</tr>"
        )

    head = line("th", headings) * any(headings)
    body = "\n".join(line("td", row) for row in rows[:_MOST_ROWS])
    rest = paragraph(f"{len(rows) - _MOST_ROWS:,} more rows are left out.", "caption") * (
        len(rows) > _MOST_ROWS
    )
    whole = f"<table><thead>{head}</thead>{body}</table>"
    return f'{paragraph(caption, "caption")}<div class="table">{whole}</div>{rest}'


def folded(label: str, text: str) -> str:
    body = _short(text, _MOST_TEXT)
    return f"<details><summary>{escape(label)}</summary><pre>{body}</pre></details>"


def findings(sentences: Sequence[str], verdicts: Sequence[tuple[str, bool]]) -> str:
    lines = [paragraph(text) for text in sentences]
    lines += [paragraph(text, "met" if is_met else "missed") for text, is_met in verdicts]
    return f'<div class="findings">{"".join(lines)}</div>' * bool(lines)


def diagram(figure: Figure, description: str) -> str:
    """No larger than it was drawn."""
    width = figure.get_size_inches()[0] * _PIXELS_PER_INCH
    return f'<figure style="max-width: {width:.0f}px">{picture(figure, description)}</figure>'


def picture(figure: Figure, description: str) -> str:
    # Pixels rather than SVG, whose size would grow with the data.
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=min(figure.dpi, 1800 / max(figure.get_size_inches())))
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img alt="{_short(description, _MOST_CELL)}" src="{source}">'


def gallery(pictures: Sequence[str]) -> str:
    return f'<div class="pictures">{"".join(pictures)}</div>' * bool(pictures)


def page(title: str, opening: str, shown: Mapping[str, str], folded: Mapping[str, str]) -> str:
    body = [f"<section><h2>{escape(x)}</h2>\n{text}</section>" for x, text in shown.items() if text]
    body += [
        f'<details class="part"><summary><h2>{escape(x)}</h2></summary>\n{text}</details>'
        for x, text in folded.items()
        if text
    ]
    heading = _short(title, _MOST_CELL)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{heading}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{heading}</h1>\n{opening}\n{''.join(body)}\n</body></html>\n"
    )
