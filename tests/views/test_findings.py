"""What the summary and the report say, and what their pictures show."""

import html
import itertools
import re
from pathlib import Path

import pytest

import jaxrel
from jaxrel.views.diagrams.drawing import figure_of
from jaxrel.views.diagrams.states import readable_states
from jaxrel.views.diagrams.tree import fault_tree
from jaxrel.views.wording import nines_text, sil_text
from tests.support.models import unit

pytestmark = pytest.mark.usefixtures("quick_compile")

POWER = Path(__file__).parents[1] / "data" / "power.yaml"


def text_of(cube, **options):
    jaxrel.report(cube, "r.html", **options)
    page = re.sub(r"<style>.*?</style>", "", Path("r.html").read_text(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_from_a_data_sheet_to_a_report(cli, folder):
    (folder / "s.yaml").write_text(
        f"name: Contract\ndescription: Five minutes?\nmodel: {POWER}\nwrt: all\nout: a.nc\n"
        "targets: [downtime_per_year < 5 min, mttf > 100 years]\n"
    )
    printed = cli("run", "s.yaml")[1]
    assert re.search(r"1 - steady_availability +ats_\w+ +0.715\n", printed)
    assert "ranked by its complement" in printed
    assert re.search(r"ats +72% +72% +3.15\n", cli("show", "a.nc")[1])
    text = text_of("a.nc")
    assert text.startswith("Contract Contract Five minutes? Model: Hall A.")
    for sentence in (
        "The downtime is 4.41 minutes a year (99.99916% available, 5 nines).",
        "The main cause is ats. Made perfect, it would save 72% of the downtime (3.15 minutes",
        "The target downtime_per_year < 5 min is met.",
        "The target mttf > 100 years is NOT met.",
        "measure value unit meaning",
    ):
        assert sentence in text
    assert cli("run", "a.nc", "out=b.nc")[0] == 0
    assert jaxrel.open_cube("b.nc").attrs["study_description"] == "Five minutes?"
    again = cli("run", "s.yaml", "targets=[downtime_per_year<4,SIL 1]")[1]
    assert "keeps the description and targets" in again and "<4 is NOT met" in again


def test_a_probability_near_one_is_ranked_by_its_complement(folder):
    moves = [("ok", "failed", "(1 - cover) * 1e-3 + lam"), ("failed", "ok", 1)]
    model = jaxrel.build_model(
        parameters={"cover": 0.99, "lam": 9e-5}, up=["ok"], down=["failed"], transitions=moves
    )
    cube = jaxrel.sweep(model, "mttf", wrt="all")
    assert "mttf lam -0.9 1 - cover -0.1" in text_of(cube)
    assert jaxrel.elasticities(cube, "mttf").values == pytest.approx([9.9, -0.9])


def test_scenarios_get_a_table(folder):
    scenarios = {"slow": {"mu": 0.5}, "fast": {"mu": 4.5}}
    cube = jaxrel.sweep(unit(), "steady_availability", scenarios=scenarios)
    text = text_of(cube, targets="downtime_per_year < 2 months")
    assert "scenario steady_availability slow 0.5 fast 0.9 " in text
    assert "is met only in 'fast'" in text


@pytest.mark.parametrize(
    ("targets", "message"),
    [(["mttf is big"], "a target is like"), ("SIL 2", "lacks"), (["mttf > 4 FIT"], "is a rate")],
)
def test_a_target_is_checked_before_the_work(targets, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep("duplex", "mttf", targets=targets)


def test_no_band_or_nine_is_claimed_by_rounding():
    assert [sil_text("PFDavg", x) for x in (0.1, 1e-3, 9.99e-4, 1e-9)] == [
        *("no SIL", "SIL 2", "SIL 3", "SIL 4")
    ]
    assert nines_text(1.01e-5).endswith(" 4.9 nines")


def test_failure_modes_are_sorted_and_named():
    [axes] = jaxrel.plot(jaxrel.sweep(POWER, "failure_mode_probability")).axes
    assert [x.get_text() for x in axes.get_yticklabels()[:3]] == [
        "ats",
        "utility, 2 × gen",
        "4 × ups",
    ]
    assert [x.get_text() for x in axes.texts[:2]] == ["0.798", "0.0973"]


@pytest.mark.parametrize(
    "sketch",
    [
        lambda: readable_states(jaxrel.load_model("safety_function", constants={"m": 2, "n": 3})),
        lambda: fault_tree(jaxrel.load_model("water_plant").plant),
    ],
)
def test_no_text_of_a_diagram_covers_another(sketch):
    figure = figure_of(sketch())
    figure.draw_without_rendering()
    places = [x.get_window_extent() for x in figure.axes[0].texts]
    assert len(places) > 20
    assert not [pair for pair in itertools.combinations(places, 2) if pair[0].overlaps(pair[1])]
    assert all(figure.bbox.contains(*corner) for x in places for corner in x.corners())


def test_a_model_with_many_states_gets_a_fault_tree(cli):
    assert cli("check", POWER, "--diagram", "t.svg")[0] == 0
    tree = cli("check", POWER, "--diagram", "-", "--kind", "tree")[1]
    assert re.findall(r's\d+ \[label="(\w[^"]*)", fill', tree) == [
        *("system down", "OR", "AND", "ups 2 of 4 failed", "ats", "utility", "gen 2 of 3 failed")
    ]
    assert "no blocks or groups" in cli("check", "duplex", "--diagram", "-", "--kind", "tree")[1]
