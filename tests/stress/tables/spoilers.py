"""What people do to a table. An ordinary change must be read; a doubtful one may be refused.

A doubtful spoiler gives the texts of which a refusal must have one, to name the cause. A spoiler
that does not suit the table gives None.
"""

import datetime
from collections import defaultdict

from tests.stress.drawing import pick
from tests.stress.tables.clean import START

ORDINARY, DOUBTFUL = defaultdict(list), defaultdict(list)
ALL = ("transitions", "points", "log", "lives", "counts", "orders")
_TIMES = {"lives": "time", "counts": "exposure", "points": "mttr"}
_RATES = {"transitions": "rate", "points": "lam"}
_NUMBERS = _RATES | _TIMES
_IN_HOURS = {"days": 24, "weeks": 168, "years": 8760, "minutes": 1 / 60}


def _for(registry, kinds):
    def register(spoiler):
        for kind in kinds:
            registry[kind].append(spoiler)
        return spoiler

    return register


def ordinary(*kinds):
    return _for(ORDINARY, kinds)


def doubtful(*kinds):
    return _for(DOUBTFUL, kinds)


def word(rng):
    """A heading that is in no list."""
    syllables = (pick(rng, "bgklprvz") + pick(rng, "aeiou") for _ in range(4))
    return "".join(syllables).title() + pick(rng, ["", "", " No.", " ID", "-Nr", " code"])


def _row(draft, rng):
    return int(rng.integers(len(draft)))


@ordinary(*ALL)
def saved_elsewhere(draft, rng):
    if draft.claim("file"):
        draft.delimiter, draft.encoding = pick(rng, ";\t|"), pick(rng, ["utf-8-sig", "utf-16"])
        draft.decimal_mark = "," if draft.delimiter == ";" else "."


@ordinary(*ALL)
def as_a_workbook(draft, rng):
    if draft.claim("file"):
        draft.suffix = ".xlsx"


@ordinary(*ALL)
def titled(draft, rng):
    texts = ["Plant 2, annual review", "Exported 2026-01-08", "", "The last 365 days", "# draft 3"]
    draft.titles += [pick(rng, texts), word(rng)]


@ordinary(*ALL)
def shouted(draft, rng):
    role = pick(rng, list(draft.columns))
    if role not in draft.headings and draft.claim(role):
        draft.headings[role] = f" {role.upper()} "


@ordinary(*ALL)
def with_remarks(draft, rng):
    texts = ["seal leaked, again", 'a 3" valve', "", "see\nthe report", "checked; fine", "2nd try"]
    if draft.claim("remarks"):
        draft.columns[word(rng)] = [f"{pick(rng, texts)} {word(rng)}" for _ in range(len(draft))]


@ordinary(*ALL)
def with_ditto_marks(draft, rng):
    if draft.claim("remarks"):
        draft.columns["note"] = [
            "as new",
            *(pick(rng, ['"', "", '"']) for _ in range(len(draft) - 1)),
        ]
        draft.is_unquoted = True


@ordinary(*ALL)
def numbered(draft, rng):
    if draft.claim("order"):
        draft.columns = {
            pick(rng, ["No.", "#", "row"]): [*range(1, len(draft) + 1)],
            **draft.columns,
        }


@ordinary(*ALL)
def columns_reordered(draft, rng):
    draft.columns = {
        role: draft.columns[role] for role in rng.permutation(list(draft.columns)).tolist()
    }


@ordinary("transitions", "log", "lives", "counts", "orders")
def rows_reordered(draft, rng):
    if draft.claim("order", "cut"):
        order = pick(rng, [rng.permutation(len(draft)), range(len(draft))[::-1]])
        draft.columns = {role: [cells[k] for k in order] for role, cells in draft.columns.items()}


@ordinary("log", "lives", "counts", "orders")
def with_costs(draft, rng):
    draft.columns["Cost (EUR)"] = [round(rng.uniform(50, 900), 2) for _ in range(len(draft))]


