"""Model files with blocks."""

import shutil

import numpy as np
import pytest
import xarray as xr

import jaxrel
from tests.support.models import assert_close, from_text, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

FILES = {
    "plant.yaml": """
parameters: {lam: 0.01, q: 0.1}
blocks:
  line: {model: lines/line.yaml, params: {x: lam}, copies: 2, needed: 1}
  tree: {model: lines/tree.xml, params: {e: q}}
""",
    "lines/line.yaml": """
parameters: {x: 1}
blocks:
  pump: {model: pump.prism, up: s=0, params: {wear: x}}
  valve: {model: valve.csv, up: [ok], params: {fails: 2 * x}}
""",
    "lines/pump.prism": """ctmc const double rate0 = 1; const double wear;
module m s:[0..1]; [] s=0 -> wear:(s'=1); [] s=1 -> rate0:(s'=0); endmodule""",
    "lines/valve.csv": "from,to,rate\nok,stuck,fails\nstuck,ok,1\n",
    "lines/tree.xml": """<opsa-mef><define-fault-tree name="t">
<define-gate name="top"><basic-event name="e"/></define-gate><define-basic-event name="e"/>
</define-fault-tree></opsa-mef>""",
}


def test_a_cube_repeats_without_the_files_of_its_blocks(cli, folder):
    (folder / "models" / "lines").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / "models" / name).write_text(text)
    study = ["grid.lam=[0.01,0.02,0.03]", "measures=[steady_availability]", "wrt=all"]
    for shard in range(2):
        sharing = ["shards=2", f"shard={shard}", "out=a.nc"]
        status, printed = cli("run", "model=models/plant.yaml", *study, *sharing)
        assert status == 0, printed
    assert cli("merge", "a.nc")[0] == 0
    shutil.rmtree(folder / "models")
    assert (
        cli("run", "a.nc", "out=b.nc")[0] == cli("report", "a.nc")[0] == cli("plot", "a.nc")[0] == 0
    )

    lam = np.array([0.01, 0.02, 0.03])
    with jaxrel.open_cube("a.nc") as first, jaxrel.open_cube("b.nc") as again:
        assert_close(
            first.steady_availability, 0.9 * (1 - (1 - 1 / (1 + lam) / (1 + 2 * lam)) ** 2)
        )
        xr.testing.assert_equal(first, again)
    page = (folder / "a.html").read_text()
    assert "2 minimal cut sets" in page
    assert "Birnbaum" in page


def test_a_changed_block_makes_another_study(folder):
    (folder / "plant.yaml").write_text("blocks: {a: {model: a.yaml}}")
    for q in (0.25, 0.5):
        (folder / "a.yaml").write_text(f"blocks: {{b: {{probability: {q}}}}}")
        assert jaxrel.sweep("plant.yaml", "steady_unavailability").steady_unavailability == q


def test_a_model_object_is_a_block_and_sobol_indices_work():
    blocks = {x: {"model": unit(), "params": {"lam": x + "_rate"}} for x in "ab"}
    model = jaxrel.build_model(parameters={"a_rate": 1, "b_rate": 1}, blocks=blocks)
    laws = {
        x: {"law": "uniform", "low": 0, "high": y} for x, y in (("a_rate", 2e-6), ("b_rate", 1e-6))
    }
    sample = {"method": "saltelli", "n": 1024, "distributions": laws}
    cube = jaxrel.sweep(model, "steady_unavailability", sample=sample)
    assert_close(jaxrel.sobol_indices(cube, "steady_unavailability").total_order, [0.8, 0.2], 0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("blocks: {}", "at least one block"),
        ("blocks:\n a: {failure: 1, probability: 0.1}", ":2: a block has exactly one of"),
        ("blocks:\n a: {probability: 0.1, repair: 1}", "repair has no meaning beside probability"),
        ("blocks:\n a: {probability: 1.5}", "above its maximum"),
        ("blocks:\n a: {failure: -1}", "below its minimum"),
        ("blocks:\n a: {failure: 1, copies: 2, needed: 3}", "from 1 to 2"),
        ("blocks:\n a: {failure: 1, copies: 1e9}", "from 1 to 10000"),
        ("blocks:\n a: {model: duplx}", ":2: unknown model 'duplx'. Did you mean 'duplex'"),
        ("blocks:\n a: {model: mine.yaml}", "a block of itself"),
        ("blocks:\n a: {model: duplex, params: {lamda: 1}}", "Did you mean 'lambda'"),
        ("blocks:\n a: {model: client_server_published}", "stated outflows"),
        (
            "blocks:\n a:\n  model:\n   states: {up: [x]}\n   transitions: [{from: x, to: y}]",
            ":5: unknown state",
        ),
        ("blocks: {a: {failure: 1}}\nstructure: a and c", ":2: unknown block or gate 'c'"),
        ("blocks: {a: {failure: 1}}\ngates: {g: h, h: g}\nstructure: g", "circular gates"),
        ("blocks: {a: {failure: 1}}\ngates: {a: a}\nstructure: a", "both a block and a gate"),
        ("blocks: {a: {failure: 1}}\ngates: {g: a}", "which is the top"),
        ("blocks: {a: {failure: 1}}\nstructure: a\nfails_when: a", "not both"),
        ("blocks: {a: {failure: 1}}\nfails_when: series(a)", "could be read two ways"),
        ("blocks: {a: {failure: 1}}\nstates: {up: [x]}", "cannot also list states"),
        ("blocks: {a: {failure: 1}}\nrewards: {r: [{per: a_repairs, amount: 1}]}", "unknown event"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        from_text(text)


def test_an_unused_block_and_one_never_repaired_are_told():
    with pytest.warns(UserWarning, match="does not use b"):
        model = from_text("blocks: {a: {failure: 1}, b: {failure: 1}}\nstructure: a")
    with pytest.warns(UserWarning, match="never repaired: a"):
        assert jaxrel.sweep(model, "steady_availability").steady_availability == 0
