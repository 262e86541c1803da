"""Clean tables of each kind, with what they say; and how a table is saved."""

import csv
import datetime
from dataclasses import dataclass, field

import numpy as np
import openpyxl

START = datetime.datetime(2025, 1, 1)


@dataclass
class Draft:
    """Its columns are by role, or by any name for those that a spoiler adds."""

    kind: str
    columns: dict
    truth: list
    hours: list = field(default_factory=list)  # of a log's rows
    headings: dict = field(default_factory=dict)  # where they are not the roles
    titles: list = field(default_factory=list)
    last_rows: list = field(default_factory=list)
    options: dict = field(default_factory=dict)  # of the reader
    formats: dict = field(default_factory=dict)  # of a workbook's cells, by column
    suffix: str = ".csv"
    delimiter: str = ","
    decimal_mark: str = "."
    encoding: str = "utf-8"
    is_cut: bool = False  # into two files
    is_unquoted: bool = False  # ditto marks are written as they were typed
    touched: set = field(default_factory=set)  # each spoiler keeps to what no other has changed

    def __len__(self):
        return len(next(iter(self.columns.values())))

    def heading(self, role):
        return self.headings.get(role, role)

    def claim(self, *what):
        """Whether none of these has been changed yet. If so, they are now."""
        is_free = self.touched.isdisjoint(what)
        self.touched.update(what if is_free else ())
        return is_free

    def change(self, role, function):
        self.columns[role] = [function(cell) for cell in self.columns[role]]


def _number(rng, low, high):
    return float(f"{10 ** rng.uniform(low, high):.3g}")


def transitions(rng):
    size = int(rng.integers(3, 6))
    pairs = [(k, (k + 1) % size) for k in range(size)] + [(1, 0)]
    rates = [_number(rng, -6, -2) for _ in pairs]
    names = ["new", "worn", "tired", "poor", "dead"]
    sources, targets = ([names[k] for k in end] for end in zip(*pairs))
    truth = [rate for *_, rate in sorted(zip(sources, targets, rates))]
    return Draft("transitions", {"from": sources, "to": targets, "rate": rates}, truth)


def points(rng):
    count = int(rng.integers(2, 7))
    columns = {
        "lam": [_number(rng, -6, -2) for _ in range(count)],
        "mttr": [_number(rng, 0, 3) for _ in range(count)],
        "c": [round(rng.uniform(0.8, 1), 4) for _ in range(count)],
    }
    return Draft("points", columns, [x for column in columns.values() for x in column])


def log(rng):
    rows, truth = [], np.zeros(4)  # the hours running and broken, the failures and the repairs
    for unit in range(1, rng.integers(3, 6)):
        hours = 0 if unit < 3 or rng.random() < 0.5 else 24 * int(rng.integers(90))
        rows.append((f"P{unit}", hours, "running"))
        for _ in range(rng.integers(2, 5)):
            life, repair = int(rng.integers(400, 8000)) / 4, int(rng.integers(8, 200)) / 4
            hours += life + repair
            rows += [(f"P{unit}", hours - repair, "broken"), (f"P{unit}", hours, "running")]
            truth += life, repair, 1, 1
        rows.append((f"P{unit}", 8760, "running"))
        truth[0] += 8760 - hours
    units, hours, states = map(list, zip(*rows))
    dates = [START + datetime.timedelta(hours=x) for x in hours]
    return Draft("log", {"unit": units, "time": dates, "state": states}, truth.tolist(), hours)


def lives(rng):
    count = int(rng.integers(5, 12))
    columns = {
        "time": (24 * rng.integers(45, 900, count)).tolist(),
        "failed": [1, 0, *rng.integers(0, 2, count - 2).tolist()],
        "count": [*rng.integers(1, 9, count - 1).tolist(), 2],
    }
    return Draft("lives", columns, [x for row in sorted(zip(*columns.values())) for x in row])


def counts(rng):
    count = int(rng.integers(2, 6))
    columns = {
        "parameter": ["lam"] * count,
        "events": rng.integers(0, 30, count).tolist(),
        "exposure": (24 * rng.integers(45, 900, count)).tolist(),
    }
    return Draft("counts", columns, [sum(columns["events"]), sum(columns["exposure"])])


def orders(rng):
    """The stops of a log, of which some have two orders; and a planned job for every unit."""
    own, rows = log(rng), []
    units, times, states = own.columns.values()
    for k in (k for k, state in enumerate(states) if state == "broken"):
        rows.append((units[k], times[k], times[k + 1], "CM"))
        if rng.random() < 0.3:
            rows.append((units[k], times[k] + datetime.timedelta(hours=1), times[k + 1], "CM"))
    names = sorted({*units, "P9"})
    rows += [(x, START.replace(day=20), START.replace(day=21), "PM") for x in names]
    rows.append(("P1", START.replace(month=12, day=31), "", "CM"))
    _, broken, failures, repairs = own.truth
    truth = [8760 * len(names) - broken - 24, broken + 24, failures + 1, repairs]
    columns = dict(zip(("unit", "down", "up", "type"), map(list, zip(*rows))))
    return Draft("orders", columns, truth, touched={"type"})


KINDS = (transitions, points, log, log, lives, counts, orders)


def saved(draft, folder):
    """The paths of its files."""
    rows = [list(row) for row in zip(*draft.columns.values())]
    rows += [[last.get(role, "") for role in draft.columns] for last in draft.last_rows]
    parts = [rows[: len(rows) // 2], rows[len(rows) // 2 :]] if draft.is_cut else [rows]
    paths = [folder / f"table{k}{draft.suffix}" for k in range(len(parts))]
    for path, part in zip(paths, parts):
        lines = [*([x] for x in draft.titles), [*map(draft.heading, draft.columns)], *part]
        (_save_workbook if draft.suffix == ".xlsx" else _save_text)(draft, lines, path)
    return paths


def _save_workbook(draft, lines, path):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append([None if cell == "" else cell for cell in line])
        for k, role in enumerate(draft.columns, 1):
            if role in draft.formats:
                book.active.cell(book.active.max_row, k).number_format = draft.formats[role]
    book.save(path)


def _save_text(draft, lines, path):
    def text(cell):
        if isinstance(cell, datetime.datetime):
            return cell.isoformat(" ", "minutes")
        return str(cell).replace(".", draft.decimal_mark) if isinstance(cell, float) else cell

    with path.open("w", newline="", encoding=draft.encoding) as file:
        csv.writer(file, delimiter=draft.delimiter).writerows([map(text, x) for x in lines])
    if draft.is_unquoted:
        path.write_text(path.read_text(draft.encoding).replace('""""', '"'), draft.encoding)