@ordinary("log")
def machines_headed_otherwise(draft, rng):
    if draft.claim("unit", "cut"):
        draft.headings["unit"] = word(rng)


@ordinary("log", "orders")
def with_fitters(draft, rng):
    if draft.claim("fitters"):
        draft.columns[word(rng)] = [
            pick(rng, ["early", "late", "night"]) for _ in range(len(draft))
        ]


@ordinary("log")
def dates_written_otherwise(draft, rng):
    day = pick(rng, ["%d.%m.%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%Y-%m-%d"])
    clock = pick(rng, ["%H:%M", "%H:%M:%S", "%I:%M%p", "%I:%M %p"])
    zone = pick(rng, ["", "", " UTC", " CET", " +0100", "-05:00"])
    if draft.claim("time"):
        draft.change("time", lambda x: x.strftime(f"{day} {clock}{zone}"))


@ordinary("log")
def date_and_time_apart(draft, rng):
    if draft.claim("time"):
        draft.columns["date"] = [x.date() for x in draft.columns["time"]]
        draft.change("time", lambda x: x.time())


@ordinary("log")
def cut_in_two(draft, rng):
    if draft.claim("cut", "order"):
        order = sorted(range(len(draft)), key=lambda k: draft.hours[k])
        draft.columns = {role: [cells[k] for k in order] for role, cells in draft.columns.items()}
        draft.is_cut = True


@ordinary(*_TIMES)
def times_in_another_unit(draft, rng):
    role, unit = _TIMES[draft.kind], pick(rng, list(_IN_HOURS))
    if draft.claim(role, "file"):
        draft.change(role, lambda x: x / _IN_HOURS[unit])
        if rng.random() < 0.5:
            draft.change(role, lambda x: f"{x!r} {unit}")
        else:
            draft.headings[role] = pick(rng, ["{} ({})", "{} [{}]", "{} in {}"]).format(role, unit)


@ordinary(*_RATES)
def rates_in_another_unit(draft, rng):
    role, (unit, size) = _RATES[draft.kind], pick(rng, [("FIT", 1e9), ("per year", 8760)])
    if draft.claim(role, "file"):
        draft.change(role, lambda x: x * size)
        if rng.random() < 0.5:
            draft.change(role, lambda x: f"{x!r} {unit}")
        else:
            draft.headings[role] = f"{role} ({unit})"


@ordinary("points")
def shown_as_percent(draft, rng):
    if draft.claim("c", "file"):
        draft.suffix, draft.formats["c"] = ".xlsx", "0.00%"
        draft.headings["c"] = pick(rng, ["c (%)", "c"])


