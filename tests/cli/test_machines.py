"""The commands on machines that are limited, shared, or not Linux."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import jaxrel
from jaxrel.cli.resources import keep_to_own_share
from jaxrel.formats import loading
from tests.support.processes import command

README = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")

pytestmark = pytest.mark.usefixtures("folder")


def under_limit(*arguments, kilobytes=2_500_000):
    line = f"ulimit -d {kilobytes}; {shlex.join([sys.executable, *arguments])}"
    return subprocess.run(["bash", "-c", line], capture_output=True, text=True)


@pytest.mark.slow
def test_the_readme_runs_in_little_memory():
    Path("hall.yaml").write_text(re.search(r"```yaml\n(.*?)```", README, re.DOTALL)[1])
    lines = [
        *re.findall(r"^jaxrel (?:run|report) .*", README, re.MULTILINE),
        "jaxrel cut-sets water_plant",
    ]
    lines.append("jaxrel run experiment=standby_sensitivity")
    script = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
    for arguments in (["-c", script], *(["-m", *shlex.split(line)] for line in lines)):
        done = under_limit(*arguments)
        assert done.returncode == 0, done.stderr


def test_a_decision_diagram_that_cannot_fit_is_an_error_and_no_abort():
    script = "from jaxrel.solvers.logic.managers import new_manager; new_manager(10**8, 1)"
    assert "MemoryError: a decision diagram needs" in under_limit("-c", script).stderr


@pytest.mark.slow
def test_without_file_locks():
    script = "import sys; sys.modules['fcntl'] = None; from jaxrel.cli.main import main; main()"
    for arguments in (["run", "model=duplex", "out=a.nc"], ["show", "a.nc"]):
        done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True)
        assert done.returncode == 0, done.stderr


def test_a_command_leaves_a_gpu_memory_for_others(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    keep_to_own_share()
    assert os.environ == {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


@pytest.mark.slow
def test_no_library_complains_on_a_stiff_chain_of_256_states():
    groups = ", ".join(f"g{k}: {{failure: lam, repair: {k + 1}, crew: all}}" for k in range(8))
    Path("m.yaml").write_text(
        f"parameters: {{lam: 1}}\ncomponents: {{crews: {{all: 2}}, groups: {{{groups}}}}}"
    )
    keys = ("measures=[unavailability]", "times=[8760]", "grid.lam=[1e-3,1e-4]", "backend=xla")
    done = command(
        "run",
        "model=m.yaml",
        *keys,
        "progress=false",
        env=os.environ | {"PYTHONWARNINGS": "error::DeprecationWarning:jaxrel"},
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_a_dry_run_is_refused_like_the_run(monkeypatch):
    monkeypatch.setattr("jaxrel.engine.running.MOST_CHUNKS", 2)
    with pytest.raises(jaxrel.JaxrelError, match="the chunks of the study"):
        jaxrel.sweep("duplex", grid={"mu": [1, 2, 3]}, chunk_size=1, dry_run=True)


def test_many_scenarios_read_their_model_once(monkeypatch):
    reads, source_of = [], loading.source_of
    monkeypatch.setattr(loading, "source_of", lambda x: reads.append(x) or source_of(x))
    cube = jaxrel.sweep("duplex", "mttf", scenarios={f"s{k}": {"mu": k + 1} for k in range(300)})
    assert (cube.sizes["scenario"], len(reads)) == (300, 1)
