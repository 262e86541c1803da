"""Open-PSA's event trees, alignments, substitutions and includes; and SCRAM's own examples."""

import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, from_text

FOLDER = Path(os.environ.get("JAXREL_OPEN_PSA", Path(__file__).parents[3] / "shared" / "open_psa"))
EXAMPLES = Path("/usr/share/scram/input")
POWER, PUMP, SPRAY = 0.1, 0.2, 0.3


def event(name, value):
    return f'<define-basic-event name="{name}">{value}</define-basic-event>'


def fork(name, works, fails):
    gate = f'<gate name="{name}"/>'
    return f"""<fork functional-event="{name}">
      <path state="ok"><collect-formula><not>{gate}</not></collect-formula>{works}</path>
      <path state="lost"><collect-formula>{gate}</collect-formula>{fails}</path></fork>"""


def end(name):
    return f'<sequence name="{name}"/>'


def leak(more="", before_spray="", pump=f'<float value="{PUMP}"/>'):
    """Both systems need the power. The second is in a linked tree."""
    return f"""<opsa-mef>
    <define-initiating-event name="leak" event-tree="first"/>
    <define-event-tree name="first">
      <define-functional-event name="cooling"/><define-sequence name="safe"/>
      <define-sequence name="on">{before_spray}<event-tree name="second"/></define-sequence>
      <initial-state>{fork("cooling", end("safe"), end("on"))}</initial-state>
    </define-event-tree>
    <define-event-tree name="second">
      <define-functional-event name="spraying"/>
      <define-sequence name="held"/><define-sequence name="release"/>
      <initial-state>{fork("spraying", end("held"), end("release"))}</initial-state>
    </define-event-tree>
    <define-fault-tree name="systems">
      <define-gate name="cooling"><or><event name="power"/><event name="pump"/></or></define-gate>
      <define-gate name="spraying">
        <or><event name="power"/><event name="spray"/><event name="shut"/></or></define-gate>
      <define-house-event name="shut"/>
      {event("power", f'<float value="{POWER}"/>')}{event("pump", pump)}
      {event("spray", f'<float value="{SPRAY}"/>')}
    </define-fault-tree>{more}</opsa-mef>"""


def chances(pump=PUMP, spray=SPRAY):
    held = (1 - POWER) * pump * (1 - spray)
    return np.array([(1 - POWER) * (1 - pump), held, POWER + (1 - POWER) * pump * spray])


SHUT = '<set-house-event name="shut"><constant value="true"/></set-house-event>'
IF_LOST = f'<if><test-functional-event name="cooling" state="lost"/>{SHUT}</if>'
HALVED = '<collect-expression><float value="0.5"/></collect-expression>'
ALIGNED = f"""<define-alignment name="year"><define-phase name="run" time-fraction="0.75"/>
  <define-phase name="outage" time-fraction="0.25">{SHUT}</define-phase></define-alignment>"""
EXCLUSIVE = """<define-substitution name="never both"><hypothesis><and><basic-event name="pump"/>
  <basic-event name="spray"/></and></hypothesis><target><constant value="false"/></target>
  </define-substitution>"""


@pytest.mark.parametrize("backend", ["auto", "xla"])
def test_success_branches_and_shared_events_are_exact(backend):
    cube = jaxrel.sweep(
        from_text(leak(), ".xml"), grid={"pump": [0.2, 1e-30]}, wrt="pump", backend=backend
    )
    assert cube.sequence.values.tolist() == ["safe", "held", "release"]
    assert_close(cube.sequence_probability, [chances(), chances(1e-30)])
    assert_close(cube.d_sequence_probability[0, :, 0], chances(1) - chances(0))


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"before_spray": IF_LOST}, chances(spray=1)),
        ({"before_spray": HALVED}, chances() * [1, 0.5, 0.5]),
        ({"more": ALIGNED}, 0.75 * chances() + 0.25 * chances(spray=1)),
        ({"more": EXCLUSIVE}, chances() - [0, 0, PUMP * SPRAY]),
    ],
)
def test_instructions_alignments_and_substitutions(parts, expected):
    assert_close(jaxrel.sweep(from_text(leak(**parts), ".xml")).sequence_probability, expected)


def test_sequences_over_time_and_as_a_top():
    text = leak(pump='<exponential><float value="0.5"/><system-mission-time/></exponential>')
    expected = chances(-np.expm1(-1))
    assert_close(jaxrel.sweep(from_text(text, ".xml"), times=2).sequence_probability[0], expected)
    for top, chance in (("held", expected[1]), ("cooling", 1 - expected[0])):
        assert_close(
            jaxrel.sweep(from_text(text, ".xml", top=top), times=2).unavailability, [chance]
        )
    with pytest.raises(jaxrel.JaxrelError, match="it is an event tree"):
        jaxrel.importance(from_text(text, ".xml"), time=2)


