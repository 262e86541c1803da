"""Read an equipment list: a table with a row for each group, and a column for each of its keys."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from jaxrel.errors import JaxrelError, counted, unknown
from jaxrel.formats.strict_yaml import Entry, parse_yaml
from jaxrel.formats.tables.asides import FACTOR, TIME_UNIT, mentions_in
from jaxrel.formats.tables.cells import check_label, formula_in, likeness
from jaxrel.formats.tables.columns import check_other_columns, is_total, name_and_unit, words_of
from jaxrel.formats.tables.table import HeaderScore, Table, read_table
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.units.names import LISTED_UNITS, UNIT_PHRASE, UNIT_WORD, canonical
from jaxrel.model.units.quantities import unit_named

NAME = "name"
_SYNONYMS = {"tag": NAME, "mtbf": "mttf", "quantity": "count", "qty": "count"}
_LABELS = (NAME, "description", "train", "system", "crew", "part")
_WORDS = ("spares", "renews", "restored_by_test")
_OF_FAILURE = ("mttf", "failure", "life", "hidden_failure")
_OF_TIME = (
    *_OF_FAILURE,
    "mttr",
    "repair",
    "standby_failure",
    "recovery",
    "test_interval",
    "first_test",
    "overhaul_interval",
)
_NOT_READ = ("unit", "units", "law", "availability", "standby", "redundancy", "status", "active")


def _plain(heading: str) -> str:
    return "_".join(words_of(name_and_unit(heading)[0]))


def stated_columns(components: Entry) -> dict[str, str]:
    """The heading of each key that `columns` names."""
    given = next((x for key, x in components.pairs() if key.text() == "columns"), None)
    pairs = given.pairs() if given else []
    return {_SYNONYMS.get(key.text(), key.text()): heading.text() for key, heading in pairs}


def _key_of(heading: str, columns: Mapping[str, str]) -> str:
    """Empty if it would be a key that `columns` gives to another heading."""
    for key, stated in columns.items():
        if heading == stated or (
            _plain(heading) == _plain(stated) and not name_and_unit(stated)[1]
        ):
            return key
    key = _SYNONYMS.get(_plain(heading), _plain(heading))
    return "" if key in columns else key


def header_score(columns: Mapping[str, str]) -> HeaderScore:
    def score(row: list[str]) -> int:
        keys = {_key_of(cell, columns) for cell in row}
        return len(keys & {*columns, *_LABELS, *_OF_TIME}) * bool(keys & {NAME, *_OF_FAILURE})

    return score


def listed_groups(
    builder: ModelBuilder, fields: Mapping[str, Entry], keys: Collection[str]
) -> list[tuple[Entry, Entry]]:
    """The name and the keys of each group. `groups` may add keys to those of the table."""
    stated = fields["groups"].pairs() if "groups" in fields else []
    if "table" not in fields:
        if "columns" in fields:
            raise fields["columns"].error("columns needs a table")
        return stated
    further, found = {key.text(): (key, entry) for key, entry in stated}, []
    for key, entry in _rows(builder, fields, keys):
        _, more = further.pop(key.text(), (key, None))
        for own, value in more.pairs() if more else ():
            if entry.find([own.text()]):
                raise own.error(f"{key.text()} has its {own.text()} in the table already")
            entry.node.value.append((own.node, value.node))
        found.append((key, entry))
    return [*found, *further.values()]


def _rows(
    builder: ModelBuilder, fields: Mapping[str, Entry], keys: Collection[str]
) -> Iterator[tuple[Entry, Entry]]:
    origin, columns = fields["table"].text(), {}
    for given, heading in fields["columns"].pairs() if "columns" in fields else ():
        if given.text() not in (known := [NAME, *keys, *_SYNONYMS]):
            raise given.error(unknown("key", given.text(), known))
        columns[_SYNONYMS.get(given.text(), given.text())] = heading.text()
    if (stored := builder.options.get("files", {}).get(origin)) is None:
        raise fields["table"].error(f"the table '{origin}' is not stored with this model")
    table = read_table(
        stored["text"], origin, header_score(columns), "a tag, and an MTBF or a failure rate"
    )
    places = _places(table, columns, keys)
    table = _without_totals(builder, table, places)
    notices = check_other_columns(
        table,
        places.values(),
        (*keys, *_SYNONYMS, *_NOT_READ),
        lambda x: unknown("column", x, keys),
    )
    builder.remarks.notices += notices
    numbers = {key: k for key, k in places.items() if key not in (*_LABELS, *_WORDS)}
    _check_units(builder, table, numbers)
    _check_labels(table, places)
    with_points = table.decimal_points(
        [k for k in numbers.values() if not any("{" in row[k] for _, row in table.rows)]
    )
    for line, row in table.rows:
        with table.blamed(line):
            cells = {key: row[k] for key, k in places.items() if row[k]}
            for key in cells.keys() & numbers.keys():
                cells[key] = _value(key, with_points(cells[key]), table.header[numbers[key]])
            for key in (
                x
                for x in ("mttr", "repair")
                if x in places and not {"mttr", "repair"} & cells.keys()
            ):
                raise JaxrelError(
                    f"{key} is missing. For a unit that is never repaired, write never."
                )
        entries = (
            f"{key}: {x if x.startswith('{') else json.dumps(x, ensure_ascii=False)}"
            for key, x in cells.items()
            if key != NAME and x
        )
        text = (
            "\n" * (line - 1)
            + f"{json.dumps(cells[NAME], ensure_ascii=False)}: {{{', '.join(entries)}}}"
        )
        yield parse_yaml(text, origin).pairs()[0]
    builder.remarks.accounts.append(
        table.account(counted(len(table.rows), "item"), places.values())
    )


def _places(table: Table, columns: Mapping[str, str], keys: Collection[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for k, heading in enumerate(table.header):
        if (key := _key_of(heading, columns)) in places:
            raise table.error(table.header_line, f"{key} has two columns; say which under columns")
        if key == NAME or key in keys:
            places[key] = k
    for key in columns.keys() - places.keys():
        raise table.error(table.header_line, unknown("heading", columns[key], table.header))
    if NAME not in places:
        raise table.error(
            table.header_line, "no column is called tag; give its heading under columns, as name"
        )
    return places


def _without_totals(builder: ModelBuilder, table: Table, places: Mapping[str, int]) -> Table:
    totals = {line: row[places[NAME]] for line, row in table.rows if is_total(row[places[NAME]])}
    for line, label in totals.items():
        builder.remarks.notices.append(
            str(table.error(line, f"the row '{label}' sums up the others, and is left out"))
        )
    return replace(table, rows=[(line, row) for line, row in table.rows if line not in totals])


def _check_units(builder: ModelBuilder, table: Table, numbers: Mapping[str, int]) -> None:
    """A unit in a title is refused if it could be that of a column of plain numbers."""
    is_plain = False
    for key, k in numbers.items():
        unit = name_and_unit(table.header[k])[1]
        if unit and unit != "%" and unit_named(unit, builder.dimensions.time_unit) is None:
            raise table.error(table.header_line, f"{key}: {unknown('unit', unit, LISTED_UNITS)}")
        bare = [(line, row[k]) for line, row in table.rows if re.fullmatch(r"[\d.,eE+ -]+", row[k])]
        is_plain |= key in _OF_TIME and not unit and bool(bare)
        for line, cell in (
            bare[:1]
            if not unit and any(UNIT_WORD.search(x[k]) for _, x in table.rows if key in _OF_TIME)
            else ()
        ):
            raise table.error(line, f"{key} is '{cell}', with no unit, though other rows have one")
    for pattern in (UNIT_PHRASE, TIME_UNIT, FACTOR):
        for mention in mentions_in(table.origin, table.asides, pattern):
            if is_plain or pattern is FACTOR:
                raise mention.refusal


def _check_labels(table: Table, places: Mapping[str, int]) -> None:
    """Two spellings of one train would silently make two trains."""
    for key in places.keys() & {NAME, "train", "system"}:
        seen: dict[object, str] = {}
        for line, row in table.rows:
            with table.blamed(line):
                if key == NAME and not row[places[key]]:
                    raise JaxrelError("the tag is missing")
                if label := row[places[key]]:
                    check_label(label, f"the {key}")
                    if key == NAME and label in seen.values():
                        raise JaxrelError(f"the tag {label} appears twice")
                    if key != NAME and seen.setdefault(likeness(label), label) != label:
                        raise JaxrelError(
                            f"the {key} '{label}' is also written '{seen[likeness(label)]}'"
                        )
                    seen.setdefault(label, label)


def _value(key: str, cell: str, heading: str) -> str:
    """As a model file would have it, with the heading's unit unless it has its own."""
    if cell.startswith("{") or (cell.casefold() == "never" and key in ("mttr", "repair")):
        return cell * cell.startswith("{")
    formula_in(cell, key)
    text, unit = cell.removeprefix("="), name_and_unit(heading)[1]
    if not unit or UNIT_WORD.search(text) or text.endswith("%"):
        return text
    if not re.fullmatch(r"[\d.eE+-]+", text):
        raise JaxrelError(
            f"{key} is '{cell}'; under a heading with a unit, give a number, or a unit of its own"
        )
    unit = canonical(unit) if len(unit.removeprefix("1/")) == 1 else unit  # a heading in capitals
    return f"{text} {unit.removeprefix('1') if unit.startswith('1/') else unit}"
