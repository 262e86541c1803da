import openpyxl
import pytest

import jaxrel
from jaxrel import JaxrelError
from tests.support.models import assert_close

ROWS = [
    ["Tag", "Description", "Train", "MTBF (years)", "MTTR (h)"],
    ["V-101", "Separator", "", 5, 24],
    ["K-201A", "Compressor", "train_a", 1, 96],
    ["P-201A", "Oil pump", "train_a", 2.5, 12],
    ["K-201B", "Compressor", "train_b", 1, 96],
]
PLANT = """
components:
  table: {}
  gates: {{train_a: {{capacity: 60 %}}, train_b: {{capacity: 60 %, description: The old train}}}}
  throughput: min(`V-101`, train_a + train_b)
"""
V, K, P = (8760 * row[3] / (8760 * row[3] + row[4]) for row in ROWS[1:4])


def production(v=V, a=K * P, b=K):
    return v * (a * b + 0.6 * (a * (1 - b) + b * (1 - a)))


def plant(folder, text=None, more=""):
    name = "list.xlsx" if text is None else "list.csv"
    if text is None:
        book = openpyxl.Workbook()
        for row in [["Equipment list, revision 3"], [], *ROWS]:
            book.active.append(row)
        book.save(folder / name)
    else:
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "plant.yaml").write_text(PLANT.format(name) + more, encoding="utf-8")
    return folder / "plant.yaml"


CSV = "\n".join(",".join(map(str, row)) for row in ROWS)


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (None, ""),
        (CSV, ""),
        (CSV.replace(",", ";").replace("2.5", "2,5"), ""),
        (CSV.replace("MTTR (h)", "MTTR (H)"), ""),
        (CSV.replace(",96", ",4 d"), ""),
        (CSV.replace("Tag", "Asset"), "  columns: {name: Asset}"),
    ],
)
def test_a_list_as_people_keep_it(folder, text, more):
    cube = jaxrel.sweep(plant(folder, text, more), "production_availability")
    assert_close(cube.production_availability, production())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("P-201A", "K-201A", "list.csv:4: the tag K-201A appears twice"),
        ("Oil pump,train_a", "Oil pump,Train_A", "also written"),
        ("2.5,12", "2.5,", "list.csv:4: mttr is missing"),
        ("2.5,12", "about 2,12", "list.csv:4: mttf is 'about 2'"),
        ("(years)", "(fortnights)", "unknown unit"),
        ("Description", "MTTF (h)", "two columns"),
    ],
)
def test_mistakes(folder, old, new, message):
    with pytest.raises(JaxrelError, match=message):
        jaxrel.load_model(plant(folder, CSV.replace(old, new)))


def test_the_cube_holds_the_list_and_its_report_has_the_causes(folder):
    jaxrel.sweep(plant(folder), "production_availability", out="plant.nc")
    (folder / "list.xlsx").unlink()
    jaxrel.report("plant.nc", "plant.html")
    page = (folder / "plant.html").read_text(encoding="utf-8")
    gain = 8760 * (production(b=1) - production())
    assert f"K-201B, Compressor: {gain:.3g} hours of full output a year" in page
    assert all(x in page for x in ("The old train", "Oil pump", "Pareto", "block diagram"))


@pytest.mark.slow
def test_a_comparison_names_both_designs_and_simulated_causes_agree(folder):
    path = plant(folder, CSV, "name: Today")
    jaxrel.sweep(path, "production_availability", simulate={"histories": 40_000}, out="a.nc")
    path = plant(folder, CSV.replace(",96", ",48"), "name: Quicker repairs")
    jaxrel.report(jaxrel.sweep(path, "production_availability"), "b.html", against="a.nc")
    page = (folder / "b.html").read_text(encoding="utf-8")
    assert "those of Quicker repairs. These are those of Today" in page
    assert page.count("Pareto chart") == 2
    cells = page.rpartition("K-201B, Compressor</td>")[2].split("</td>")
    found, error = (float(cells[k].rpartition(">")[2]) for k in (0, 1))
    assert abs(found - 8760 * (production(b=1) - production())) < 4 * error < found / 4