def test_includes_stay_within_the_folder_and_are_stored(cli):
    Path("model/parts").mkdir(parents=True)
    Path("model/parts/year.xml").write_text(f"<opsa-mef>{ALIGNED}</opsa-mef>")
    Path("model/leak.xml").write_text(leak('<include file="parts/year.xml"/>'))
    assert cli("run", "model=model/leak.xml", "constants.year=2", "out=a.nc")[0] == 0
    Path("model/parts/year.xml").rename("year.xml")
    assert cli("run", "a.nc", "out=b.nc")[0] == cli("report", "b.nc")[0] == 0
    assert_close(jaxrel.open_cube("b.nc").sequence_probability, chances(spray=1))
    for name, message in (("../year.xml", "within the model's folder"), ("leak.xml", "circle")):
        Path("model/leak.xml").write_text(leak(f'<xi:include href="{name}"/>'))
        with pytest.raises(jaxrel.JaxrelError, match=message):
            jaxrel.load_model("model/leak.xml")


def test_importance_by_cut_sets():
    blocks = {name: {"probability": 0.1} for name in "abcd"}
    found = jaxrel.importance(jaxrel.build_model(blocks=blocks, fails_when="a or (b and c)"))
    assert_close(found.cut_set_share, np.array([0.1, 0.01, 0.01, 0]) / 0.109)
    found = jaxrel.importance(
        jaxrel.build_model(blocks=blocks, fails_when="d and k_of_n(2, a, b, c)")
    )
    assert_close(found.cut_set_share, [0.019 / 0.028] * 3 + [1])


@pytest.mark.skipif(not FOLDER.is_dir(), reason="the reactor model is absent")
def test_a_reactors_large_leak():
    found = jaxrel.sweep(FOLDER / "LLOCA.xml").sequence_probability
    assert_close(found, [0, 0.0049738, 0], 1e-5)
    assert_close(
        jaxrel.sweep(FOLDER / "LLOCA.xml", top="FT42.TOP").steady_unavailability, 0.0049738, 1e-5
    )
    assert_close(jaxrel.sweep(FOLDER / "200_event.xml").steady_unavailability, 0.559854, 1e-6)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is absent")
@pytest.mark.parametrize(
    "names",
    [
        *("BSCU/BSCU", "HIPPS/HIPPS", "Lift/lift", "SmallTree/SmallTree", "Theatre/theatre"),
        *("ne574/ne574", "ThreeMotor/three_motor", "ThreeMotor/three_motor event_tree"),
        *(f"Baobab/baobab{k} baobab{k}-basic-events" for k in (1, 2)),
        "CEA9601/CEA9601 CEA9601-basic-events",
        *(
            f"Chinese/chinese {x}"
            for x in ("chinese-basic-events", "high-prob", "mcs_prob", "mixed_mcs_prob")
        ),
        *("EventTrees/attack", "EventTrees/attack attack_alignment", "EventTrees/bcd"),
        *(f"EventTrees/gas_leak/gas_leak_reactive{x}" for x in ("", " gas_leak")),
        *(
            f"TwoTrain/{x}"
            for x in ("two_train", "common_cause", "substitutions", "two_train_alignment")
        ),
        "TwoTrain/two_train event_tree",
    ],
)
def test_scram_agrees_on_its_examples(names, tmp_path):
    folder, _, stems = names.rpartition("/")
    files = [EXAMPLES / folder / f"{stem}.xml" for stem in stems.split()]
    options = [
        "--bdd",
        "--probability",
        "true",
        "--ccf",
        "true",
        "-l",
        "1",
        "-o",
        tmp_path / "a.xml",
    ]
    subprocess.run(["scram", *options, *files], check=True)
    results = ElementTree.parse(tmp_path / "a.xml").find("results")
    model, checked = jaxrel.load_model(files), 0

    def solved(measure, result, **options):
        if alignment := result.get("alignment"):
            phases = [
                x.get("name")
                for file in files
                for x in ElementTree.parse(file).iter("define-phase")
            ]
            options["constants"] = {alignment: 1 + phases.index(result.get("phase"))}
        return jaxrel.sweep(files, measure, times=8760, **options)[measure]

    for event in results.iter("initiating-event"):
        found = solved("sequence_probability", event)
        for sequence in event:
            name = f"{event.get('name')}/" * ("/" in model.sequences[0]) + sequence.get("name")
            assert_close(found.sel(sequence=name).item(), float(sequence.get("value")), 1e-5)
            checked += 1
    for top in (x for x in results.iter("sum-of-products") if not x.get("initiating-event")):
        found = solved("unavailability", top, top=top.get("name"))
        assert_close(found.item(), float(top.get("probability")), 1e-5)
        checked += 1
    assert checked


def test_the_summary_and_the_report_list_the_sequences(cli):
    Path("leak.xml").write_text(leak())
    _, printed = cli("run", "model=leak.xml", "grid.pump=[0.1,0.2,0.3]", "out=a.nc")
    rows = printed.partition("Sequences, at pump=0.2:")[2].split()[2:8]
    assert dict(zip(rows[::2], map(float, rows[1::2]))) == pytest.approx(
        dict(zip(("safe", "held", "release"), chances(0.2))), rel=1e-5
    )
    assert "share of the downtime" not in printed
    assert cli("report", "a.nc")[0] == 0
    assert "Sequences, at pump=0.2" in Path("a.html").read_text(encoding="utf-8")