@ordinary("lives")
def unit_within_a_heading(draft, rng):
    if draft.claim("time"):
        draft.change("time", lambda x: x // 24)
        draft.headings["time"] = pick(rng, ["Days to failure", "Days in service", "run_days_total"])
        draft.options["time"] = draft.headings["time"]


@doubtful(*_NUMBERS)
def unit_in_a_title(draft, rng):
    if draft.claim(role := _NUMBERS[draft.kind]):
        is_rate = draft.kind == "transitions"
        size, text = pick(
            rng,
            [(1e-9, "All rates in FIT"), (1e-6, "Rates x 1e-6"), (1e-6, "Values in FPMH")]
            if is_rate
            else [
                (24, "All times in days"),
                (24, "Zeiten in Tagen"),
                (1000, "Figures in thousands"),
            ],
        )
        draft.change(role, lambda x: x / size)
        draft.titles.append(text)
        return [f":{len(draft.titles)}: this line speaks of"]
    return None


@doubtful(*_NUMBERS)
def unit_in_a_column(draft, rng):
    if draft.claim(role := _NUMBERS[draft.kind]):
        size, unit = (1e-9, "FIT") if role == "rate" else pick(rng, [(24, "days"), (24, "d")])
        heading = pick(rng, ["unit", "units", "time unit", word(rng).split()[0]])
        draft.change(role, lambda x: x / size)
        draft.columns[heading] = [unit] * len(draft)
        if rng.random() < 0.3:
            draft.columns[heading][_row(draft, rng)] = ""
        return [f"'{heading}'", "the unit of this rate is missing"]
    return None


@doubtful(*_TIMES)
def thousands_separated(draft, rng):
    if draft.kind != "points" and draft.claim(role := _TIMES[draft.kind]):
        mark, unit = pick(rng, ", '"), pick(rng, ["", " h"])
        draft.change(role, lambda x: f"{x:,}".replace(",", mark) + unit)
        return draft.columns[role]
    return None


@doubtful(*_NUMBERS)
def a_cell_that_is_no_number(draft, rng):
    if draft.claim(role := _NUMBERS[draft.kind]):
        unit = "FIT" if role == "rate" else "h"
        texts = ["15-30", f"15-30 {unit}", f"100 - 200 {unit}", "1.2*10-6", "01/2020", "#DIV/0!"]
        texts += ["ca. 40", ">5000", "40?", "1/10,000", "8-Jan", f"10+-2 {unit}"]
        draft.columns[role][_row(draft, rng)] = text = pick(rng, texts)
        return [text, text.replace(",", "."), "both commas and points"]
    return None


@doubtful("transitions", "log", "orders")
def a_name_that_is_none(draft, rng):
    if draft.claim(role := "from" if draft.kind == "transitions" else "unit", "cut", "remarks"):
        row = _row(draft, rng)
        name = draft.columns[role][row]
        slips = [name.swapcase(), f"{name[0]} {name[1:]}", "#REF!", '"', f"{name}."]
        draft.columns[role][row] = text = pick(rng, slips)
        return [text]
    return None


@doubtful("transitions", "log", "points", "orders")
def a_row_commented_out(draft, rng):
    if draft.claim("order", "cut", first := next(iter(draft.columns))):
        row = {role: cells[-1] for role, cells in draft.columns.items()}
        draft.last_rows.append(row | {first: f"{pick(rng, ['#', '# ', '//'])}{row[first]}"})
        return ["commented out"]
    return None


@doubtful("points", "lives", "counts")
def a_row_of_totals(draft, rng):
    if draft.claim(*draft.columns):
        heading, label = word(rng), pick(rng, ["Total", "SUM", "Grand total", "Gesamt"])
        numeric = {x: sum(y) for x, y in draft.columns.items() if not isinstance(y[0], str)}
        draft.columns[heading] = [word(rng) for _ in range(len(draft))]
        draft.last_rows.append(numeric | {heading: label, "failed": 1, "parameter": "lam"})
        return [label]
    return None


@doubtful("lives")
def counts_headed_otherwise(draft, rng):
    if draft.claim("count", "time"):
        draft.headings["count"] = word(rng).split()[0]
        return [draft.headings["count"]]
    return None


@doubtful("lives")
def with_the_year_installed(draft, rng):
    if draft.claim("time"):
        draft.columns[heading := pick(rng, ["installed", "start", word(rng).split()[0]])] = [
            int(rng.integers(2005, 2024)) for _ in range(len(draft))
        ]
        draft.headings["time"] = pick(rng, ["time", "hours"])
        return [heading]
    return None


@doubtful("log")
def dates_as_numbers(draft, rng):
    if draft.claim("time", "cut"):
        draft.headings["time"] = pick(rng, ["time", "timestamp", "date"])
        forms = [
            lambda x: 45658 + (x - START) / datetime.timedelta(days=1),
            lambda x: int(x.replace(tzinfo=datetime.UTC).timestamp()),
            lambda x: int(x.strftime("%Y%m%d%H%M")),
            lambda x: 2025 + (x - START) / datetime.timedelta(days=365),
        ]
        draft.change("time", pick(rng, forms))
        return ["is no date"]
    return None


@doubtful("log")
def days_swapped_by_a_spreadsheet(draft, rng):
    if draft.claim("time", "file", "cut"):
        draft.suffix = ".xlsx"
        draft.change(
            "time",
            lambda x: x.replace(month=x.day, day=x.month) if x.day <= 12 else f"{x:%d/%m/%Y %H:%M}",
        )
        return ["swapped", "could be read two ways"]
    return None


@doubtful("log")
def repairs_in_a_column(draft, rng):
    if draft.claim("time", "order", "cut"):
        times, states = draft.columns["time"], draft.columns["state"]
        heading = word(rng).split()[0]
        ends = [after if x == "broken" else "" for x, after in zip(states, [*times[1:], ""])]
        if rng.random() < 0.5:  # as the hours that they took
            ends = [x and (x - start).total_seconds() / 3600 for x, start in zip(ends, times)]
        draft.columns[heading] = ends
        kept = [k for k in range(len(draft)) if not k or states[k - 1] != "broken"]
        draft.columns = {role: [cells[k] for k in kept] for role, cells in draft.columns.items()}
        return [heading, draft.heading("unit")]
    return None


@doubtful("log", "orders")
def machines_named_once(draft, rng):
    if draft.claim("order", "cut"):
        names = draft.columns["unit"]
        draft.columns["unit"] = [x * (x != above) for x, above in zip(names, ["", *names])]
        return ["the unit is missing", draft.heading("unit")]
    return None


@doubtful("log")
def names_used_at_two_sites(draft, rng):
    if draft.claim("unit", "cut", "fitters"):
        heading = word(rng)
        draft.columns[heading] = ["north" if x == "P1" else "south" for x in draft.columns["unit"]]
        draft.change("unit", lambda x: "P1" if x == "P2" else x)
        return [heading]
    return None


def _change_both_ends(draft, function):
    for role in ("down", "up"):
        draft.change(role, lambda x: x and function(x))


@ordinary("orders")
def ends_written_otherwise(draft, rng):
    day = pick(rng, ["%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%m/%d/%Y", "%d/%m/%Y"])
    clock = pick(rng, ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M UTC"])
    if draft.claim("down", "up"):
        _change_both_ends(draft, lambda x: x.strftime(f"{day} {clock}"))


@ordinary("orders")
def ends_headed_otherwise(draft, rng):
    if draft.claim("down", "up"):
        draft.headings |= {"down": word(rng) + " from", "up": word(rng) + " to"}
        draft.options |= {role: draft.headings[role] for role in ("down", "up")}


@ordinary("orders")
def with_the_date_of_the_request(draft, rng):
    draft.columns["Created on"] = [
        START.replace(day=int(x)) for x in rng.integers(1, 28, len(draft))
    ]


@ordinary("orders")
def kinds_typed_loosely(draft, rng):
    draft.change("type", lambda x: pick(rng, [x, x.lower(), f"{x} "]))


@doubtful("orders")
def times_of_day_apart(draft, rng):
    if draft.claim("down", "up"):
        headings = {"down": word(rng) + " from", "up": word(rng) + " to"}
        for role, heading in headings.items():
            draft.columns[heading] = [x and x.time() for x in draft.columns[role]]
        _change_both_ends(draft, lambda x: x.date())
        if rng.random() < 0.5:
            draft.options |= {role: [role, heading] for role, heading in headings.items()}
        return headings.values()
    return None


@doubtful("orders")
def ends_swapped(draft, rng):
    if draft.claim("down", "up"):
        draft.columns["down"][0], draft.columns["up"][0] = (
            draft.columns[x][0] for x in ("up", "down")
        )
        return ["ends before it starts"]
    return None


@doubtful("orders")
def an_end_that_is_no_date(draft, rng):
    if draft.claim("down", "up"):
        draft.columns["up"][-1] = text = pick(rng, ["open", "00.00.0000", "31.12.9999", "?"])
        return [text]
    return None


@doubtful("orders")
def ends_as_numbers(draft, rng):
    if draft.claim("down", "up"):
        _change_both_ends(draft, lambda x: 45658 + (x - START) / datetime.timedelta(days=1))
        return ["is no date"]
    return None
