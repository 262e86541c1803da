"""Plain tables for the terminal. Users' text is never taken for markup."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table

_PIPED_WIDTH = 160


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    return console


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, padding=(0, 0, 0, 2))
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = _console()
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), end="\n\n")


def figure(value: float | None) -> str:
    """Six digits, or as many as show how far from 1 a probability is."""
    if value is None:
        return ""
    digits = 6
    while digits < 16 and 0 < abs(1 - value) < 10.0 ** (3 - digits):
        digits += 1
    return f"{value + 0.0:.{digits}g}"
