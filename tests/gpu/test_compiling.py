"""Run by scripts/test-gpu-compile, which installs XLA's CUDA compiler."""

import os
from pathlib import Path

import numpy as np
import pytest

import jaxrel
from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import MOST_GPU_WORKERS, Hardware
from jaxrel.backends.xla import XlaRunner
from jaxrel.engine.running import Run
from jaxrel.engine.settings import Settings
from jaxrel.measures.finding import find_measure
from jaxrel.methods.method import Method
from jaxrel.methods.selection import kernels_for
from jaxrel.study.arguments import make_study
from tests.support.models import birth_death

pytestmark = pytest.mark.skipif(
    not os.environ.get("JAXREL_TEST_GPU_COMPILE"), reason="needs the CUDA compiler"
)

USABLE_BYTES = 0.75 * 42331013120  # JAX's default share of the card
POINTS = 1 << 24


def weibull():
    law = {"law": "weibull", "shape": 2, "scale": "1 / alpha"}
    return jaxrel.load_model("max_repair_time", durations={"repair": law})


def wide():
    group = {"count": 24, "failure": "lam", "repair": 1, "crew": "all"}
    components = {"groups": dict.fromkeys("abc", group), "crews": {"all": 1}}
    return jaxrel.build_model(parameters={"lam": 1e-3}, components=components)


RATES = ["v0", "v1", "v2", "v3"]
# The model, the measure, the derivatives, the method's place in turn, and its least launch.
CASES = {
    "Unrolled": (lambda: "duplex", "ttf_std", ["mu"], 0, 1 << 20),
    "Frontal": (lambda: birth_death(5001, 5000), "steady_availability", ["mu"], 0, 1 << 10),
    "OneSided": (lambda: "duplex", "ttf_std", ["mu"], 2, 1 << 18),
    "Discounted": (wide, "steady_availability", ["lam"], 1, 1 << 3),
    "Adjoint": (lambda: "client_server", "availability", RATES, 0, 1 << 15),
    "Uniformisation": (lambda: "duplex", "cumulative_profit", ["mu"], 0, 1 << 20),
    "Squaring": (lambda: birth_death(30, 25), "hazard", ["mu"], 1, 1 << 14),
    "UniformisationAlone": (lambda: birth_death(1100, 1090), "availability", ["mu"], 1, 1 << 12),
    "UniformisationByTime": (lambda: "duplex", "availability", ["mu"], -1, 1 << 14),
    "Integrating": (lambda: "hardware_software_interaction", "mttf", ["beta"], 0, 1 << 14),
    "Regenerative": (weibull, "ttf_std", ["alpha"], 0, 1 << 12),
    "Inverting": (weibull, "reliability", ["alpha"], 0, 1 << 7),
    "Counting": (weibull, "reliability", ["alpha"], 1, 1 << 7),
    "Periodic": (lambda: "safety_function", "availability", ["test_interval"], 0, 1 << 14),
    "StructureKernel": (lambda: "water_plant", "steady_unavailability", ["pump"], 0, 1 << 16),
}
# These run natively alone, or within a structure's kernel, as Periodic does.
ELSEWHERE = {"Tabulated", "AtOwnPace", "DownSideAlone", "SettledCycle"}
ELSEWHERE |= {"BriefUniformisation", "Balancing", "Stepping"}  # and these on the CPU alone


@pytest.fixture
def a100(monkeypatch, x64):
    from jax.experimental.topologies import get_topology_desc

    text = (Path(__file__).parent / "a100.txtpb").read_text()
    [device] = get_topology_desc("a100", "cuda", target_config=text, topology="1x1x1").devices
    monkeypatch.setattr(Hardware, "devices", [device])
    monkeypatch.setattr(Hardware, "device_bytes", USABLE_BYTES)
    return device


def test_every_method_has_a_case():
    def below(kind):
        return {x for own in kind.__subclasses__() for x in (own, *below(own))}

    methods = {kind.__name__ for kind in below(Method) if not kind.__abstractmethods__}
    assert methods - ELSEWHERE == CASES.keys() - {"StructureKernel"}


@pytest.mark.parametrize("method", CASES)
def test_a_large_sweep_gets_a_large_launch_that_fits(a100, method):
    make, measure, wrt, place, least = CASES[method]
    model = jaxrel.load_model(make())
    insisted = ["uniformisation"] * (method == "UniformisationByTime")
    [kernels] = kernels_for(model, [find_measure(model, measure)], wrt, 1, families=insisted)
    kernel = kernels[place]
    assert type(getattr(kernel, "method", kernel)).__name__ == method
    fixed = {name: x for name, x in model.defaults.items() if name != wrt[0]}
    runner = XlaRunner(fixed, np.ones(1), Hardware("gpu"), Compiler())
    launch = runner.launch_for(kernel, (wrt[0],), POINTS)
    program = runner.program(kernel, (wrt[0],), launch, a100)
    found = program.memory_analysis()
    needed = found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
    print(f"{method}: {launch.batch:,} points in {needed / 1e6:,.0f} MB")
    assert 0 < MOST_GPU_WORKERS * needed < USABLE_BYTES
    assert (launch.batch >= least, launch.rounds) == (True, 1)
    assert f"{launch.batch}" in program.as_text()


def test_a_launch_is_gathered_from_many_tiles(a100):
    grid = {"mu": {"linspace": [1, 2, 100_000]}}
    run = Run(make_study(birth_death(5001, 5000), "steady_availability", grid=grid), Settings())
    tiling = run.layout.tiling
    group = next(run.groups(range(len(tiling))))
    assert len(group) > 1
    assert sum(map(tiling.points, group)) >= 1 << 13
