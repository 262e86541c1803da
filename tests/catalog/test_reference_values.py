import csv
from collections import defaultdict
from pathlib import Path

import pytest

import jaxrel
from tests.support.models import assert_close, assert_elasticity

GROUPS = defaultdict(list)
for table in ("exact", "published"):
    with (Path(__file__).parents[1] / "data" / f"{table}.csv").open() as file:
        for row in csv.DictReader(file):
            GROUPS[table, row["model"]].append(row)


QUICK = ("exact", "hardware_software_standby")


@pytest.mark.parametrize(
    ("table", "name"),
    [x if x == QUICK else pytest.param(*x, marks=pytest.mark.slow) for x in GROUPS],
)
def test_every_reference_row(table, name, request):
    if name != "hardware_software_standby":  # that one is compiled just as users get it
        request.getfixturevalue("quick_compile")
    model, rows = jaxrel.load_model(name), GROUPS[table, name]
    settings = list(dict.fromkeys(row["params"] for row in rows))
    changes = [dict(pair.split("=") for pair in text.split()) for text in settings]
    points = {p: [float(c.get(p, x)) for c in changes] for p, x in model.defaults.items()}
    cube = jaxrel.sweep(
        model,
        sorted({row["measure"] for row in rows}),
        points=points,
        times=sorted({float(row["time"]) for row in rows if row["time"]}) or None,
        wrt=sorted({row["wrt"] for row in rows if row["wrt"]}),
    )
    assert not cube.status.any()
    for row in rows:
        at = cube.isel(point=settings.index(row["params"]))
        at = at.sel(time=float(row["time"])) if row["time"] else at
        value, exact = at[row["measure"]].item(), float(row["exact"])
        if row["wrt"]:
            slope = at["d_" + row["measure"]].sel(wrt=row["wrt"]).item()
            assert_elasticity(slope, exact, value, at[row["wrt"]].item())
        else:
            assert_close(value, exact)
